// What the reader has chosen, and each area's figures under that choice. An area is its place, k.
// page_data.py lists the bands in the same order.
const BANDS = ["reliable", "caution", "unreliable", "unknown", "withheld"];
const BAND_WORDS = [say("reliable"), say("caution"), say("unreliable"), say("unknown"), say("withheld")];
const NO_AREA = -1;
const state = { indicator: data.headline, level: 0, layer: "estimate", area: NO_AREA };

const level = () => data.levels[state.level];
const indicator = () => data.indicators[state.indicator];
const column = () => level().columns[state.indicator];
const samples = () => column().sample ?? level().sample;
const ranks = () => (state.indicator === data.headline ? level().ranks : null);
const allAreas = () => [...level().domains.keys()];

const codeOf = (k) => level().domains[k];
const nameOf = (k) => level().names?.[k] ?? null;
const titleOf = (k) => (nameOf(k) === null ? codeOf(k) : `${nameOf(k)} (${codeOf(k)})`);
const regionOf = (k) => level().within?.names[level().within.places[k]] ?? null;
const fullTitleOf = (k) => (regionOf(k) === null ? titleOf(k) : `${titleOf(k)}, ${regionOf(k)}`);
const bandOf = (k) => BANDS[column().band[k]];
const isUnsampled = (k) => samples()[k] === 0;

const figure = (x) => (indicator().chance ? chance : indicator().share ? percent : amount)(x);
const withUnit = (x) => (indicator().currency && x !== null ? say("{currency} {amount}", { currency: indicator().currency, amount: figure(x) }) : figure(x));
const unitAfter = (words) => (indicator().currency ? `${words} (${indicator().currency})` : words);
const estimateText = (k, show = figure) => (bandOf(k) === "withheld" ? say("withheld") : show(column().estimate[k]));
const intervalText = (k) => range(column().lower[k], column().upper[k], figure);

function widthOf(k) {
  const { lower, upper } = column();
  return lower[k] === null || upper[k] === null ? null : upper[k] - lower[k];
}

// One of a rate's figures, as a number of people or households.
function countOf(k, value = "estimate") {
  const rate = column()[value][k], population = level().population[k];
  return rate === null || population === null ? null : rate * population;
}

// 1 if the area is clearly above the nation, -1 if clearly below, and 0 if neither. The limit of the
// gap joins that of the area, which need not be symmetric, with the nation's own margin.
function sideOf(k) {
  const { estimate, lower, upper } = column(), { estimate: nation, margin } = indicator().nation;
  if (estimate[k] === null || widthOf(k) === null) return null;
  const gap = estimate[k] - nation, limit = gap > 0 ? lower[k] : upper[k];
  return Math.abs(gap) > Math.hypot(estimate[k] - limit, margin) ? Math.sign(gap) : 0;
}

// Those with an estimate, from the poorest.
function inRankOrder() {
  const values = column().estimate, sign = indicator().high ? -1 : 1;
  return allAreas().filter((k) => values[k] !== null).sort((a, b) => sign * (values[a] - values[b]));
}

const plain = (text) => text.normalize("NFD").replace(/[\u0300-\u036f]/g, "").toLowerCase();

const isCalled = (k, text) => level().searched?.[k].includes(plain(text.trim()));

// The areas whose name, code or region holds the text, whatever its accents. The nearest matches are first.
function matching(text) {
  const wanted = plain(text.trim());
  if (!wanted) return allAreas();
  level().searched ??= allAreas().map((k) => [fullTitleOf(k), codeOf(k), nameOf(k) ?? codeOf(k)].map(plain));
  const texts = level().searched;
  const distance = (k) => (isCalled(k, wanted) ? 0 : texts[k].some((x) => x.startsWith(wanted)) ? 1 : 2);
  // In any order, so that 'San Martín, Bagua' finds the one in that province.
  const words = wanted.split(/[\s,]+/), hasAll = (k) => words.every((word) => texts[k][0].includes(word));
  const inOrder = allAreas().filter((k) => texts[k][0].includes(wanted));
  return (inOrder.length ? inOrder : allAreas().filter(hasAll)).sort((a, b) => distance(a) - distance(b));
}

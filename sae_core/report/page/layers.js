// What the map can show of an indicator, and how values become classes of colour.
// Cynthia Brewer's schemes, which stay in order for the colour-blind.
const YELLOW_TO_BLUE = ["#ffffcc", "#c7e9b4", "#7fcdbb", "#41b6c4", "#2c7fb8", "#253494"];
const YELLOW_TO_BROWN = ["#ffffd4", "#fee391", "#fec44f", "#fe9929", "#d95f0e", "#993404"];
const PURPLES = ["#f2f0f7", "#dadaeb", "#bcbddc", "#9e9ac8", "#756bb1", "#54278f"];
const SIDE_COLOURS = { above: "#e08214", neither: "#f7f1e1", below: "#8073ac" };
// A chance has fixed classes, since most areas lie near 0 or 1.
const CHANCE_CUTS = [0.05, 0.25, 0.5, 0.75, 0.95];

// `colourOf` a value, and the legend's `keys` from the highest class.
function classesAt(edges, colours, show) {
  const cuts = edges.slice(1, -1);
  const shade = (j) => colours[Math.round((j * (colours.length - 1)) / Math.max(cuts.length, 1))];
  return {
    colourOf: (x) => shade(cuts.filter((cut) => x >= cut).length),
    keys: edges.slice(1).map((high, j) => ({ fill: shade(j), words: range(edges[j], high, show) })).reverse(),
  };
}

// With as many areas in each class as ties allow.
function equalClasses(values, colours, show) {
  const sorted = Float64Array.from(values.filter((x) => x !== null)).sort();
  if (!sorted.length) return classesAt([], colours, show);
  const cuts = colours.slice(1).map((_, j) => sorted[Math.floor(((j + 1) * sorted.length) / colours.length)]);
  return classesAt([sorted[0], ...new Set(cuts.filter((cut) => cut > sorted[0])), sorted.at(-1)], colours, show);
}

const sideWords = (side) => (side === null ? NOTHING : [say("Clearly below the nation"), say("No clear difference"), say("Clearly above the nation")][side + 1]);
const hasIntervals = () => column().lower.some((x) => x !== null);
const widthText = (x) => (indicator().share ? points : amount)(x);

function estimateLead(order) {
  const values = column().estimate;
  if (indicator().chance) {
    const likely = order.filter((k) => values[k] >= CHANCE_CUTS.at(-1)), unlikely = order.filter((k) => values[k] < CHANCE_CUTS[0]);
    return say("Areas in which the chance is 95% or more: {likely} of {all}. Under 5%: {unlikely}. The chance is the share of simulated censuses in which this is so, and has no interval of its own.",
      { likely: whole(likely.length), all: whole(order.length), unlikely: whole(unlikely.length) });
  }
  const said = (k) => say("{value} in {area}", { value: withUnit(values[k]), area: isolated(titleOf(k)) });
  if (order.length < 2) return order.map(said).join("");
  const [lowest, highest] = indicator().high ? [order.at(-1), order[0]] : [order[0], order.at(-1)];
  const sentences = [say("It ranges from {lowest} to {highest}.", { lowest: said(lowest), highest: said(highest) })];
  if (indicator().nation) sentences.push(say("For the nation it is {value}.", { value: withUnit(indicator().nation.estimate) }));
  const weak = order.filter((k) => bandOf(k) === "unreliable").length;
  if (weak) sentences.push(say("Unreliable estimates: {weak} of {all}.", { weak: whole(weak), all: whole(order.length) }));
  return sentences.join(" ");
}

function nationLead(order) {
  const sides = order.map(sideOf), count = (side) => whole(sides.filter((x) => x === side).length);
  return say("For the nation it is {value}.", { value: withUnit(indicator().nation.estimate) }) + " "
    + say("Areas clearly above it: {above}. Clearly below: {below}. By chance alone, up to one in twenty of the areas that equal the nation seem to differ.",
      { above: count(1), below: count(-1) });
}

// `lead` is the sentence above the map, from the areas in rank order.
const LAYERS = {
  estimate: {
    exists: () => true,
    words: () => (indicator().chance ? say("Chance") : unitAfter(say("Estimate"))),
    valueOf: (k) => column().estimate[k],
    show: figure,
    classes: (values) => (indicator().chance ? classesAt([0, ...CHANCE_CUTS, 1], YELLOW_TO_BLUE, wholePercent) : equalClasses(values, YELLOW_TO_BLUE, figure)),
    lead: estimateLead,
  },
  count: {
    exists: () => Boolean(indicator().counted && level().population),
    words: () => indicator().counted,
    valueOf: (k) => countOf(k),
    show: whole,
    classes: (values) => equalClasses(values, YELLOW_TO_BROWN, whole),
    lead: () => say("The rate times the area's population, in the unit that the rate counts. A large area with a low rate may come before a small one with a high rate."),
  },
  width: {
    exists: hasIntervals,
    words: () => (indicator().share ? say("Width of the interval, in points") : unitAfter(say("Width of the interval"))),
    valueOf: widthOf,
    show: widthText,
    classes: (values) => equalClasses(values, PURPLES, widthText),
    lead: () => say("The distance between the two limits of the 95% interval. The darker an area, the less sure its estimate."),
  },
  nation: {
    exists: () => Boolean(indicator().nation) && level().domains.length > 1 && hasIntervals(),
    words: () => say("Difference from the nation"),
    valueOf: sideOf,
    show: sideWords,
    classes() {
      const colourOf = (side) => [SIDE_COLOURS.below, SIDE_COLOURS.neither, SIDE_COLOURS.above][side + 1];
      return { colourOf, keys: [1, 0, -1].map((side) => ({ fill: colourOf(side), words: sideWords(side) })) };
    },
    lead: nationLead,
  },
};
const layer = () => LAYERS[state.layer];

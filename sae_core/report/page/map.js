// The map: its polygons, and over them the marks, the coarser borders and the outlines.
// All styles are attributes, so that a saved copy looks the same.
const NO_ESTIMATE = "#e4e6e9", WITHHELD = "#9aa1a9", INK = "#1c2530", CHOSEN = "#e7007d";
const THIN = { fill: "none", "vector-effect": "non-scaling-stroke", "stroke-linejoin": "round", "pointer-events": "none" };
// In pixels. Each is dark beside light, to show on any colour.
const PATTERNS = {
  unreliable: { size: 7, turn: 45, dark: "M0 0h1v7h-1z", light: "M1 0h1v7h-1z" },
  unsampled: { size: 8, turn: 0, dark: "M3 4a1 1 0 1 0 0-.01z", light: "M2.2 4a1.8 1.8 0 1 0 0-.01z" },
  withheld: { size: 6, turn: 45, dark: "", light: "M0 0h6v1h-5v5h-1z" },
};
// Of more polygons than this, the white lines would hide the colours until the reader zooms in.
const MOST_LINED = 3000;
// An element for each of so many would take seconds. Those of one colour in a batch then share one.
const BATCH = 100;
// The level that is drawn: each area's outline, the area of each polygon, and the polygons' group.
const drawn = { level: null, outlines: new Map(), areas: [], group: null };

function addPatterns(svg, prefix) {
  const defs = add(svg, "defs");
  for (const [name, { size, turn, dark, light }] of Object.entries(PATTERNS)) {
    const pattern = add(defs, "pattern", { id: prefix + name, width: size, height: size, patternUnits: "userSpaceOnUse", patternTransform: `rotate(${turn})` });
    add(pattern, "path", { d: light, fill: "#fff", opacity: 0.8 });
    add(pattern, "path", { d: dark, fill: INK, opacity: 0.8 });
  }
}

// The mapped level with the most areas among those that have fewer than this one.
function coarserLevel() {
  const coarser = data.levels.filter((other) => other.map && other.domains.length < level().domains.length);
  return coarser.sort((a, b) => b.domains.length - a.domains.length)[0];
}

function addPolygons(svg) {
  const { map, domains } = level(), places = new Map(domains.map((code, k) => [code, k]));
  addPatterns(svg, "");
  drawn.group = add(svg, "g", { id: "polygons", "fill-rule": "evenodd", "stroke-linejoin": "round" });
  drawn.areas = map.domains.map((code) => places.get(code) ?? NO_AREA);
  drawn.areas.forEach((k, j) => k !== NO_AREA && drawn.outlines.set(k, map.paths[j]));
  for (const name of Object.keys(PATTERNS)) {
    add(svg, "path", { id: `marks-${name}`, fill: `url(#${name})`, "fill-rule": "evenodd", "pointer-events": "none" });
  }
  // Dark on white, to show beside any colour.
  const borders = { ...THIN, d: coarserLevel()?.map.paths.join("") ?? "" };
  add(svg, "path", { ...borders, stroke: "#fff", "stroke-width": 3.2 });
  add(svg, "path", { ...borders, id: "borders", stroke: INK, "stroke-width": 1.4 });
}

// Lines and patterns keep their size on the screen. `pixel` is in the map's units.
function scaleMarks(pixel, zoom) {
  for (const [name, { turn }] of Object.entries(PATTERNS)) {
    byId(name).setAttribute("patternTransform", `scale(${pixel}) rotate(${turn})`);
  }
  const isLined = level().map.paths.length / zoom ** 2 <= MOST_LINED;
  if (isLined) drawn.group.setAttribute("stroke-width", 0.6 * pixel);
  drawn.group.setAttribute("stroke", isLined ? "#aeb5bd" : "none");
}

const outlineOf = (areas) => areas.map((k) => drawn.outlines.get(k) ?? "").join("");

function fillPolygons(fills) {
  const { paths, domains } = level().map;
  drawn.group.replaceChildren();
  if (paths.length <= MOST_LINED) {
    paths.forEach((d, j) => add(drawn.group, "path", { d, fill: fills[j], "data-k": drawn.areas[j], "data-name": domains[j] }));
    return;
  }
  for (let first = 0; first < paths.length; first += BATCH) {
    const byFill = {};
    paths.slice(first, first + BATCH).forEach((d, j) => (byFill[fills[first + j]] ??= []).push(d));
    for (const [fill, own] of Object.entries(byFill)) add(drawn.group, "path", { d: own.join(""), fill });
  }
}

// Colours the polygons by the chosen layer, and gives the legend's keys.
function paintMap() {
  const values = allAreas().map(layer().valueOf), { colourOf, keys } = layer().classes(values);
  const mapped = [...drawn.outlines.keys()], isWithheld = (k) => bandOf(k) === "withheld";
  const fillOf = (k) => (values[k] !== null ? colourOf(values[k]) : isWithheld(k) ? WITHHELD : NO_ESTIMATE);
  fillPolygons(drawn.areas.map((k) => (k === NO_AREA ? NO_ESTIMATE : fillOf(k))));
  const coloured = mapped.filter((k) => values[k] !== null), shown = byId("marked").checked ? coloured : [];
  const marks = [
    { name: "unreliable", areas: shown.filter((k) => bandOf(k) === "unreliable"), fill: "#fff", words: say("Unreliable") },
    { name: "unsampled", areas: shown.filter(isUnsampled), fill: "#fff", words: say("Not in the survey") },
    { name: "withheld", areas: mapped.filter(isWithheld), fill: WITHHELD, words: say("Withheld") },
  ];
  for (const { name, areas, fill, words } of marks) {
    byId(`marks-${name}`).setAttribute("d", outlineOf(areas));
    if (areas.length) keys.push({ fill, pattern: name, words });
  }
  if (coloured.length + mapped.filter(isWithheld).length < level().map.paths.length) {
    const lacksOnlyThis = mapped.some((k) => values[k] === null && column().estimate[k] !== null);
    keys.push({ fill: NO_ESTIMATE, words: lacksOnlyThis ? say("Not known") : say("No estimate") });
  }
  if (coarserLevel()) keys.push({ isLine: true, words: say("Borders: {level}", { level: coarserLevel().name }) });
  return keys;
}

const SWATCH = { width: 24, height: 16 };

// A key's sample, at the origin of an SVG element.
function addSwatch(parent, { fill, pattern, isLine }) {
  if (isLine) {
    add(parent, "path", { d: `M0 ${SWATCH.height / 2}h${SWATCH.width}`, stroke: INK, "stroke-width": 1.5 });
    return;
  }
  add(parent, "rect", { ...SWATCH, fill, stroke: "#8a939c" });
  if (pattern) add(parent, "rect", { ...SWATCH, fill: `url(#key-${pattern})` });
}

// Draws the map, or the intervals of a level that has none. Gives the legend's keys.
function drawFigure(order) {
  const svg = byId("map"), { map } = level();
  if (!map || drawn.level !== level()) {
    // All levels' maps share their coordinates, so the view stays where the reader has put it.
    const keepsView = Boolean(drawn.level?.map);
    Object.assign(drawn, { level: level(), outlines: new Map() });
    svg.replaceChildren();
    if (map) addPolygons(svg);
    else addIntervals(svg, order);
    add(svg, "path", { ...THIN, id: "found", stroke: CHOSEN, "stroke-width": 1.8 });
    add(svg, "path", { ...THIN, id: "outline", stroke: CHOSEN, "stroke-width": 3.5 });
    if (map) (keepsView ? showView : showAll)();
  }
  if (map) return paintMap();
  return order.some((k) => bandOf(k) === "unreliable") ? [{ fill: UNRELIABLE_BAR, words: say("Unreliable") }] : [];
}

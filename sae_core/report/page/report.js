"use strict";
// Labels reach the page through textContent alone, so they stay text.
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const BANDS = ["reliable", "caution", "unreliable", "unknown", "withheld"];
// Cynthia Brewer's yellow-green-blue classes, which stay in order for the colour-blind.
const COLOURS = ["#ffffcc", "#c7e9b4", "#7fcdbb", "#41b6c4", "#2c7fb8", "#253494"];
// A chance has fixed classes, since most areas lie near 0 or 1.
const CHANCE_CUTS = [0.05, 0.25, 0.5, 0.75, 0.95];
const PAGE_ROWS = 25, PRINT_ROWS = 3000;
const state = { indicator: data.headline, level: 0, sort: 1, descending: null, rows: PAGE_ROWS, at: -1 };
const level = () => data.levels[state.level];
const column = () => level().columns[state.indicator];
const indicator = () => data.indicators[state.indicator];
const samples = () => column().sample ?? level().sample;
const ranks = () => (state.indicator === data.headline ? level().ranks : null);
const collator = new Intl.Collator(undefined, { numeric: true });
const large = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const small = new Intl.NumberFormat("en", { minimumSignificantDigits: 3, maximumSignificantDigits: 3 });
let marks = new Map(), order = [];

function add(parent, tag, attributes = {}, text = "") {
  const inSvg = parent instanceof SVGElement;
  const node = inSvg ? document.createElementNS(parent.namespaceURI, tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

const percent = (x, digits = 1) => (x === null ? "–" : `${(100 * x).toFixed(digits)}%`);
const wholePercent = (x) => percent(x, 0);
const range = (low, high, show) => (low === null ? "–" : `${show(low)} to ${show(high)}`);
function figure(x) {
  if (x === null) return "–";
  // A few hundred draws prove neither 0% nor 100%.
  if (indicator().chance) return x < 0.01 ? "under 1%" : x > 0.99 ? "over 99%" : percent(x, 0);
  return indicator().share ? percent(x) : (Math.abs(x) >= 100 ? large : small).format(x);
}
const estimate = (k) => (BANDS[column().band[k]] === "withheld" ? "withheld" : figure(column().estimate[k]));
const interval = (k) => range(column().lower[k], column().upper[k], figure);

function showDetail(k, name = level().domains[k]) {
  const box = byId("detail"), mark = marks.get(k);
  state.at = k;
  box.replaceChildren();
  byId("outline").setAttribute("d", mark ? mark.getAttribute("d") : "");
  if (name === undefined) {
    add(box, "div", { class: "quiet" }, "Point at an area, or focus the chart and use the arrow keys.");
    return;
  }
  add(box, "strong", { dir: "auto" }, name);
  if (k < 0) {
    add(box, "div", {}, "No estimate");
    return;
  }
  const lines = [`${indicator().words}: ${estimate(k)}`];
  if (!indicator().chance) {
    lines.push(`95% interval: ${interval(k)}`);
    lines.push(`Reliability: ${BANDS[column().band[k]]}` + (column().cv[k] ? ` (CV ${percent(column().cv[k], 0)})` : ""));
  }
  if (samples()[k] !== null) lines.push(`${data.words.sample}: ${large.format(samples()[k])}`);
  for (const line of lines) add(box, "div", {}, line);
}

function drawMap(svg, map) {
  const values = column().estimate, sorted = order.map((k) => values[k]).sort((a, b) => a - b);
  const { chance } = indicator();
  const cuts = chance ? CHANCE_CUTS : [...new Set(COLOURS.slice(1).map((_, j) => sorted[Math.floor(((j + 1) * sorted.length) / COLOURS.length)]))]
    .filter((cut) => cut > sorted[0]);
  const shade = (j) => COLOURS[Math.round((j * (COLOURS.length - 1)) / Math.max(cuts.length, 1))];
  const places = new Map(level().domains.map((name, k) => [name, k]));
  svg.setAttribute("viewBox", `-30 -30 ${map.size[0] + 60} ${map.size[1] + 60}`);
  svg.classList.toggle("dense", map.paths.length > 3000);
  const hatch = add(svg, "pattern", { id: "hatch", width: 90, height: 90, patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)" });
  add(hatch, "rect", { width: 90, height: 90, fill: "#eee" });
  add(hatch, "rect", { width: 20, height: 90, fill: "#aab" });
  let absent = false;
  map.paths.forEach((d, j) => {
    const k = places.get(map.domains[j]) ?? -1, known = k >= 0 && values[k] !== null;
    const fill = known ? shade(cuts.filter((cut) => values[k] >= cut).length) : "url(#hatch)";
    const path = add(svg, "path", { d, fill, class: known ? "" : "none", "data-k": k, "data-name": map.domains[j] });
    if (k >= 0) marks.set(k, path);
    absent ||= !known;
  });
  const edges = chance ? [0, ...cuts, 1] : sorted.length ? [sorted[0], ...cuts, sorted.at(-1)] : [];
  for (let j = edges.length - 2; j >= 0; j--) {
    const item = add(byId("legend"), "li");
    add(item, "i").style.background = shade(j);
    add(item, "span", {}, range(edges[j], edges[j + 1], chance ? wholePercent : figure));
  }
  if (absent) {
    const item = add(byId("legend"), "li");
    add(item, "i", { class: "none" });
    add(item, "span", {}, "No estimate, or withheld");
  }
}

function drawIntervals(svg) {
  const { estimate: values, lower, upper } = column();
  const width = Math.max(svg.clientWidth, 280), height = 380, left = 70, step = (width - left) / Math.max(order.length, 1);
  const { chance } = indicator();
  const low = chance ? 0 : order.reduce((x, k) => Math.min(x, lower[k] ?? values[k]), Infinity);
  const high = chance ? 1 : order.reduce((x, k) => Math.max(x, upper[k] ?? values[k]), -Infinity);
  const y = (x) => height - 40 - ((height - 55) * (x - low)) / (high - low || 1);
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  svg.classList.add("dense");
  for (let j = 0; j <= 4 && order.length; j++) {
    const tick = low + (j * (high - low)) / 4;
    add(svg, "rect", { x: left, y: y(tick), width: width - left, height: 1, fill: "#e3e7eb" });
    add(svg, "text", { x: left - 8, y: y(tick) + 5, "text-anchor": "end" }, (chance ? wholePercent : figure)(tick));
  }
  add(svg, "text", { x: left, y: height - 10 }, chance ? "Areas, from the highest chance" : "Areas in rank order; 95% intervals");
  order.forEach((k, j) => {
    const x = left + (j + 0.5) * step, half = Math.min(0.35 * step, 6), top = y(upper[k] ?? values[k]);
    const d = `M${x - half} ${top}h${2 * half}V${y(lower[k] ?? values[k]) + 1}h${-2 * half}z`;
    marks.set(k, add(svg, "path", { d, fill: "#9ecae1", "data-k": k }));
    add(svg, "circle", { cx: x, cy: y(values[k]), r: Math.max(Math.min(half, 4), 1), fill: "#253494", "data-k": k });
  });
}

function tableColumns() {
  const own = column(), rank = ranks(), sample = samples(), { first } = data.words;
  const columns = [
    [level().name, (k) => level().domains[k], (k) => level().domains[k]],
    [indicator().chance ? "Chance" : "Estimate", (k) => own.estimate[k], estimate],
  ];
  if (!indicator().chance) {
    columns.push(
      ["95% interval", (k) => own.lower[k], interval],
      ["CV", (k) => own.cv[k], (k) => percent(own.cv[k])],
      ["Reliability", (k) => own.band[k], (k) => BANDS[own.band[k]]],
    );
  }
  if (rank) {
    columns.push([`Rank range (1 is ${first})`, (k) => rank.rank[k], (k) => range(rank.rank_lower[k], rank.rank_upper[k], large.format)]);
    const title = rank.k > 1 ? `Chance of being among the ${first} ${rank.k}` : `Chance of being the ${first}`;
    columns.push([title, (k) => rank.probability[k], (k) => percent(rank.probability[k], 0)]);
  }
  if (own.direct) columns.push(["Direct estimate", (k) => own.direct[k], (k) => figure(own.direct[k])]);
  if (sample.some((n) => n !== null)) columns.push([data.words.sample, (k) => sample[k], (k) => sample[k] ?? "–"]);
  return columns;
}

function drawTable() {
  const columns = tableColumns(), head = byId("areas").tHead.rows[0], body = byId("areas").tBodies[0];
  const plain = (text) => text.normalize("NFD").replace(/[\u0300-\u036f]/g, "").toLowerCase();
  const wanted = plain(byId("search").value.trim()), descending = state.descending ?? indicator().high;
  if (state.sort >= columns.length) state.sort = 1;
  const key = columns[state.sort][1], compare = state.sort ? (a, b) => a - b : collator.compare;
  const rows = [...level().domains.keys()].filter((k) => plain(level().domains[k]).includes(wanted));
  rows.sort((a, b) => (key(a) === null) - (key(b) === null) || (descending ? -1 : 1) * compare(key(a), key(b)));
  head.replaceChildren();
  body.replaceChildren();
  columns.forEach(([title], j) => {
    const cell = add(head, "th", { scope: "col" });
    if (j === state.sort) cell.setAttribute("aria-sort", descending ? "descending" : "ascending");
    add(cell, "button", { type: "button" }, title).onclick = () => {
      Object.assign(state, { descending: j === state.sort && !descending, sort: j });
      drawTable();
      head.cells[j].firstChild.focus();
    };
  });
  for (const k of rows.slice(0, state.rows)) {
    const row = add(body, "tr");
    columns.forEach(([, , show], j) => add(row, j ? "td" : "th", j ? {} : { scope: "row", dir: "auto" }, show(k)));
    row.cells[1].title = column().estimate[k] ?? "";
  }
  byId("count").textContent = `Showing ${large.format(body.rows.length)} of ${large.format(rows.length)}.`;
  byId("more").hidden = rows.length <= state.rows;
}

function chanceLead(chances) {
  const likely = chances.filter((x) => x >= CHANCE_CUTS.at(-1)).length, unlikely = chances.filter((x) => x < CHANCE_CUTS[0]).length;
  return `The chance is 95% or more in ${large.format(likely)} of ${large.format(chances.length)} ${chances.length === 1 ? "area" : "areas"}, and under 5% in ${large.format(unlikely)}. `
    + "It is the share of simulated censuses in which this is so, and has no interval of its own.";
}

function draw() {
  const svg = byId("map"), values = column().estimate, sign = indicator().high ? -1 : 1;
  order = [...values.keys()].filter((k) => values[k] !== null).sort((a, b) => sign * (values[a] - values[b]));
  const [lowest, highest] = sign > 0 ? [order[0], order.at(-1)] : [order.at(-1), order[0]];
  const said = (k) => `${figure(values[k])} in \u2068${level().domains[k]}\u2069`;
  const weak = column().band.filter((band) => BANDS[band] === "unreliable").length;
  byId("answer").textContent = `${indicator().words}${indicator().chance ? ", by" : data.words.by} ${level().name}`;
  byId("lead").textContent = order.length < 2 ? order.map(said).join("") : `It ranges from ${said(lowest)} to ${said(highest)}.`
    + (weak ? ` Of ${large.format(order.length)} estimates, ${large.format(weak)} ${weak > 1 ? "are" : "is"} unreliable: read the intervals.` : "");
  if (indicator().chance) byId("lead").textContent = chanceLead(order.map((k) => values[k]));
  marks = new Map();
  svg.replaceChildren();
  byId("legend").replaceChildren();
  if (level().map) drawMap(svg, level().map);
  else drawIntervals(svg);
  add(svg, "path", { id: "outline" });
  showDetail(-1);
  drawTable();
}

for (const [id, names] of [["indicator", data.indicators.map((x) => x.words)], ["level", data.levels.map((x) => x.name)]]) {
  names.forEach((name, k) => add(byId(id), "option", { value: k }, name));
  byId(id).value = state[id];
  byId(id).onchange = () => {
    state[id] = Number(byId(id).value);
    draw();
  };
}
byId("map").onpointerover = ({ target: { dataset } }) => dataset.k && showDetail(Number(dataset.k), dataset.name);
byId("map").onkeydown = (event) => {
  const step = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 }[event.key];
  if (!step || !order.length) return;
  event.preventDefault();
  showDetail(order.at((order.indexOf(state.at) + step) % order.length));
};
byId("search").oninput = drawTable;
byId("more").onclick = () => {
  state.rows *= 4;
  drawTable();
};
addEventListener("beforeprint", () => {
  for (const part of document.querySelectorAll("details")) part.open = true;
  state.rows = Math.max(state.rows, PRINT_ROWS);
  drawTable();
});
draw();

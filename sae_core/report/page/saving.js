// Saving the map as SVG or PNG, and the table as CSV.
// The saved map's layout, in pixels.
const SAVED = { margin: 20, map: 900, legend: 290, logo: 48 };
const PNG_SCALE = 2;

function download(blob, ending) {
  const name = byId("answer").textContent.replace(/[^\p{L}\p{N}]+/gu, "-").slice(0, 80);
  const link = add(document.body, "a", { href: URL.createObjectURL(blob), download: `${name}.${ending}` });
  link.click();
  link.remove();
  // A browser may read it only once the reader has chosen a folder.
  setTimeout(() => URL.revokeObjectURL(link.href), 600_000);
}

// SVG breaks no lines. Gives the top of the next one.
function addLines(svg, text, { x, top, width, size, weight = 400, fill = INK }) {
  const ruler = document.createElement("canvas").getContext("2d"), lines = [];
  ruler.font = `${weight} ${size}px sans-serif`;
  for (const word of text.split(" ")) {
    if (lines.length && ruler.measureText(`${lines.at(-1)} ${word}`).width <= width) lines.push(`${lines.pop()} ${word}`);
    else lines.push(word);
  }
  lines.forEach((line, j) => add(svg, "text", { x, y: top + size * (1 + 1.3 * j), "font-size": size, "font-weight": weight, fill }, line));
  return top + 1.3 * size * lines.length;
}

function addSavedLegend(svg, keys, x, top) {
  const width = SAVED.legend - SAVED.margin;
  let y = keys.length ? addLines(svg, byId("legend-title").textContent, { x, top, width, size: 15, weight: 600 }) + 8 : top;
  for (const key of keys) {
    addSwatch(add(svg, "g", { transform: `translate(${x} ${y})` }), key);
    y = addLines(svg, key.words, { x: x + 34, top: y - 1, width: width - 34, size: 14 }) + 6;
  }
  return y;
}

// What the reader sees, with its title, legend and source: a picture that can stand alone.
function savedFigure(keys) {
  const { margin } = SAVED, width = SAVED.map + SAVED.legend + 2 * margin, shown = byId("map"), logo = byId("logo");
  const svg = document.createElementNS(SVG, "svg"), paper = add(svg, "rect", { width, fill: "#fff" });
  addPatterns(svg, "key-");
  const top = addLines(svg, byId("answer").textContent, { x: margin, top: margin, width: width - 2 * margin, size: 22, weight: 600 }) + 12;
  const { width: across, height: down } = shown.viewBox.baseVal, mapHeight = Math.round((SAVED.map * down) / across);
  const copy = add(svg, "svg", { x: margin, y: top, width: SAVED.map, height: mapHeight, viewBox: shown.getAttribute("viewBox") });
  copy.append(...[...shown.children].filter(({ id }) => !["found", "outline"].includes(id)).map((node) => node.cloneNode(true)));
  // Lines of a fixed width on the screen would be hairlines in an enlarged picture.
  for (const line of copy.querySelectorAll("[vector-effect]")) {
    line.removeAttribute("vector-effect");
    line.setAttribute("stroke-width", (line.getAttribute("stroke-width") * across) / shown.clientWidth);
  }
  const bottom = Math.max(top + mapHeight, addSavedLegend(svg, keys, SAVED.map + 2 * margin, top)) + 12;
  const logoWidth = logo?.naturalHeight ? Math.min((SAVED.logo * logo.naturalWidth) / logo.naturalHeight, 240) : 0;
  if (logoWidth) add(svg, "image", { href: logo.src, x: width - margin - logoWidth, y: bottom, width: logoWidth, height: SAVED.logo });
  const end = addLines(svg, data.source, { x: margin, top: bottom, width: width - 3 * margin - logoWidth, size: 13, fill: "#55606c" });
  const height = Math.ceil(Math.max(end, logoWidth && bottom + SAVED.logo) + margin);
  paper.setAttribute("height", height);
  for (const [name, value] of Object.entries({ width, height, viewBox: `0 0 ${width} ${height}`, "font-family": "sans-serif" })) svg.setAttribute(name, value);
  // XML cannot hold most control characters, which a name may have.
  return new XMLSerializer().serializeToString(svg).replace(/[\u0000-\u001f\ufffe\uffff]/g, " ");
}

const saveSvg = (keys) => download(new Blob([savedFigure(keys)], { type: "image/svg+xml" }), "svg");

async function savePng(keys) {
  const image = new Image(), canvas = document.createElement("canvas");
  await new Promise((loaded, failed) => {
    Object.assign(image, { onload: loaded, onerror: failed });
    image.src = `data:image/svg+xml;charset=utf-8,${encodeURIComponent(savedFigure(keys))}`;
  });
  Object.assign(canvas, { width: PNG_SCALE * image.width, height: PNG_SCALE * image.height });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  canvas.toBlob((blob) => download(blob, "png"));
}

// Each is a heading and an area's value. Unlike the table, it has one number a column, and all layers.
function savedColumns() {
  const own = column(), rank = ranks(), isShare = indicator().share || indicator().chance;
  const inPercent = (title, valueOf) => [`${title} (%)`, (k) => (valueOf(k) === null ? null : 100 * valueOf(k))];
  const inUnit = (title, values) => (isShare ? inPercent(title, (k) => values[k]) : [unitAfter(title), (k) => values[k]]);
  const columns = [[level().name, codeOf]];
  if (level().names) columns.push([say("Name"), nameOf]);
  if (level().within) columns.push([level().within.level, regionOf]);
  columns.push(inUnit(indicator().words, own.estimate));
  if (hasIntervals()) columns.push(inUnit(say("Lower 95% limit"), own.lower), inUnit(say("Upper 95% limit"), own.upper), inPercent(say("CV"), (k) => own.cv[k]));
  if (own.band.some((band) => band !== null)) columns.push([say("Reliability"), (k) => BAND_WORDS[own.band[k]] ?? null]);
  if (LAYERS.count.exists()) columns.push([indicator().counted, (k) => (countOf(k) === null ? null : Math.round(countOf(k)))]);
  if (LAYERS.nation.exists()) columns.push([LAYERS.nation.words(), (k) => (sideOf(k) === null ? null : sideWords(sideOf(k)))]);
  if (rank) {
    columns.push([say("Rank"), (k) => rank.rank[k]], [say("Rank, from"), (k) => rank.rank_lower[k]], [say("Rank, to"), (k) => rank.rank_upper[k]]);
    columns.push(inPercent(rankTitles(rank.k).chance, (k) => rank.probability[k]));
  }
  if (own.direct) columns.push(inUnit(say("Direct estimate"), own.direct));
  if (samples().some((n) => n !== null)) columns.push([sampleTitle(), (k) => samples()[k]]);
  return columns;
}

function csvCell(value) {
  if (value === null) return "";
  // Twelve digits drop the tail that a multiplication by 100 leaves.
  if (typeof value === "number") return String(Number(value.toPrecision(12))).replace(".", data.marks.decimal);
  // As in estimates.csv: a spreadsheet must not take a name for a formula.
  const isFormula = /^\s*[=+\-@]|^[\t\r]/.test(value) && !/^[-+]?\d+(\.\d+)?$/.test(value);
  return `"${isFormula ? "'" : ""}${value.replaceAll('"', '""')}"`;
}

// All areas, whatever is searched for. Where the comma is the decimal mark, spreadsheets expect semicolons.
function saveCsv() {
  const columns = savedColumns(), separator = data.marks.decimal === "," ? ";" : ",";
  const rows = sortedRows(allAreas(), tableColumns()).rows.map((k) => columns.map(([, valueOf]) => valueOf(k)));
  const lines = [columns.map(([title]) => title), ...rows].map((row) => `${row.map(csvCell).join(separator)}\r\n`);
  // The mark at the start tells Excel that the text is UTF-8.
  download(new Blob(["\ufeff", ...lines], { type: "text/csv" }), "csv");
}

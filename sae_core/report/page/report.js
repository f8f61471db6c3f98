// The controls, and the box that tells of one area.
const MOST_OFFERED = 6, MOST_OUTLINED = 200;
// What the last drawing found: the areas in rank order, the legend's keys, and those that are searched for.
const current = { order: [], keys: [], found: [] };
const isSearching = () => byId("search").value.trim() !== "";

function detailLines(k) {
  const own = column(), lines = [[indicator().words, estimateText(k, withUnit)]];
  if (widthOf(k) !== null) {
    const measure = indicator().byWidth ? say("{width} points wide", { width: points(widthOf(k)) }) : own.cv[k] && `${say("CV")} ${wholePercent(own.cv[k])}`;
    lines.push([say("95% interval"), intervalText(k)], [say("Reliability"), BAND_WORDS[own.band[k]] + (measure ? ` (${measure})` : "")]);
  }
  if (LAYERS.count.exists() && countOf(k) !== null) {
    const limits = widthOf(k) === null ? "" : ` (${range(countOf(k, "lower"), countOf(k, "upper"), whole)})`;
    lines.push([indicator().counted, whole(countOf(k)) + limits], [say("Population"), whole(level().population[k])]);
  }
  if (samples()[k] !== null) lines.push([sampleTitle(), whole(samples()[k])]);
  const said = lines.map(([label, value]) => say("{label}: {value}", { label, value }));
  return LAYERS.nation.exists() && sideOf(k) ? [...said, sideWords(sideOf(k))] : said;
}

// A polygon without an area has a `code` alone.
function showDetail(k, code) {
  const box = byId("detail");
  state.area = k;
  box.replaceChildren();
  byId("outline").setAttribute("d", outlineOf([k]));
  if (k === NO_AREA && code === undefined) {
    add(box, "div", { class: "quiet" }, say("Point at an area, or touch it, to see its figures."));
    return;
  }
  add(box, "strong", { dir: "auto" }, k === NO_AREA ? code : titleOf(k));
  if (regionOf(k) !== null) add(box, "div", { class: "quiet", dir: "auto" }, say("{label}: {value}", { label: level().within.level, value: regionOf(k) }));
  for (const line of k === NO_AREA ? [say("No estimate")] : detailLines(k)) add(box, "div", {}, line);
  if (k !== NO_AREA && level().map && !drawn.outlines.get(k)) add(box, "div", { class: "quiet" }, say("This area is not on the map."));
}

function pick(k) {
  showDetail(k);
  goTo(k, { zooms: true });
}

function pickFromTable(k) {
  pick(k);
  byId("map").focus();
}

// Outlines what the search finds, offers the nearest matches, and keeps the table to them.
function showFound() {
  const offers = byId("offers"), found = (current.found = matching(byId("search").value));
  offers.replaceChildren();
  byId("found").setAttribute("d", isSearching() && found.length <= MOST_OUTLINED ? outlineOf(found) : "");
  if (isSearching() && found.length !== 1) {
    add(offers, "span", {}, found.length ? say("Areas found: {found}.", { found: whole(found.length) }) : say("No area has that name or code."));
    for (const k of found.slice(0, MOST_OFFERED)) add(offers, "button", { type: "button", dir: "auto" }, fullTitleOf(k)).onclick = () => pick(k);
  }
  drawTable(found, pickFromTable);
}

function drawLegend() {
  byId("legend-title").textContent = level().map ? layer().words() : "";
  byId("legend").replaceChildren();
  for (const key of current.keys) {
    const item = add(byId("legend"), "li"), swatch = item.appendChild(document.createElementNS(SVG, "svg"));
    addSwatch(swatch, key);
    add(item, "span", {}, key.words);
  }
}

function offerLayers() {
  const offered = Object.keys(LAYERS).filter((id) => id === "estimate" || (level().map && LAYERS[id].exists()));
  if (!offered.includes(state.layer)) state.layer = "estimate";
  byId("layer").replaceChildren();
  for (const id of offered) add(byId("layer"), "option", { value: id }, LAYERS[id].words());
  byId("layer").value = state.layer;
}

function draw() {
  byId("figure").classList.toggle("mapless", !level().map);
  byId("map").style.aspectRatio = level().map ? byId("map").style.aspectRatio : "";
  offerLayers();
  const heading = { indicator: indicator().words, level: level().name };
  const subject = indicator().chance || data.ofOutcomes ? say("{indicator}, by {level}", heading) : say("{indicator} by {level}", heading);
  byId("answer").textContent = state.layer === "estimate" ? subject : `${layer().words()} · ${subject}`;
  current.order = inRankOrder();
  byId("lead").textContent = layer().lead(current.order);
  current.keys = drawFigure(current.order);
  drawLegend();
  showDetail(state.area);
  showFound();
}

function listenToChoices() {
  for (const [id, names] of [["indicator", data.indicators.map((x) => x.words)], ["level", data.levels.map((x) => x.name)]]) {
    names.forEach((name, k) => add(byId(id), "option", { value: k }, name));
    byId(id).value = state[id];
    byId(id).onchange = () => {
      state[id] = Number(byId(id).value);
      if (id === "level") state.area = NO_AREA;
      draw();
    };
  }
  byId("layer").onchange = () => {
    state.layer = byId("layer").value;
    draw();
  };
  byId("marked").onchange = draw;
  byId("more").onclick = () => {
    table.rows *= 4;
    showFound();
  };
  byId("save-png").onclick = () => savePng(current.keys);
  byId("save-svg").onclick = () => saveSvg(current.keys);
  byId("save-csv").onclick = saveCsv;
}

function listenToSearch() {
  byId("search").oninput = () => {
    showFound();
    // A province's other districts are found too, if it is named for its capital.
    const named = current.found.filter((k) => isCalled(k, byId("search").value));
    const meant = named.length ? named : current.found;
    if (isSearching() && meant.length === 1) pick(meant[0]);
    else if (level().map) showAll();
  };
  // Enter goes through the matches in turn.
  byId("search").onkeydown = ({ key }) => {
    const { found } = current;
    if (key === "Enter" && isSearching() && found.length) pick(found[(found.indexOf(state.area) + 1) % found.length]);
  };
}

function listenToFigure() {
  const svg = byId("map");
  function tellOf(event) {
    const found = pointedAt(event);
    if (found && (found.k !== state.area || found.k === NO_AREA)) showDetail(found.k, found.code);
  }
  // Not on entering an area, which a map that moves under a resting pointer would do too.
  svg.addEventListener("pointermove", (event) => view.pointers.size || tellOf(event));
  svg.addEventListener("click", (event) => view.dragged < LEAST_DRAG && tellOf(event));
  svg.onkeydown = (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const { order } = current, step = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 }[event.key];
    if (level().map && moveByKey(event)) {
      event.preventDefault();
    } else if (step && order.length) {
      event.preventDefault();
      const place = order.indexOf(state.area);
      showDetail(order.at(place < 0 ? Math.min(step, 0) : (place + step) % order.length));
      if (view.zoom > 1) goTo(state.area, { zooms: false });
    }
  };
}

function listenToPrinting() {
  let before = null;
  addEventListener("beforeprint", () => {
    before = { rows: table.rows, closed: [...document.querySelectorAll("details:not([open])")] };
    for (const part of before.closed) part.open = true;
    // The paper has another shape than the screen, which the view's margins were made for.
    if (level().map && view.zoom === 1) byId("map").setAttribute("viewBox", wholeMap());
    table.rows = Math.max(table.rows, PRINT_ROWS);
    // The search box is not printed, so nothing on paper would say why areas are lacking.
    drawTable(allAreas(), pickFromTable);
  });
  addEventListener("afterprint", () => {
    for (const part of before.closed) part.open = false;
    table.rows = before.rows;
    if (level().map) showView();
    showFound();
  });
}

addPatterns(byId("patterns"), "key-");
listenToChoices();
listenToSearch();
listenToFigure();
listenForMoves();
listenToPrinting();
addEventListener("resize", () => (level().map ? showView() : draw()));
draw();

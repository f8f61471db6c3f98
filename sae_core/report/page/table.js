// The table of all areas.
const PAGE_ROWS = 25, PRINT_ROWS = 3000;
const table = { sortedBy: "estimate", descending: null, rows: PAGE_ROWS };
const collator = new Intl.Collator(document.documentElement.lang, { numeric: true });

const layerColumn = (id) => ({ id, title: LAYERS[id].words(), key: LAYERS[id].valueOf, text: (k) => LAYERS[id].show(LAYERS[id].valueOf(k)) });
const sampleTitle = () => (data.ofOutcomes ? say("Survey rows") : say("Survey households"));

function rankTitles(count) {
  const among = { count: whole(count) };
  if (!data.ofOutcomes) {
    return { range: say("Rank range (1 is poorest)"), chance: count > 1 ? say("Chance of being among the poorest {count}", among) : say("Chance of being the poorest") };
  }
  if (indicator().high) {
    return { range: say("Rank range (1 is highest)"), chance: count > 1 ? say("Chance of being among the highest {count}", among) : say("Chance of being the highest") };
  }
  return { range: say("Rank range (1 is lowest)"), chance: count > 1 ? say("Chance of being among the lowest {count}", among) : say("Chance of being the lowest") };
}

// Each has the `key` that it sorts by, and the `text` of its cells.
function tableColumns() {
  const own = column(), rank = ranks(), sample = samples();
  const columns = [
    { id: "area", title: level().name, key: titleOf, text: titleOf },
    { ...layerColumn("estimate"), text: (k) => estimateText(k) },
  ];
  if (hasIntervals()) {
    const cv = { id: "cv", title: say("CV"), key: (k) => own.cv[k], text: (k) => percent(own.cv[k]) };
    columns.push(
      { id: "interval", title: say("95% interval"), key: (k) => own.lower[k], text: intervalText },
      indicator().byWidth ? layerColumn("width") : cv,
      { id: "band", title: say("Reliability"), key: (k) => own.band[k], text: (k) => BAND_WORDS[own.band[k]] ?? NOTHING },
    );
  }
  if (!columns.some(({ id }) => id === state.layer)) columns.splice(2, 0, layerColumn(state.layer));
  if (rank) {
    const titles = rankTitles(rank.k);
    columns.push(
      { id: "rank", title: titles.range, key: (k) => rank.rank[k], text: (k) => range(rank.rank_lower[k], rank.rank_upper[k], whole) },
      { id: "first", title: titles.chance, key: (k) => rank.probability[k], text: (k) => chance(rank.probability[k]) },
    );
  }
  if (own.direct) columns.push({ id: "direct", title: say("Direct estimate"), key: (k) => own.direct[k], text: (k) => figure(own.direct[k]) });
  if (sample.some((n) => n !== null)) columns.push({ id: "sample", title: sampleTitle(), key: (k) => sample[k], text: (k) => whole(sample[k]) });
  return columns;
}

// In the table's order. Those without a value are last either way.
function sortedRows(areas, columns) {
  const { id, key } = columns.find((x) => x.id === table.sortedBy) ?? columns[1];
  const descending = table.descending ?? indicator().high, keys = allAreas().map(key);
  const compare = id === "area" ? collator.compare : (a, b) => a - b;
  const rows = [...areas].sort((a, b) => (keys[a] === null) - (keys[b] === null) || (descending ? -1 : 1) * compare(keys[a], keys[b]));
  return { rows, id, descending };
}

function addAreaCell(row, k, onPick) {
  const button = add(add(row, "th", { scope: "row" }), "button", { type: "button", dir: "auto" }, nameOf(k) ?? codeOf(k));
  if (nameOf(k) !== null) button.append(" ", add(button, "bdi", { class: "quiet" }, codeOf(k)));
  button.title = fullTitleOf(k);
  button.onclick = () => onPick(k);
}

// `onPick` is called with an area whose name the reader presses.
function drawTable(areas, onPick) {
  const columns = tableColumns(), head = byId("areas").tHead.rows[0], body = byId("areas").tBodies[0];
  const { rows, id: sortedBy, descending } = sortedRows(areas, columns);
  head.replaceChildren();
  body.replaceChildren();
  columns.forEach(({ id, title }, j) => {
    const cell = add(head, "th", { scope: "col" });
    if (id === sortedBy) cell.setAttribute("aria-sort", descending ? "descending" : "ascending");
    add(cell, "button", { type: "button" }, title).onclick = () => {
      Object.assign(table, { descending: id === sortedBy && !descending, sortedBy: id });
      drawTable(areas, onPick);
      head.cells[j].firstChild.focus();
    };
  });
  for (const k of rows.slice(0, table.rows)) {
    const row = add(body, "tr");
    addAreaCell(row, k, onPick);
    for (const { id, text } of columns.slice(1)) add(row, "td", id === "band" ? { class: `band ${bandOf(k)}` } : {}, text(k));
    row.cells[1].title = respelt(String(column().estimate[k] ?? ""));
  }
  byId("count").textContent = say("Showing {shown} of {all}.", { shown: whole(body.rows.length), all: whole(rows.length) });
  byId("more").hidden = rows.length <= table.rows;
}

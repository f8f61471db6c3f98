// A table of sentences, or a wide one, cannot keep its columns on a phone. This marks such tables, and
// gives each cell its column's heading, so that manual.css can show a row as a card.
"use strict";

const LONGEST_SHORT_CELL = 60;

for (const table of document.querySelectorAll(".rst-content table")) {
  const headings = [...table.querySelectorAll("th")].map((cell) => cell.textContent);
  const cells = [...table.querySelectorAll("td")];
  for (const cell of cells) cell.dataset.heading = headings[cell.cellIndex];
  const hasSentences = cells.some((cell) => cell.textContent.length > LONGEST_SHORT_CELL);
  table.classList.toggle("cards", hasSentences || table.scrollWidth > table.clientWidth);
  table.classList.toggle("figures", !hasSentences);
}

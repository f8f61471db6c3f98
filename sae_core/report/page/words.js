"use strict";
// The page's data, and its words and numbers in the reader's language.
// The user's names reach the page through textContent and attributes alone, so they stay text.
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const SVG = "http://www.w3.org/2000/svg";
const NOTHING = "–";

function add(parent, tag, attributes = {}, text = "") {
  const inSvg = parent instanceof SVGElement;
  const node = inSvg ? document.createElementNS(SVG, tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== "") node.textContent = text;
  return parent.appendChild(node);
}

// The English must be a literal at each call, where the catalogues and page_data.py find it.
const say = (english, values = {}) => data.words[english].replace(/\{([a-z_]+)\}/g, (_, slot) => values[slot]);
// Keeps a name of another script from turning the sentence round.
const isolated = (name) => `\u2068${name}\u2069`;

// The marks come with the data, so that the page's numbers agree with its charts' in any browser.
const MARKS = { ".": data.marks.decimal, ",": data.marks.group, "%": data.marks.percent };
const respelt = (english) => english.replace(/[.,%]/g, (mark) => MARKS[mark]);
const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const THREE_DIGITS = new Intl.NumberFormat("en", { minimumSignificantDigits: 3, maximumSignificantDigits: 3 });

const whole = (x) => (x === null ? NOTHING : respelt(WHOLE.format(x)));
const amount = (x) => (x === null ? NOTHING : respelt((Math.abs(x) >= 100 ? WHOLE : THREE_DIGITS).format(x)));
const percent = (x, digits = 1) => (x === null ? NOTHING : respelt(`${(100 * x).toFixed(digits)}%`));
const wholePercent = (x) => percent(x, 0);
const points = (x) => (x === null ? NOTHING : respelt((100 * x).toFixed(1)));
const range = (low, high, show) => (low === null || high === null ? NOTHING : say("{low} to {high}", { low: show(low), high: show(high) }));

function chance(x) {
  if (x === null) return NOTHING;
  // A few hundred draws prove neither 0% nor 100%.
  if (x < 0.01) return say("under {value}", { value: wholePercent(0.01) });
  return x > 0.99 ? say("over {value}", { value: wholePercent(0.99) }) : wholePercent(x);
}

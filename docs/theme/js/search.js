// Search by Lunr over MkDocs' index. It needs no server, so it works in a site that is opened from a folder.
"use strict";

const MOST_RESULTS = 40;
const EXCERPT_LENGTH = 220;
const TITLE_BOOST = 10;

// MkDocs lists each page whole and then each of its sections, of which the first has the page's title.
const pageOf = (entry) => entry.location.split("#")[0];
const pageTitles = new Map(SEARCH_INDEX.docs.map((entry) => [entry.location, entry.title]));
const sections = SEARCH_INDEX.docs.filter((entry) => entry.location.includes("#"));

// A name such as pop_weights stays one word, also within `ebp(pop_weights=...)`.
lunr.tokenizer.separator = /[^\wÀ-ɏ]+/;
const index = lunr(function () {
  // Words such as "where" and "by" are keys of a config.
  this.pipeline.remove(lunr.stopWordFilter);
  this.field("title", { boost: TITLE_BOOST });
  this.field("text");
  sections.forEach(({ title, text }, id) => this.add({ id, title, text }));
});

// The sections that have every word; or, if there are none, those with words that start so.
function find(words) {
  const presence = lunr.Query.presence.REQUIRED;
  const whole = index.query((query) => query.term(words, { presence }));
  const wildcard = lunr.Query.wildcard.TRAILING;
  const found = whole.length ? whole : index.query((query) => query.term(words, { presence, wildcard }));
  const isNamed = (section) => section.title.toLowerCase() === words.join(" ");
  return found.map(({ ref }) => sections[ref]).sort((a, b) => isNamed(b) - isNamed(a));
}

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

// The text around the first of the words, with each of them marked.
function excerpt(text, words) {
  const stems = words.map((word) => lunr.stemmer(new lunr.Token(word)).toString());
  const pattern = new RegExp(`\\b((?:${[...words, ...stems].join("|")})\\w*)`, "i");
  const start = text.lastIndexOf(" ", text.search(pattern) - EXCERPT_LENGTH / 3) + 1;
  const end = start + EXCERPT_LENGTH;
  const parts = text.slice(start, end).split(pattern);
  const marked = parts.map((part, place) => (place % 2 ? element("mark", part) : part));
  return element("p", start ? "… " : "", ...marked, end < text.length ? " …" : "");
}

function article(section, words) {
  const page = pageTitles.get(pageOf(section));
  const link = element("a", page === section.title ? page : `${page} › ${section.title}`);
  link.href = section.location;
  return element("article", element("h3", link), excerpt(section.text, words));
}

const box = document.getElementById("query");

function show() {
  const words = lunr.tokenizer(box.value).map(String);
  const found = words.length ? find(words) : [];
  const shown = found.slice(0, MOST_RESULTS);
  const rest = shown.length < found.length ? `; the best ${shown.length} are shown` : "";
  document.getElementById("count").textContent = words.length ? `Sections found: ${found.length}${rest}.` : "";
  document.getElementById("results").replaceChildren(...shown.map((section) => article(section, words)));
}

box.value = new URLSearchParams(location.search).get("q") ?? "";
box.addEventListener("input", show);
show();

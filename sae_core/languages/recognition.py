"""Finding the template that an English sentence of a run was made from.

Warnings, notes and findings are stored as English text, and are translated only when a report is drawn.
So a folder of any release can be drawn in any language, and a translation can tell no more than the
published sentence does. `tools/templates.py` takes the templates from the source's f-strings, and names
each slot for its kind.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from sae_core.languages.catalogue import COUNT, Entry
from sae_core.languages.numerals import NUMBER, NumberMarks
from sae_core.languages.slots import SLOT, filled

# A name as `repr` writes it. A word's own apostrophe opens nothing.
QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?!\w)"""
# Never bare words: else '{name} as {name2}' would pass for the template of a label.
_ANY_REPR = rf"{QUOTED}|{NUMBER}|None|True|False|[\w.]*[(\[].*?[)\]]"
PATTERN_OF_KIND = {COUNT: r"\d+(?:,\d{3})*", "number": NUMBER, "name": _ANY_REPR}
# The end of what `listing` writes, which is a template of its own.
_AND_MORE = re.compile(r"(.*) (and [\d,]+ more)", re.DOTALL)
_QUOTED_OR_STOP = re.compile(rf"{QUOTED}|(?P<stop>(?<=[.?!]) +)")
# A label without quotes may have a full stop, as 'St. Mary' has. It is no longer than this.
LONGEST_LABEL = 80
MOST_STOPS_IN_LABELS = 4


@dataclass(frozen=True)
class Reading:
    """A translation, and how many characters of the English were a template's own."""

    text: str
    explained: int
    # What stood in slots for words, and was no template's. As a rule these are the user's names.
    as_given: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Template:
    english: str
    entry: Entry

    @cached_property
    def literals(self) -> list[str]:
        return SLOT.split(self.english)[::2]

    @cached_property
    def longest_literal(self) -> str:
        return max(self.literals, key=len)

    @cached_property
    def is_joint(self) -> bool:
        """Whether it only joins two phrases, as ' and ' does."""
        return re.fullmatch(r"\{text\}\W+\w+ \{text2\}", self.english) is not None

    @cached_property
    def pattern(self) -> re.Pattern[str]:
        parts = SLOT.split(self.english)
        parts[::2] = map(re.escape, parts[::2])
        parts[1::2] = (f"(?P<{x}>{PATTERN_OF_KIND.get(_kind(x), '.+?')})" for x in parts[1::2])
        return re.compile("".join(parts), re.DOTALL)


def _kind(slot: str) -> str:
    return slot.rstrip("0123456789")


def _joined(head: Reading, separator: str, tail: Reading) -> Reading:
    return Reading(
        text=f"{head.text}{separator}{tail.text}",
        explained=head.explained + tail.explained,
        as_given=(*head.as_given, *tail.as_given),
    )


def pieces_of(line: str) -> list[str]:
    """The line, cut after each full stop that is not within a quoted name."""
    stops = [found for found in _QUOTED_OR_STOP.finditer(line) if found["stop"]]
    starts, ends = [0, *(x.end() for x in stops)], [*(x.start() for x in stops), len(line)]
    return [line[start:end] for start, end in zip(starts, ends, strict=True)]


class Recogniser:
    """Reads English sentences by the templates of a catalogue."""

    def __init__(self, entries: Iterable[Entry], marks: NumberMarks) -> None:
        self._templates = [_Template(x, entry) for entry in entries for x in entry.english]
        self._marks = marks
        self._known: dict[str, Reading | None] = {}

    def sentences(self, line: str) -> Iterator[tuple[str, Reading | None]]:
        """Each of a line's sentences, with its reading if it has one."""
        pieces = pieces_of(line)
        while pieces:
            taken, reading = 1, None
            for count in range(1, min(len(pieces), MOST_STOPS_IN_LABELS + 1) + 1):
                if reading := self.reading(" ".join(pieces[:count])):
                    taken = count
                    break
            yield " ".join(pieces[:taken]), reading
            del pieces[:taken]

    def reading(self, text: str) -> Reading | None:
        """Of one sentence or phrase: by the template that explains the most of it."""
        if text not in self._known:
            readings = [self._by(x, text) for x in self._templates if x.longest_literal in text]
            readings.append(self._after_label(text))
            self._known[text] = max(filter(None, readings), key=lambda x: x.explained, default=None)
        return self._known[text]

    def _after_label(self, text: str) -> Reading | None:
        """A region's or a file's name may stand before any sentence."""
        label, colon, rest = text.partition(": ")
        shown = self._with_step(label)
        is_too_long = shown is None and len(label) > LONGEST_LABEL
        if not colon or is_too_long or (reading := self.reading(rest)) is None:
            return None
        # It counts for less than a template that has a slot for the name.
        return Reading(
            f"{shown or label}: {reading.text}", reading.explained + 1, (label, *reading.as_given)
        )

    def _with_step(self, label: str) -> str | None:
        """A file's name and a step, such as 'survey.csv, step 2 (join roofs.csv)'."""
        name, comma, step = label.partition(", ")
        of_step = self._before_brackets(step)
        return f"{name}{comma}{of_step.text}" if of_step else None

    def _before_brackets(self, text: str) -> Reading | None:
        """A phrase, and then the user's own words: 'step 2 (where age > 17)'."""
        first, bracket, rest = text.partition(" (")
        if not (bracket and rest.endswith(")") and (head := self.reading(first))):
            return None
        return Reading(f"{head.text}{bracket}{rest}", head.explained, head.as_given)

    def _by(self, template: _Template, text: str) -> Reading | None:
        # Else a mere joint, such as ' and ', would pass for the template of any sentence.
        is_open = text.endswith(".") and not template.english.endswith(".")
        if is_open and not template.english.endswith(": {text}"):
            return None
        if (match := template.pattern.fullmatch(text)) is None:
            return None
        given = match.groupdict()
        # An opening, such as "For 'x': ", is known only with the sentence that follows it.
        if is_open and self.reading(given["text"]) is None:
            return None
        if any(len(x) > LONGEST_LABEL and len(pieces_of(x)) > 1 for x in given.values()):
            # That slot has swallowed another sentence.
            return None
        parts = {slot: self._of_slot(_kind(slot), value) for slot, value in given.items()}
        if template.is_joint and not any(x.explained for x in parts.values()):
            # It is a name, such as 'Trinidad and Tobago'.
            return None
        count = int(given.get(COUNT, "1").replace(",", ""))
        return Reading(
            text=filled(template.entry.template(count), {k: x.text for k, x in parts.items()}),
            explained=sum(map(len, template.literals)) + sum(x.explained for x in parts.values()),
            as_given=tuple(name for part in parts.values() for name in part.as_given),
        )

    def _of_slot(self, kind: str, value: str) -> Reading:
        if kind in (COUNT, "number") or (kind == "text" and re.fullmatch(NUMBER, value)):
            # Python's alternate form ends a whole number with a point.
            return Reading(self._marks.respelt(value.removesuffix(".")), explained=1)
        if kind == "text":
            readings = self.reading(value), self._before_brackets(value), self._of_each(value)
            return max(filter(None, readings), key=lambda x: x.explained)
        if kind == "label":
            return Reading(self._with_step(value) or value, explained=0)
        if kind == "list" and (more := _AND_MORE.fullmatch(value)):
            ending = self.reading(more[2])
            return Reading(f"{more[1]} {ending.text}" if ending else value, explained=0)
        return Reading(value, explained=0)

    def _of_each(self, value: str) -> Reading:
        """Several phrases in a row; or else a name, which stays as it is."""
        if (more := _AND_MORE.fullmatch(value)) and (ending := self.reading(more[2])):
            return _joined(self._of_slot("text", more[1]), " ", ending)
        for separator in ("; ", ", "):
            first, found, rest = value.partition(separator)
            if found and (head := self.reading(first)):
                return _joined(head, separator, self._of_slot("text", rest))
        return Reading(value, explained=0, as_given=(value,))

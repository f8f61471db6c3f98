"""Domain and category labels, and the one rule that matches them across tables."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sae_core.arrays import IntArray, KeyArray
from sae_core.data.columns import Columns, column_list, missing_rows, source_of, value_labels
from sae_core.data.value_labels import Spellings, match_value_labels
from sae_core.errors import DataError, counted, listing, phrase, suggestion, warn

# A number for each label. A mapping's keys are invariant, so no narrower type would admit both a
# dict of texts and one of integers.
ByLabel: TypeAlias = Mapping[Any, float] | pd.Series

JOINT = " / "
# No code that was typed as a number is longer.
_FLOAT_DIGITS = 12
_WHOLE = re.compile(r"([+-]?)0*([0-9]{1,30})(?:\.0*)?")


def label_text(label: object) -> str:
    """A label as text: the number 7.0 is '7'."""
    if type(label) is str:
        return label
    if isinstance(label, float | np.floating):
        return _float_text(float(label))
    if isinstance(label, bytes):
        return label.decode(errors="backslashreplace")
    return str(label)


def _float_text(number: float) -> str:
    """The code 1.101 in 32 bits, as Stata and Parquet may hold it, widens to 1.1009999513626099."""
    if number.is_integer():
        return str(int(number))
    single = np.float32(number)
    was_widened = float(single) == number and len(str(number)) > _FLOAT_DIGITS
    return str(single) if was_widened else str(number)


def label_key(label: object) -> str:
    """What is left of a label without its spelling: '007', ' 7' and 7.0 all give '7'."""
    text = unicodedata.normalize("NFC", label_text(label)).strip()
    if JOINT in text:
        return JOINT.join(map(label_key, text.split(JOINT)))
    whole = _WHOLE.fullmatch(text)
    return str(int(whole[1] + whole[2])) if whole else text


def _sort_part(key: str) -> tuple[bool, int, str]:
    """Whole numbers come first, by their value, so that '9' precedes '10'. Texts follow."""
    return (False, int(key), "") if _WHOLE.fullmatch(key) else (True, 0, key)


def sort_key(label: object) -> tuple[tuple[tuple[bool, int, str], ...], str]:
    """What labels are sorted by."""
    text = label_text(label)
    return tuple(map(_sort_part, label_key(text).split(JOINT))), text


@dataclass(frozen=True)
class Labels:
    """The distinct labels of one column, in its table's own spelling.

    For a file with value labels, `aliases` gives all spellings of a label, by its text. The first is
    by value labels and the last by codes; a value that has no value label has only one.
    """

    values: pd.Index
    column: str
    source: str
    aliases: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.values)

    @classmethod
    def of(cls, values: Iterable[object], *, column: str, source: str) -> "Labels":
        """Labels in a given order, such as a matrix's index. A repeated one is refused."""
        index = pd.Index(list(values), name=column)
        if index.has_duplicates:
            twice = listing(index[index.duplicated()].unique())
            raise DataError(f"{source}: {twice} stands more than once in {column!r}. Keep one.")
        return cls(index, column, source)

    @classmethod
    def union(cls, parts: Sequence["Labels"], source: str) -> "Labels":
        """The sorted labels of a table that was read in chunks."""
        values = set().union(*(part.values.tolist() for part in parts))
        labels = cls.of(sorted(values, key=sort_key), column=parts[0].column, source=source)
        aliases = {text: names for part in parts for text, names in part.aliases.items()}
        return replace(labels, aliases=aliases)

    @cached_property
    def texts(self) -> list[str]:
        """Each label as text."""
        return [label_text(value) for value in self.values.tolist()]

    @cached_property
    def keys(self) -> list[str]:
        """A distinct text for each label, free of spelling where that merges no two of them."""
        keys = [label_key(text) for text in self.texts]
        uses = Counter(keys)
        pairs = zip(keys, self.texts, strict=True)
        return [key if uses[key] == 1 else f"={text}" for key, text in pairs]

    @cached_property
    def stream_keys(self) -> list[str]:
        """As `keys`, but by value labels, so that no draw depends on whether a column holds those
        or their codes. Values that share a label keep their own keys."""
        if not self.aliases:
            return self.keys
        names = [label_key(self.name_of(k)) for k in range(len(self))]
        uses = Counter(names)
        # A label may be a numeral that is also the key of such a value.
        kept = {key for key, name in zip(self.keys, names, strict=True) if uses[name] > 1}
        if kept & {name for name in names if uses[name] == 1}:
            return self.keys
        return [
            name if uses[name] == 1 else key for key, name in zip(self.keys, names, strict=True)
        ]

    def locate(self, other: "Labels") -> IntArray:
        """The position here of each of `other`'s labels, or -1."""
        if self.aliases and other.aliases:
            return self._locate_by_value_labels(other)
        exact = {text: k for k, text in enumerate(self.texts)}
        loose = {key: k for k, key in enumerate(self.keys)}
        pairs = zip(other.texts, other.keys, strict=True)
        found = [exact.get(text, loose.get(key, -1)) for text, key in pairs]
        # What is still unmatched may match by an alias on either side; but no label is taken twice.
        for text, names in self.aliases.items():
            loose = {label_key(name): exact[text] for name in names if text in exact} | loose
        taken = set(found)
        for k in [k for k, position in enumerate(found) if position < 0]:
            names = (other.keys[k], *map(label_key, other.aliases.get(other.texts[k], ())))
            free = (loose[name] for name in names if name in loose and loose[name] not in taken)
            found[k] = next(free, -1)
            taken.add(found[k])
        return np.array(found, dtype=np.int64)

    def name_of(self, position: int) -> str:
        """A label as people know it: its value label, if it has one."""
        text = self.texts[position]
        return self.aliases.get(text, (text,))[0]

    @cached_property
    def _spellings(self) -> list[Spellings]:
        # Twins such as '7' and '007' have distinct keys, which must stand for their own text.
        return [
            tuple(key if x == text else label_key(x) for x in self.aliases.get(text, (text,)))
            for text, key in zip(self.texts, self.keys, strict=True)
        ]

    def _locate_by_value_labels(self, other: "Labels") -> IntArray:
        """Two labelled files may number their labels differently, so the labels decide."""
        matches = match_value_labels(self._spellings, other._spellings)
        if matches.by_code_alone:
            pairs = (
                phrase(f"{other.name_of(k)!r} as {self.name_of(at)!r}")
                for k, at in matches.by_code_alone.items()
            )
            warn(
                f"{other.source!s} and {self.source!s} label {other.column!r} differently, so its codes "
                f"are matched, which takes {phrase(listing(pairs, quote=False))}. If those are not the "
                "same, correct the labels."
            )
        return np.array(matches.positions, dtype=np.int64)

    def require(self, other: "Labels", advice: str = "Correct the labels.") -> IntArray:
        """As `locate`, but refuse a label of `other` that is not here."""
        found = self.locate(other)
        if absent := [other.name_of(k) for k in np.flatnonzero(found < 0).tolist()]:
            names = [*self.texts, *map(self.name_of, range(len(self)))]
            raise DataError(
                f"{other.source}: {self.source} lacks {counted(len(absent), 'value')} of "
                f"{other.column!r}: {listing(absent)}.{suggestion(absent[0], names)} {advice}"
            )
        return found


def _ranks(codes: IntArray) -> IntArray:
    """Codes renumbered without gaps. Where they are dense, a table of them beats hashing."""
    if not codes.size or codes.min() < 0 or codes.max() > 2 * codes.size:
        return np.asarray(pd.factorize(codes, sort=True)[0])
    used = np.zeros(codes.max() + 1, dtype=bool)
    used[codes] = True
    return codes.copy() if used.all() else (np.cumsum(used) - 1)[codes]


def combine(codes: Sequence[IntArray]) -> tuple[IntArray, IntArray]:
    """Number the combinations of several codes in sorted order; also give a row of each."""
    joint = np.asarray(codes[0], dtype=np.int64)
    for more in codes[1:]:
        # Renumbering at each step keeps the product of many codes from overflowing.
        joint = _ranks(joint * (int(more.max(initial=0)) + 1) + more)
    if len(codes) == 1:
        joint = _ranks(joint)
    example = np.empty(joint.max(initial=-1) + 1, dtype=np.int64)
    example[joint] = np.arange(joint.size)
    return joint, example


def encode(table: pd.DataFrame, columns: Columns, *, sort: bool = True) -> tuple[IntArray, Labels]:
    """Each row's position among the sorted labels of a column. A missing label is refused.

    The label of several columns is theirs joined by ' / '. Without `sort` they come in any order.
    """
    names = column_list(columns)
    if not names:
        raise DataError(f"{source_of(table)}: name at least one column of labels.")
    missing_rows(table, names, na_rm=False)
    if not sort and all(_holds_plain_texts(table, name) for name in names):
        return _encoded_texts(table, names)
    codes, parts = _combinations(table, names)
    values = [part[0] if len(part) == 1 else JOINT.join(map(label_text, part)) for part in parts]
    order = list(range(len(values)))
    if sort and len(names) == 1 and pd.api.types.is_integer_dtype(table[names[0]]):
        # The same order as `sort_key` gives, and much faster.
        order = np.argsort(np.array(values)).tolist()
    elif sort:
        order.sort(key=lambda k: sort_key(values[k]))
    column = JOINT.join(map(str, names))
    labels = Labels.of((values[k] for k in order), column=column, source=source_of(table))
    return np.argsort(order)[codes], replace(labels, aliases=_aliases(table, names, parts))


def _holds_plain_texts(table: pd.DataFrame, name: str) -> bool:
    """As a chunk of a file does, unless it has value labels."""
    kind = table[name].dtype
    is_coded = isinstance(kind, pd.CategoricalDtype) and kind.categories.inferred_type == "string"
    return is_coded and not value_labels(table, name)


def _encoded_texts(table: pd.DataFrame, names: list[str]) -> tuple[IntArray, Labels]:
    """No label passes through Python: each chunk of a shuffled census may hold nearly all of them."""
    columns = [pd.Categorical(table[name]) for name in names]
    codes, example = combine([column.codes.astype(np.int64) for column in columns])
    values, *others = (column.categories.take(column.codes[example]) for column in columns)
    for more in others:
        values = values + JOINT + more
    name, source = JOINT.join(map(str, names)), source_of(table)
    if others and values.has_duplicates:
        # 'a / b' and 'c' read as 'a' and 'b / c' do, which this refuses.
        Labels.of(values, column=name, source=source)
    return codes, Labels(values.rename(name), name, source)


def _combinations(
    table: pd.DataFrame, names: list[str]
) -> tuple[IntArray, list[tuple[object, ...]]]:
    """Each row's position among the distinct combinations of these columns' values; and those."""
    factors = [pd.factorize(table[name]) for name in names]
    if len(factors) == 1:
        codes, values = factors[0]
        return codes, [(value,) for value in values.tolist()]
    joint, example = combine([codes for codes, _ in factors])
    by_column = [values.take(codes[example]).tolist() for codes, values in factors]
    return joint, list(zip(*by_column, strict=True))


def _aliases(
    table: pd.DataFrame, names: list[str], parts: list[tuple[object, ...]]
) -> dict[str, tuple[str, ...]]:
    """Each label's spellings, with any of its columns as the value label or as the code."""
    by_column = [_label_and_code(table, name) for name in names]
    if not any(by_column):
        return {}
    aliases = {}
    for part in parts:
        texts = [label_text(value) for value in part]
        choices = [known.get(text, (text,)) for text, known in zip(texts, by_column, strict=True)]
        aliases[JOINT.join(texts)] = tuple(dict.fromkeys(map(JOINT.join, product(*choices))))
    return aliases


def _label_and_code(table: pd.DataFrame, name: str) -> dict[str, tuple[str, ...]]:
    """A value's label and its code, by whichever of the two the column holds."""
    pairs = [(text.strip(), label_text(code)) for code, text in value_labels(table, name).items()]
    by_code: dict[str, tuple[str, ...]] = {code: (text, code) for text, code in pairs}
    if pd.api.types.is_numeric_dtype(table[name]):
        return by_code
    # A label may be a numeral that is another label's code.
    return by_code | {text: (text, code) for text, code in pairs}


def identifier_keys(column: pd.Series) -> KeyArray:
    """A 64-bit hash of each identifier's `label_key`: there are too many to keep as labels."""
    codes, values = pd.factorize(column)
    keys = np.array([label_key(value) for value in values.tolist()], dtype=object)
    return np.asarray(pd.util.hash_array(keys, categorize=False)[codes], dtype=np.uint64)


def one_row_each(table: pd.DataFrame, columns: Columns) -> Labels:
    """The labels of a table that has a row per area, in its own order."""
    names = column_list(columns)
    if len(names) == 1 and not value_labels(table, names[0]):
        missing_rows(table, names, na_rm=False)
        labels = Labels.of(table[names[0]].tolist(), column=names[0], source=source_of(table))
        return replace(labels, aliases=table.attrs.get("aliases", {}))
    codes, labels = encode(table, names)
    ordered = Labels.of(labels.values[codes], column=labels.column, source=labels.source)
    return replace(ordered, aliases=labels.aliases)


def common_spellings(files: Sequence[Iterable[str]]) -> dict[str, str]:
    """One spelling for each label of a table that comes as several files: the longest.

    Spellings that stand side by side in any one file are distinct labels, and stay apart.
    """
    spellings: dict[str, set[str]] = {}
    apart = set()
    for texts in files:
        keys = {text: label_key(text) for text in texts}
        apart |= {key for key, uses in Counter(keys.values()).items() if uses > 1}
        for text, key in keys.items():
            spellings.setdefault(key, set()).add(text)
    # Leading zeros are kept and a trailing '.0' is not: '007' wins over '7', and that over '7.0'.
    best = {
        key: max(texts, key=lambda text: (len(text.partition(".")[0]), -len(text), text))
        for key, texts in spellings.items()
    }
    return {
        text: text if key in apart else best[key]
        for key, texts in spellings.items()
        for text in texts
    }


def warn_of_twins(labels: Labels) -> None:
    """Labels that differ only in spelling are kept apart, which may not be what was meant."""
    if twins := [
        text for text, key in zip(labels.texts, labels.keys, strict=True) if key == f"={text}"
    ]:
        warn(
            f"{labels.source!s}: {listing(twins)} differ only in spelling, and count as distinct "
            f"values of {labels.column!r}. If they are one, spell them alike."
        )

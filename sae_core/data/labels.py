"""Domain and category labels, and the one rule that matches them across tables."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sae_core.arrays import IntArray
from sae_core.data.columns import Columns, column_list, missing_rows, source_of
from sae_core.errors import DataError, counted, listing, suggestion

_WHOLE = re.compile(r"([+-]?)0*([0-9]{1,30})(?:\.0*)?")


def label_text(label: Any) -> str:
    """A label as text: the number 7.0 is '7'."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return str(label)


def label_key(label: Any) -> str:
    """What is left of a label without its spelling: '007', ' 7' and 7.0 all give '7'."""
    text = unicodedata.normalize("NFC", label_text(label)).strip()
    whole = _WHOLE.fullmatch(text)
    return str(int(whole[1] + whole[2])) if whole else text


def _sort_key(label: Any) -> tuple[bool, int, str, str]:
    key = label_key(label)
    whole = _WHOLE.fullmatch(key) is not None
    return not whole, int(key) if whole else 0, key, label_text(label)


@dataclass(frozen=True)
class Labels:
    """The distinct labels of one column, in its table's own spelling."""

    values: pd.Index
    column: str
    source: str

    def __len__(self) -> int:
        return len(self.values)

    @classmethod
    def of(cls, values: Iterable[Any], *, column: str, source: str) -> "Labels":
        """Labels in a given order, such as a matrix's index. A repeated one is refused."""
        index = pd.Index(list(values), name=column)
        if index.has_duplicates:
            twice = listing(index[index.duplicated()].unique())
            raise DataError(f"{source}: {twice} stands more than once in {column!r}. Keep one.")
        return cls(index, column, source)

    @classmethod
    def union(cls, parts: Sequence["Labels"], source: str) -> "Labels":
        """The sorted labels of a table that was read in chunks."""
        values = set().union(*(part.values for part in parts))
        return cls.of(sorted(values, key=_sort_key), column=parts[0].column, source=source)

    @cached_property
    def keys(self) -> list[str]:
        """A distinct text for each label, free of spelling where that merges no two of them."""
        keys = [label_key(value) for value in self.values]
        uses = Counter(keys)
        pairs = zip(keys, self.values, strict=True)
        return [key if uses[key] == 1 else f"={label_text(value)}" for key, value in pairs]

    def locate(self, other: "Labels") -> IntArray:
        """The position here of each of `other`'s labels, or -1."""
        exact = {label_text(value): k for k, value in enumerate(self.values)}
        loose = {key: k for k, key in enumerate(self.keys)}
        pairs = zip(other.values, other.keys, strict=True)
        found = [exact.get(label_text(value), loose.get(key, -1)) for value, key in pairs]
        return np.array(found, dtype=np.int64)

    def require(self, other: "Labels", advice: str = "Correct the labels.") -> IntArray:
        """As `locate`, but refuse a label of `other` that is not here."""
        found = self.locate(other)
        if len(absent := other.values[found < 0]):
            raise DataError(
                f"{other.source}: {self.source} lacks {counted(len(absent), 'value')} of "
                f"{other.column!r}: {listing(absent)}.{suggestion(absent[0], self.values)} {advice}"
            )
        return found


def encode(table: pd.DataFrame, columns: Columns) -> tuple[IntArray, Labels]:
    """Each row's position among the sorted labels of a column. A missing label is refused."""
    names = column_list(columns)
    missing_rows(table, names, na_rm=False)
    (name,) = names
    codes, uniques = pd.factorize(table[name])
    values = uniques.tolist()
    order = sorted(range(len(values)), key=lambda k: _sort_key(values[k]))
    labels = Labels.of((values[k] for k in order), column=name, source=source_of(table))
    return np.argsort(order)[codes], labels

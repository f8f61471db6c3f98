"""A file's columns, each with the facts about its values that the guesses rest on."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.columns import column_key, holds_labelled_codes, value_labels
from sae_core.data.labels import combine, label_key
from sae_flows.config.guessing.names import Hint, hints_in

# A column with more values than this is a place, a code or an amount, and not a category.
MOST_LEVELS = 12
# The shape of fewer values than this says nothing.
FEWEST_FOR_SHAPE = 20
# What `read_table` takes for a missing number.
_NO_NUMBER = ("NA", "N/A", "NaN", "NULL", "#N/A", ".")


@dataclass(frozen=True, eq=False)
class Column:
    """One column, of all rows or of a sample of them in their order.

    Attributes:
        name: As the file spells it.
        values: Numbers or text.
        labels: The value labels of its codes, from a Stata, SPSS or SAS file.
        labelled_codes: Whether those labels show its numbers to be categories.
        seen: For a sample: the distinct values of all rows that were read, unless too many.
    """

    name: str
    values: pd.Series
    labels: Mapping[object, str]
    labelled_codes: bool = False
    seen: Collection[str] = ()

    def hints(self, *wanted: Hint) -> bool:
        """Whether its name hints at any of these."""
        return not self._hints.isdisjoint(wanted)

    @cached_property
    def _hints(self) -> frozenset[Hint]:
        return hints_in(self.name)

    @cached_property
    def _factorized(self) -> tuple[IntArray, list[object]]:
        codes, distinct = pd.factorize(self.values)
        return codes, distinct.tolist()

    @property
    def codes(self) -> IntArray:
        """Each row's position among the distinct values, or -1 if it has none."""
        return self._factorized[0]

    @cached_property
    def counts(self) -> IntArray:
        """The rows of each distinct value."""
        return np.bincount(self.codes[self.codes >= 0])

    @property
    def distinct(self) -> int:
        """How many values it has."""
        return len(self.seen) or len(self.counts)

    @property
    def rows_per_value(self) -> float:
        """On average."""
        return float(self.counts.mean()) if self.counts.size else 0.0

    @property
    def missing_share(self) -> float:
        """Of its rows."""
        gaps = self.codes < 0 if self.numbers is None else np.isnan(self.numbers)
        return float(gaps.mean()) if gaps.size else 1.0

    @cached_property
    def numbers(self) -> FloatArray | None:
        """Each row's number, or NaN. None for a column of text or of labelled categories."""
        if self.labelled_codes or not self.counts.size:
            return None
        if pd.api.types.is_numeric_dtype(self.values):
            return self.values.to_numpy(dtype=float, na_value=np.nan)
        texts = pd.Series(self._factorized[1], dtype=object).astype(str).str.strip()
        # A census is looked at as text. Its numbers only have to show their size and kind.
        if texts.str.contains(r",[0-9]*$").any() and not texts.str.contains(r",.*\.").any():
            texts = texts.str.replace(".", "").str.replace(",", ".")
        texts = texts.str.replace(r"[,'\s]", "", regex=True)
        texts = texts.replace({"TRUE": "1", "FALSE": "0", "True": "1", "False": "0"})
        parsed = pd.to_numeric(texts, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        if (~np.isfinite(parsed) & ~texts.isin(_NO_NUMBER)).any() or np.isnan(parsed).all():
            return None
        # A missing value has the code -1, and so takes the last entry.
        return np.append(parsed, np.nan)[self.codes]

    @cached_property
    def present(self) -> FloatArray:
        """Its numbers without the missing ones; none for text."""
        return np.empty(0) if self.numbers is None else self.numbers[~np.isnan(self.numbers)]

    @property
    def is_text(self) -> bool:
        """Whether it has no numbers to compute with."""
        return self.numbers is None

    @cached_property
    def is_whole(self) -> bool:
        """Whether it holds whole numbers only."""
        return not self.is_text and bool((self.present % 1 == 0).all())

    @property
    def can_label(self) -> bool:
        """Whether it could name areas, clusters or households."""
        return self.counts.size > 0 and (self.is_text or self.is_whole)

    @cached_property
    def is_flag(self) -> bool:
        """Whether it holds nothing but 0 and 1, or 1 and 2."""
        return self.is_whole and self.distinct <= 2 and bool(np.isin(self.present, (0, 1, 2)).all())

    @property
    def is_unique(self) -> bool:
        """Whether every row has a value of its own."""
        return len(self.counts) == len(self.values)

    @cached_property
    def is_skewed(self) -> bool:
        """Whether it has the long upper tail of an income."""
        if self.present.size < FEWEST_FOR_SHAPE:
            return False
        low, middle, high = np.quantile(self.present, [0.02, 0.5, 0.98])
        return bool(high - middle > 1.5 * (middle - low))

    @cached_property
    def is_serial(self) -> bool:
        """Whether it numbers the rows: whole numbers that never repeat, in order or evenly spread."""
        if not self.is_whole or self.present.size < FEWEST_FOR_SHAPE or self.rows_per_value > 1.01:
            return False
        return bool((np.diff(self.present) >= 0).all()) or not self.is_skewed

    @cached_property
    def is_spelt_as_code(self) -> bool:
        """Whether its numbers are written as codes are: with leading zeros, or like 1101 and 2304."""
        if not self.is_whole:
            return False
        if any(
            isinstance(x, str) and x[:1] == "0" and x[1:].isdigit() for x in self._factorized[1]
        ):
            return True
        values = np.unique(self.present)
        are_years = values[0] >= 1800 and values[-1] <= 2100
        if values[0] < 100 or are_years or self.rows_per_value < 3 or values.size < 3:
            return False
        gaps = np.diff(values)
        if np.median(gaps) <= 2:
            # Codes count up by one, at least within a province.
            return not self.has_thin_tail
        # Or, as ISCO's, they are common values far apart. Amounts that repeat are round ones.
        is_round = np.mean(values % 5 == 0) > 0.8 or np.gcd.reduce(values.astype(np.int64)) > 2
        return bool(values.size > MOST_LEVELS and np.median(self.counts) >= 3 and not is_round)

    @cached_property
    def has_thin_tail(self) -> bool:
        """Whether its numbers thin out toward the top, as ages and counts do and codes do not."""
        _, counts = np.unique(self.present, return_counts=True)
        if counts.size < 5:
            return False
        # Neighbouring values of a measure are about as common; those of a code need not be.
        peak = int(counts.argmax())
        against_the_slope = np.r_[-np.diff(counts[: peak + 1]), np.diff(counts[peak:])]
        noise = 3 * np.sqrt(counts[:-1] + counts[1:])
        is_smooth = np.mean(against_the_slope > noise) < 0.1
        top = counts[-max(1, counts.size // 10) :]
        return bool(is_smooth and top.mean() < 0.2 * counts.max())

    @cached_property
    def comes_in_runs(self) -> bool:
        """Whether rows with the same value stand together, as a file's areas mostly do."""
        if len(self.values) < FEWEST_FOR_SHAPE or len(self.counts) < 2:
            return False
        by_chance = 1 - np.sum((self.counts / self.counts.sum()) ** 2)
        runs = 1 + np.count_nonzero(np.diff(self.codes))
        # In a file of persons whatever describes the household comes in runs too, but short ones.
        are_long = runs <= max(2 * len(self.counts), len(self.values) / 8)
        return bool(are_long and runs < 0.6 * by_chance * len(self.values))

    @cached_property
    def keys(self) -> list[frozenset[str]]:
        """Each distinct value's spellings by the rule for labels: itself, its code or its label."""
        twins = {label_key(code): label_key(text) for code, text in self.labels.items()}
        twins |= {text: code for code, text in twins.items()}
        own = set(map(label_key, self.seen or self._factorized[1]))
        return [frozenset((key, twins.get(key, key))) for key in own]

    @cached_property
    def _all_keys(self) -> frozenset[str]:
        return frozenset().union(*self.keys)

    def found_in(self, other: "Column") -> int:
        """How many of its distinct values the other column has."""
        return sum(not other._all_keys.isdisjoint(spellings) for spellings in self.keys)

    def share_in(self, other: "Column") -> float:
        """The same, as a share."""
        return self.found_in(other) / max(len(self.keys), 1)

    def is_constant_within(self, groups: IntArray) -> bool:
        """Whether each group of rows has one value of it."""
        return group_count(joint_codes([groups, self.codes])) == group_count(groups)


def joint_codes(codes: Sequence[IntArray]) -> IntArray:
    """Numbers the combinations of several columns' codes. A missing value counts as one more."""
    return combine([part + 1 for part in codes])[0]


def group_count(groups: IntArray) -> int:
    """How many groups these codes stand for."""
    return len(pd.unique(groups))


@dataclass(frozen=True)
class Table:
    """A file's columns.

    Attributes:
        columns: By name, in the file's order.
        rows: How many were read, which is more than the columns hold if those are a sample.
        is_complete: Whether those are all of the file's.
    """

    columns: Mapping[str, Column]
    rows: int
    is_complete: bool = True

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Table":
        """From all of a file's rows."""
        columns = {
            name: Column(
                name=name,
                values=frame[name],
                labels=dict(value_labels(frame, name).items()),
                labelled_codes=_is_labelled_category(frame, name),
            )
            for name in frame.columns
        }
        return cls(columns, rows=len(frame))

    def named_like(self, name: str) -> Column | None:
        """The column that a config would find under this name."""
        return self.columns.get(name) or self._by_key.get(column_key(name))

    @cached_property
    def _by_key(self) -> dict[str, Column]:
        return {column_key(name): column for name, column in self.columns.items()}

    def others(self, taken: Collection[str] = ()) -> list[Column]:
        """Its columns, but for these."""
        return [column for name, column in self.columns.items() if name not in taken]

    def groups(self, names: Iterable[str]) -> IntArray:
        """Each row's group, by these columns together."""
        return joint_codes([self.columns[name].codes for name in names])


def _is_labelled_category(frame: pd.DataFrame, name: str) -> bool:
    return pd.api.types.is_numeric_dtype(frame[name]) and holds_labelled_codes(frame, name)


def twin_of(column: Column, census: Table) -> Column | None:
    """The census's column of that name, unless its values show it to be another variable.

    Names such as v1 and v2 say nothing, and may be given out anew in each file.
    """
    twin = census.named_like(column.name)
    if twin is None or not twin.counts.size or not column.counts.size:
        return None
    if column.is_text or twin.is_text:
        return twin if column.found_in(twin) else None
    if column.is_flag != twin.is_flag and min(column.distinct, twin.distinct) > 1:
        return None
    low, high = np.quantile(column.present, [0.05, 0.95])
    their_low, their_high = np.quantile(twin.present, [0.05, 0.95])
    if not census.is_complete and column.is_whole and twin.is_whole:
        # The part of a sorted census that was read has only part of the range of its codes.
        low, high = column.present.min(), column.present.max()
    return twin if low <= their_high and their_low <= high else None

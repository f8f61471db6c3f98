"""A census as blocks of whole domains, wherever they are kept.

Estimators say what they need (`Needs`) and get a `Census`. This module makes one from a DataFrame;
the flow makes one on disk, with the same checks and the same rows in the same order.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sae_core.arrays import FloatArray, IntArray, stable_order
from sae_core.data.columns import (
    as_table,
    is_plain_integer,
    missing_rows,
    numbers,
    report_dropped,
    rows_named,
    source_of,
    value_labels,
    weights_of,
)
from sae_core.data.labels import Labels, encode, identifier_keys, warn_of_twins
from sae_core.data.value_labels import CodeLabels, require_same_codes
from sae_core.errors import DataError, listing, suggestion, warn
from sae_core.formulas.model_matrix import Design

# An array per field. The field decides the type: codes of labels, numbers or hashed identifiers.
Rows: TypeAlias = dict[str, NDArray[Any]]

# The brackets keep these fields apart from the user's own columns.
DOMAIN = "(domain)"
# A row's number within its domain, which keys its random draws.
SERIAL = "(serial)"
IDENTIFIER = "(identifier)"
COUNT = "(count)"
EVERYONE = "(all)"
BLOCK_ROWS = 500_000
LARGEST_WHOLE_DOMAIN = 250_000
# Small domains are simulated draw by draw, so a row of theirs costs as much as this many others;
# but no such domain costs more than one of `SMALL_DOMAIN_LOAD` rows.
SMALL_ROW_LOAD = 10
SMALL_DOMAIN_LOAD = 500


def label_field(*columns: str) -> str:
    """The field of a block that holds the codes of these columns' labels."""
    return f"(labels {' / '.join(map(str, columns))})"


@dataclass(frozen=True)
class Needs:
    """The columns that an estimator reads from the census.

    Attributes:
        domain: The columns that name a domain together.
        labels: Further sets of columns to read as labels; () stands for the whole country.
        numbers: Columns of finite numbers.
        positive: Columns of numbers above 0, such as weights.
        identifier: The column that names each household.
        na_rm: Whether to drop rows with a missing value, instead of refusing them.
        counts: The column of households per row.
    """

    domain: tuple[str, ...]
    labels: tuple[tuple[str, ...], ...] = ()
    numbers: tuple[str, ...] = ()
    positive: tuple[str, ...] = ()
    identifier: str | None = None
    na_rm: bool = False
    counts: str | None = None

    @property
    def label_fields(self) -> dict[str, tuple[str, ...]]:
        """The columns behind each field of codes."""
        return {DOMAIN: self.domain} | {label_field(*names): names for names in self.labels}

    @property
    def field_types(self) -> dict[str, type[np.number[Any]]]:
        """Each field of a block, and the type in which it is loaded."""
        types: dict[str, type[np.number[Any]]] = {COUNT: np.int64} if self.counts else {}
        types |= dict.fromkeys((*self.numbers, *self.positive), np.float64)
        types |= dict.fromkeys(self.label_fields, np.int32)
        if self.identifier is not None:
            types[IDENTIFIER] = np.uint64
        return types | {SERIAL: np.int32}

    @property
    def number_columns(self) -> list[str]:
        """The columns read as numbers."""
        counts = [self.counts] if self.counts else []
        return list(dict.fromkeys((*self.numbers, *self.positive, *counts)))

    @property
    def text_columns(self) -> list[str]:
        """The columns read as labels."""
        names = [name for columns in self.label_fields.values() for name in columns]
        identifier = [self.identifier] if self.identifier else []
        return list(dict.fromkeys([*names, *identifier]))


class Part(Protocol):
    """A block's rows, not yet loaded: by domain, and within one in their input order."""

    def load(self, fields: Iterable[str] | None = None) -> Rows:
        """These fields, or all, as arrays."""


Router: TypeAlias = Callable[[Rows], Sequence[IntArray]]


class Shelf(Protocol):
    """Where a census keeps its blocks."""

    def regroup(self, parts: Sequence[Part], router: Router, count: int) -> Sequence[Part]:
        """Copy rows to `count` new blocks. Each of the router's arrays gives a row's, or -1."""


@dataclass(frozen=True)
class Census:
    """Checked census rows. Labels are stored as positions among `labels[field]`.

    A `derived` variable has a value for each label of a field. `is_region` says that the rows are one
    region's, so that labels which they lack may be another's. `code_labels` has the value labels of the
    columns that are read as numbers.
    """

    source: str
    labels: Mapping[str, Labels]
    sizes: IntArray
    parts: Sequence[Part]
    shelf: Shelf
    block_rows: int
    derived: Mapping[str, tuple[str, FloatArray]] = field(default_factory=dict)
    is_region: bool = False
    code_labels: Mapping[str, CodeLabels] = field(default_factory=dict)

    @property
    def domains(self) -> Labels:
        """The domains, in the order of `sizes`."""
        return self.labels[DOMAIN]


@runtime_checkable
class CensusSource(Protocol):
    """A census that is not a DataFrame, such as the flow's files."""

    def open_census(self, needs: Needs) -> Census:
        """Check the rows, and partition them by domain."""


@runtime_checkable
class RegionSource(Protocol):
    """A census source that may be of one region. `country` then has all regions' rows."""

    @property
    def country(self) -> CensusSource | None: ...


class CheckedRows(NamedTuple):
    """The needed fields of a table, the labels behind each field of codes, and the rows dropped."""

    rows: Rows
    labels: dict[str, Labels]
    dropped: int


def checked_rows(table: pd.DataFrame, needs: Needs, *, compact: bool = False) -> CheckedRows:
    """Check a table, or a chunk of one. The codes are positions among its own labels.

    `compact` is for rows on their way to a store: labels come in any order, and a column of integers
    keeps its type.
    """
    missing = missing_rows(table, [*needs.text_columns, *needs.number_columns], na_rm=needs.na_rm)
    if missing.any():
        table = table[~missing]
    rows: Rows = {}
    if needs.counts is not None:
        counts = household_counts(table, needs.counts)
        # An empty cell holds no one, so neither its domain nor its categories need exist.
        table = table[counts > 0]
        rows[COUNT] = counts[counts > 0]
    kinds = table.dtypes
    for name in needs.numbers:
        is_kept = compact and is_plain_integer(kinds[name]) and not value_labels(table, name)
        rows[name] = table[name].to_numpy() if is_kept else numbers(table, name)
    rows |= {name: weights_of(table, name, allow_zero=False) for name in needs.positive}
    # Several fields may have the same columns, which are then encoded once.
    coded = {
        names: encode(table, names, sort=not compact)
        for names in set(needs.label_fields.values())
        if names
    }
    coded[()] = (
        np.zeros(len(table), dtype=np.int64),
        Labels.of([EVERYONE], column=EVERYONE, source=""),
    )
    labels = {}
    for name, columns in needs.label_fields.items():
        codes, labels[name] = coded[columns]
        rows[name] = codes.astype(np.int32)
    if needs.identifier is not None:
        rows[IDENTIFIER] = identifier_keys(table[needs.identifier])
    return CheckedRows(rows=rows, labels=labels, dropped=int(missing.sum()))


def household_counts(table: pd.DataFrame, name: str) -> IntArray:
    """The households in each cell."""
    counts = numbers(table, name)
    if (wrong := (counts < 0) | (counts != np.rint(counts))).any():
        raise DataError(
            f"{source_of(table)}: the count {name!r} is negative or no whole number in "
            f"{rows_named(table, wrong)}. Correct it; a census sample's expansion weights are "
            "pop_weights."
        )
    return counts.astype(np.int64)


def block_bounds(sizes: IntArray, block_rows: int, *, split: bool = True) -> IntArray:
    """Where blocks start, among rows in domain order. Only a very large domain is split."""
    loads = np.maximum(sizes, np.minimum(SMALL_ROW_LOAD * sizes, SMALL_DOMAIN_LOAD))
    # A census that barely exceeds a whole number of blocks gets no further one.
    block_count = max(np.ceil(loads.sum() / block_rows - 0.05), 1)
    even_load = loads.sum() / block_count
    bounds = [0]
    position = 0
    block_load = 0
    for size, load in zip(sizes.tolist(), loads.tolist(), strict=True):
        would_overflow = block_load > 0 and block_load + load > 1.2 * block_rows
        if block_load >= even_load or would_overflow:
            bounds.append(position)
            block_load = 0
        if split and size > max(LARGEST_WHOLE_DOMAIN, block_rows):
            pieces = math.ceil(size / block_rows)
            bounds += [position + size * k // pieces for k in range(1, pieces)]
        position += size
        block_load += load
    return np.array([*bounds, position])


def in_block_order(rows: Rows) -> Rows:
    """Rows by domain, and within one in their input order."""
    # One key of 64 bits sorts faster than two of 32.
    order = np.argsort(rows[DOMAIN].astype(np.int64) << 32 | rows[SERIAL])
    return {name: values[order] for name, values in rows.items()}


def routed(rows: Rows, destinations: Sequence[IntArray]) -> Iterable[tuple[int, Rows]]:
    """The rows bound for each block."""
    for destination in destinations:
        # The sort takes no negative codes, and -1 marks a row that goes nowhere.
        order = stable_order(destination + 1)
        blocks, starts = np.unique(destination[order], return_index=True)
        for block, chosen in zip(blocks.tolist(), np.split(order, starts[1:]), strict=False):
            if block >= 0:
                yield block, {name: values[chosen] for name, values in rows.items()}


@dataclass(frozen=True)
class _HeldPart:
    """A view of the table's own arrays, so that the census is not held twice.

    `chosen` picks the block's rows from `rows`. The fields in `own` hold the block's rows only.
    """

    rows: Rows
    chosen: IntArray | slice
    own: Rows = field(default_factory=dict)

    def load(self, fields: Iterable[str] | None = None) -> Rows:
        names = [*self.rows, *self.own] if fields is None else fields
        # A view of a DataFrame's column is read-only, and kernels take only writable arrays.
        return {
            name: self.own[name]
            if name in self.own
            else np.require(self.rows[name][self.chosen], requirements=["C", "W"])
            for name in names
        }

    def __reduce__(self) -> tuple[type["_HeldPart"], tuple[Rows, slice]]:
        # A worker is sent the block's own rows, and not the whole table that they are a view of.
        return _HeldPart, (self.load(), slice(None))


class _Memory:
    """The shelf of a census that came as a DataFrame."""

    def regroup(self, parts: Sequence[Part], router: Router, count: int) -> Sequence[Part]:
        pieces: list[list[Rows]] = [[] for _ in range(count)]
        for part in parts:
            rows = part.load()
            for block, piece in routed(rows, router(rows)):
                pieces[block].append(piece)
        return [_HeldPart(joined(block), slice(None)) for block in pieces]


def joined(pieces: Sequence[Rows]) -> Rows:
    """Several sets of rows as one."""
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def as_census(data: object, needs: Needs, block_rows: int = BLOCK_ROWS) -> Census:
    """Check and partition the argument `pop_data`."""
    if not isinstance(data, pd.DataFrame) and isinstance(data, CensusSource):
        return data.open_census(needs)
    table = as_table(data, "pop_data")
    rows, labels, dropped = checked_rows(table, needs)
    report_dropped(source_of(table), dropped, len(table))
    if not rows[DOMAIN].size:
        raise DataError(f"{source_of(table)}: every count in {needs.counts!r} is 0.")
    warn_of_twins(labels[DOMAIN])
    sizes = np.bincount(rows[DOMAIN])
    # Many censuses come in the order of their domains, and their blocks are then views.
    is_in_order = bool((rows[DOMAIN][1:] >= rows[DOMAIN][:-1]).all())
    order = None if is_in_order else stable_order(rows[DOMAIN])
    serial = (np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)).astype(np.int32)
    parts = [
        _HeldPart(
            rows=rows,
            chosen=slice(start, stop) if order is None else order[start:stop],
            own={SERIAL: serial[start:stop]},
        )
        for start, stop in itertools.pairwise(block_bounds(sizes, block_rows))
    ]
    return Census(
        source=source_of(table),
        labels=labels,
        sizes=sizes,
        parts=parts,
        shelf=_Memory(),
        block_rows=block_rows,
        code_labels={name: value_labels(table, name) for name in needs.numbers},
    )


def warn_of_unused_categories(survey: Labels, in_census: IntArray) -> None:
    """A misspelt category takes its rows away from the real one's coefficient."""
    unused = np.setdiff1d(np.arange(len(survey)), in_census).tolist()
    if unused:
        names = [survey.name_of(k) for k in unused]
        near_miss = suggestion(names[0], map(survey.name_of, in_census.tolist()))
        warn(
            f"{survey.source!s}: {survey.column!r} has {listing(names)}, which the census lacks."
            f"{near_miss} Those rows get a coefficient that no census row uses; if they belong to "
            "another category, correct them."
        )


@dataclass(frozen=True)
class CensusDesign:
    """A survey's design, matched to the census's categories.

    For each categorical variable, `levels` gives the design's level of each of the census's labels.
    """

    design: Design
    levels: Mapping[str, IntArray]
    source: str
    derived: Mapping[str, tuple[str, FloatArray]]

    @classmethod
    def of(cls, design: Design, census: Census) -> "CensusDesign":
        """Refuses a census category that the survey lacks."""
        levels = {
            name: design.levels_of(name, census.labels[label_field(name)])
            for name in design.categories
        }
        for name, labels in design.code_labels.items():
            require_same_codes(name, labels, census.code_labels.get(name, {}))
        if not census.is_region:
            for name, in_census in levels.items():
                warn_of_unused_categories(design.categories[name], in_census)
        return cls(design=design, levels=levels, source=census.source, derived=census.derived)

    @property
    def fields(self) -> list[str]:
        """The fields that `matrix` reads."""
        fields = []
        for name in self.design.numeric:
            if name in self.derived:
                # It is not stored, but looked up by the codes of its groups.
                group_field, _ = self.derived[name]
                fields.append(group_field)
            else:
                fields.append(name)
        return [*fields, *map(label_field, self.levels)]

    def matrix(self, rows: Rows) -> FloatArray:
        """The design matrix of a block."""
        codes = {name: level[rows[label_field(name)]] for name, level in self.levels.items()}
        values = rows | {
            name: means[rows[group_field]] for name, (group_field, means) in self.derived.items()
        }
        return self.design.assemble(values, codes, rows[DOMAIN].size, self.source)

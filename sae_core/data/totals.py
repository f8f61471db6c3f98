"""Counts and sums of a census by cell: all that most estimators need from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.census import DOMAIN, Census, CensusDesign, Part
from sae_core.data.labels import combine
from sae_core.errors import DataError, listing
from sae_core.parallel import spread


@dataclass(frozen=True)
class Cells:
    """A row per combination of the domain and other labels that occurs, in sorted order.

    `sums` has a column per summed field, then one per column of the design; all are weighted.
    """

    codes: Mapping[str, IntArray]
    rows: IntArray
    weight: FloatArray
    squared_weight: FloatArray
    unequal: FloatArray
    sums: FloatArray


@dataclass(frozen=True)
class _Request:
    by: tuple[str, ...]
    weights: str | None
    sums: tuple[str, ...]
    design: CensusDesign | None


def _totals(codes: Sequence[IntArray], values: Sequence[FloatArray]) -> tuple[IntArray, FloatArray]:
    cell, example = combine(codes)
    sums = [np.bincount(cell, column, example.size) for column in values]
    return np.array([x[example] for x in codes], dtype=np.int64), np.array(sums)


def _block_totals(part: Part, request: _Request) -> tuple[IntArray, FloatArray]:
    more = request.design.fields if request.design else []
    rows = part.load({*request.by, *request.sums, *more, *filter(None, [request.weights])})
    ones = np.ones(rows[DOMAIN].size)
    w = rows[request.weights] if request.weights else ones
    values = [ones, w, w * w, w != 1, *(w * rows[name] for name in request.sums)]
    if request.design:
        values += list(w * request.design.matrix(rows).T)
    return _totals([rows[name] for name in request.by], values)


def cell_totals(
    census: Census,
    by: Sequence[str] = (),
    *,
    weights: str | None = None,
    sums: Sequence[str] = (),
    design: CensusDesign | None = None,
) -> Cells:
    """Add the census up by domain and by the fields `by`, a block at a time."""
    request = _Request(tuple(dict.fromkeys([DOMAIN, *by])), weights, tuple(sums), design)
    if len(request.by) == 1 and not (weights or sums or design):
        size = census.sizes.astype(float)
        every = np.arange(census.sizes.size)
        return Cells({DOMAIN: every}, census.sizes, size, size, 0 * size, np.empty((size.size, 0)))
    parts = list(spread(_block_totals, census.parts, request, "aggregate"))
    codes, totals = _totals(*(list(np.hstack(side)) for side in zip(*parts, strict=True)))
    rows, weight, squares, unequal = totals[:4]
    by_field = dict(zip(request.by, codes, strict=True))
    return Cells(by_field, rows.astype(np.int64), weight, squares, unequal, totals[4:].T)


def parents_of(cells: Cells, census: Census, field: str) -> IntArray:
    """The group of a field in which each domain lies; refused if a domain lies in several."""
    first = combine([cells.codes[DOMAIN], cells.codes[field]])[1]
    if (split := np.bincount(cells.codes[DOMAIN][first]) > 1).any():
        raise DataError(
            f"{census.source}: {listing(census.domains.values[split])} lie in more than one "
            f"{census.labels[field].column!r}. Each domain must lie in one."
        )
    return cells.codes[field][first]

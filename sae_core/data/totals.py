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

    Attributes:
        codes: For each field of labels, the cell's code.
        rows: Its number of census rows.
        weight: The sum of their weights.
        squared_weight: The sum of the weights' squares.
        unequal: Its number of rows whose weight is not 1.
        sums: A column per summed field, then one per column of the design; all are weighted.
    """

    codes: Mapping[str, IntArray]
    rows: IntArray
    weight: FloatArray
    squared_weight: FloatArray
    unequal: FloatArray
    sums: FloatArray

    def means_by(self, field: str) -> FloatArray:
        """The weighted means of the columns of `sums`: a row for each label of one of the fields."""
        places = self.codes[field]
        sums = [np.bincount(places, column) for column in self.sums.T]
        return np.transpose(sums / np.bincount(places, self.weight))


@dataclass(frozen=True)
class _Request:
    by: tuple[str, ...]
    weights: str | None
    sums: tuple[str, ...]
    design: CensusDesign | None


@dataclass(frozen=True)
class _Totals:
    """Both have a column per cell: `codes` a row per field, and `sums` a row per summed quantity."""

    codes: IntArray
    sums: FloatArray


def _totals(codes: Sequence[IntArray], values: Sequence[FloatArray]) -> _Totals:
    cell, example = combine(codes)
    return _Totals(
        codes=np.array([field[example] for field in codes], dtype=np.int64),
        sums=np.array([np.bincount(cell, column, example.size) for column in values]),
    )


def _block_totals(part: Part, request: _Request) -> _Totals:
    fields = {*request.by, *request.sums}
    if request.design:
        fields.update(request.design.fields)
    if request.weights:
        fields.add(request.weights)
    rows = part.load(fields)
    ones = np.ones(rows[DOMAIN].size)
    weights = rows[request.weights] if request.weights else ones
    # In the order of the fields of `Cells`.
    values = [ones, weights, weights * weights, weights != 1]
    values += [weights * rows[name] for name in request.sums]
    if request.design:
        values += list(weights * request.design.matrix(rows).T)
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
    request = _Request(
        by=tuple(dict.fromkeys([DOMAIN, *by])), weights=weights, sums=tuple(sums), design=design
    )
    if len(request.by) == 1 and not (weights or sums or design):
        return _domain_counts(census)
    blocks = list(spread(_block_totals, census.parts, request, "aggregate"))
    # A very large domain is split over blocks, so a cell may have come from several.
    totals = _totals(
        list(np.hstack([block.codes for block in blocks])),
        list(np.hstack([block.sums for block in blocks])),
    )
    rows, weight, squared_weight, unequal = totals.sums[:4]
    return Cells(
        codes=dict(zip(request.by, totals.codes, strict=True)),
        rows=rows.astype(np.int64),
        weight=weight,
        squared_weight=squared_weight,
        unequal=unequal,
        sums=totals.sums[4:].T,
    )


def _domain_counts(census: Census) -> Cells:
    """The census knows its domains' sizes, so no block need be loaded for them."""
    sizes = census.sizes.astype(float)
    return Cells(
        codes={DOMAIN: np.arange(sizes.size)},
        rows=census.sizes,
        weight=sizes,
        squared_weight=sizes,
        unequal=np.zeros(sizes.size),
        sums=np.empty((sizes.size, 0)),
    )


def parents_of(cells: Cells, census: Census, field: str) -> IntArray:
    """The group of a field in which each domain lies; refused if a domain lies in several."""
    first = combine([cells.codes[DOMAIN], cells.codes[field]])[1]
    if (split := np.bincount(cells.codes[DOMAIN][first]) > 1).any():
        raise DataError(
            f"{census.source}: {listing(census.domains.values[split])} lie in more than one "
            f"{census.labels[field].column!r}. Each domain must lie in one."
        )
    return cells.codes[field][first]

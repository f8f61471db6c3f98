"""A census of cells with counts, read as the households that it stands for.

The cells stay as they are stored. A block lists its households only when it is loaded, each with the
number in its domain that it would have had in a full list: so it gets the same random draws too.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from sae_core.arrays import IntArray
from sae_core.data.census import COUNT, DOMAIN, SERIAL, Census, Part, Rows, block_bounds, joined
from sae_core.parallel import spread


@dataclass(frozen=True)
class _Stretch:
    """The households from `start` to `stop` of a stored part, counted from its first."""

    part: Part
    start: int
    stop: int

    def load(self, fields: set[str] | None) -> Rows:
        # The stored serials number cells, not households, so `_ListedPart` makes its own.
        cells = self.part.load(None if fields is None else (fields - {SERIAL}) | {DOMAIN, COUNT})
        # Clipping the running count takes a part of the cell at each end, and none of those beyond.
        ends = np.cumsum(cells.pop(COUNT)).clip(self.start, self.stop)
        taken = np.diff(ends, prepend=self.start)
        return {name: np.repeat(values, taken) for name, values in cells.items()}


@dataclass(frozen=True)
class _ListedPart:
    """`first_serial` is above 0 where the block starts in the middle of a domain."""

    stretches: tuple[_Stretch, ...]
    first_serial: int

    def load(self, fields: Iterable[str] | None = None) -> Rows:
        wanted = None if fields is None else set(fields)
        rows = joined([stretch.load(wanted) for stretch in self.stretches])
        if wanted is None or SERIAL in wanted:
            domains = rows[DOMAIN]
            serials = np.arange(domains.size) - np.searchsorted(domains, domains)
            serials[domains == domains[0]] += self.first_serial
            rows[SERIAL] = serials.astype(np.int32)
        return rows


def _households(part: Part, _: None) -> tuple[IntArray, IntArray]:
    """The part's domains, and its households in each."""
    cells = part.load([DOMAIN, COUNT])
    domains, starts = np.unique(cells[DOMAIN], return_index=True)
    return domains, np.add.reduceat(cells[COUNT], starts)


def listed_singly(cells: Census) -> Census:
    """The census with a row per household, in blocks of the usual size."""
    sizes = np.zeros(cells.sizes.size, dtype=np.int64)
    # Places in the full list of households, which is never made.
    part_starts = [0]
    for domains, households in spread(_households, cells.parts, None, "count"):
        sizes[domains] += households
        part_starts.append(part_starts[-1] + int(households.sum()))
    domain_starts = np.cumsum(sizes) - sizes
    parts = []
    for start, stop in itertools.pairwise(block_bounds(sizes, cells.block_rows).tolist()):
        first = int(np.searchsorted(part_starts, start, "right")) - 1
        after_last = int(np.searchsorted(part_starts, stop))
        stretches = tuple(
            _Stretch(
                part=cells.parts[k],
                start=max(start - part_starts[k], 0),
                stop=stop - part_starts[k],
            )
            for k in range(first, after_last)
        )
        domain = np.searchsorted(domain_starts, start, "right") - 1
        parts.append(_ListedPart(stretches, first_serial=start - int(domain_starts[domain])))
    return replace(cells, sizes=sizes, parts=parts)

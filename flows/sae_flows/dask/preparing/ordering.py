"""Back from buckets to one order, that of some keys: sorted runs, merged a range of keys at a time.

A row's draws depend on its place, so the order must not come from how the work was cut.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from sae_core.arrays import IntArray
from sae_core.preparation.collapsing import in_one_spelling, sorted_by
from sae_core.preparation.frames import Column, Frame, stacked_frames
from sae_core.preparation.keys import Ranks
from sae_flows.dask.preparing.spills import Layout, Spill, SpillPart, write

# A range reads a batch too many of each run, so batches are small beside a range.
BATCHES_PER_RANGE = 256
FEWEST_BATCH_ROWS = 32


@dataclass(frozen=True)
class SortedRun:
    """Rows in the order of their keys. `marks` has the keys of each batch's first row."""

    spill: Spill
    marks: Frame


def _rows_per_batch(batch_rows: int) -> int:
    return max(batch_rows // BATCHES_PER_RANGE, FEWEST_BATCH_ROWS)


def write_sorted(url: str, frame: Frame, keys: Sequence[str], batch_rows: int) -> SortedRun:
    """Sort rows, and write them as a run."""
    frame = sorted_by(frame, keys)
    starts = np.arange(0, len(frame), _rows_per_batch(batch_rows))
    return SortedRun(write(url, frame, np.append(starts, len(frame))), _few(frame, keys, starts))


def _few(frame: Frame, keys: Sequence[str], positions: IntArray) -> Frame:
    """The keys of a few rows, without the texts of all the others."""
    few = frame.select(keys).take(positions)
    texts = {name: x.cells.dictionary_decode() for name, x in few.columns.items() if x.is_text}
    return few.with_columns({name: Column.of(cells) for name, cells in texts.items()})


@dataclass(frozen=True)
class KeyRange:
    """The rows from one key up to another.

    Attributes:
        parts: The batches that may hold some.
        limits: The keys at which it starts and before which it stops, as far as it has either.
        is_first: Whether it has no start.
        is_last: Whether it has no stop.
    """

    parts: list[SpillPart]
    limits: Frame
    is_first: bool
    is_last: bool

    def frames(self, layout: Layout, file_starts: IntArray) -> Iterator[Frame]:
        """Its rows in their order."""
        keys = list(self.limits.columns)
        frame = layout.whole(self.parts)
        frame = in_one_spelling(frame, list(frame.columns), file_starts)
        both = stacked_frames([frame.select(keys), self.limits]) if len(self.limits) else frame
        ranks = Ranks.of([both.columns[name] for name in keys])
        own, limits = np.split(ranks.by_key, [len(frame)])
        is_inside = np.ones(len(frame), dtype=bool)
        if not self.is_first:
            is_inside &= own >= limits[0]
        if not self.is_last:
            is_inside &= own < limits[-1]
        inside = np.flatnonzero(is_inside)
        # A stable sort merges runs that are sorted already.
        yield frame.take(inside[np.argsort(ranks.exact[inside], kind="stable")])


def key_ranges(runs: Sequence[SortedRun], batch_rows: int) -> list[KeyRange]:
    """Ranges of about `batch_rows` that have each of the runs' rows once."""
    if not runs:
        return []
    marks = stacked_frames([run.marks for run in runs])
    marks = replace(marks, rows=np.zeros(len(marks), dtype=np.int64))
    ranks = Ranks.of(list(marks.columns.values())).by_key
    of_runs = np.split(ranks, np.cumsum([len(run.marks) for run in runs])[:-1])
    batches_per_range = max(batch_rows // _rows_per_batch(batch_rows), 1)
    distinct = np.unique(ranks, return_index=True)[1]
    cuts: list[int | None] = distinct[batches_per_range::batches_per_range].tolist()
    ranges = []
    for start, stop in pairwise([None, *cuts, None]):
        parts = []
        for run, own in zip(runs, of_runs, strict=True):
            # The batch before the first that starts within the range may reach into it.
            first = 0 if start is None else max(int(np.searchsorted(own, ranks[start])) - 1, 0)
            end = own.size if stop is None else int(np.searchsorted(own, ranks[stop]))
            if first < end:
                parts.append(run.spill.part(range(first, end)))
        limits = np.array([x for x in (start, stop) if x is not None], dtype=np.int64)
        ranges.append(
            KeyRange(
                parts=parts,
                limits=_few(marks, list(marks.columns), limits),
                is_first=start is None,
                is_last=stop is None,
            )
        )
    return ranges

"""From the checked pieces of a census to blocks of whole domains.

The driver, which sees only labels and counts, fixes the place that every spilled row has in the
census, were that sorted by domain. Each block's task then fetches its rows, and has none to sort.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from sae_core.arrays import CodeArray, IntArray
from sae_core.data.census import BLOCK_ROWS, DOMAIN, SERIAL, Needs, block_bounds
from sae_core.data.columns import report_dropped
from sae_core.data.labels import Labels, common_spellings, warn_of_twins
from sae_core.errors import DataError
from sae_core.parallel import spread
from sae_flows.dask.blocks import StoredPart, narrowed
from sae_flows.dask.checking import CheckedPiece, places_among
from sae_flows.dask.receipts import spread_once
from sae_flows.dask.shuffling import Records, Spill, as_bytes, block_url, columns_of

# A small census is still cut for several workers, but not so fine that tasks cost more than work.
FEWEST_BLOCKS = 8
FEWEST_BLOCK_ROWS = 50_000
# Each worker holds every piece's tables of codes, unless they take more than this together.
MOST_CODE_BYTES = 32 * 2**20


@dataclass(frozen=True)
class UnitedLabels:
    """The census's labels in one spelling, and for each piece the codes of its own among them."""

    labels: Labels
    codes: list[CodeArray]


def unite_labels(pieces: Sequence[CheckedPiece], name: str, source: str) -> UnitedLabels:
    """Join the pieces' labels of one field.

    Two files may spell one label as '007' and '7'. Two spellings within a file are two labels.
    """
    by_piece = [piece.labels[name] for piece in pieces]
    distinct, places = by_piece[0].texts[:0], []
    for own in by_piece:
        distinct, found = places_among(distinct, own.texts)
        places.append(found)
    texts = distinct.to_pylist()
    # First as if each label had a file to itself. That finds the few that have a twin, and only
    # those need be looked up file by file.
    spelling = common_spellings([[text] for text in texts])
    twins = {twin for text, best in spelling.items() if text != best for twin in (text, best)}
    if twins:
        is_twin = np.array([text in twins for text in texts])
        by_file: dict[str, set[str]] = {}
        for piece, found in zip(pieces, places, strict=True):
            by_file.setdefault(piece.file, set()).update(texts[k] for k in found[is_twin[found]])
        spelling |= common_spellings(list(by_file.values()))
    respelt = Labels(
        values=pd.Index([spelling[text] for text in texts]),
        column=by_piece[0].column,
        source=source,
        aliases={text: names for own in by_piece for text, names in own.aliases.items()},
    )
    united = Labels.union([respelt], source)
    codes = narrowed(united.values.get_indexer(respelt.values))
    return UnitedLabels(united, [codes[found] for found in places])


@dataclass(frozen=True)
class _CodedSpill:
    """A spill, and by field the census's code for each of the labels that its rows still have."""

    spill: Spill
    codes: dict[str, CodeArray]

    @property
    def record(self) -> np.dtype[np.void]:
        """That of its rows, with room for the census's codes."""
        own = self.spill.record
        return _common([own, np.dtype([(name, x.dtype) for name, x in self.codes.items()])])

    def read(self, start: int, stop: int, record: np.dtype[np.void]) -> Records:
        """A range of its rows with the census's codes, as records of a type that holds them."""
        stored = self.spill.read(start, stop)
        if stored.dtype == record:
            records = as_bytes(stored).copy().view(record)
        else:
            records = np.empty(stored.size, record)
            for name in record.names or ():
                records[name] = stored[name]
        for name, codes in self.codes.items():
            records[name] = codes.take(stored[name])
        return records


def _common(records: Sequence[np.dtype[np.void]]) -> np.dtype[np.void]:
    """The first one's fields, each in a type that holds those of all that have it."""
    distinct = list(dict.fromkeys(records))
    return np.dtype(
        [
            (name, np.result_type(*(own[name] for own in distinct if name in (own.names or ()))))
            for name in records[0].names or ()
        ]
    )


def _recode(task: tuple[_CodedSpill, int], _: None) -> _CodedSpill:
    coded, rows = task
    records = coded.read(0, rows, coded.record)
    return _CodedSpill(Spill.write(f"{coded.spill.file.url}-coded", records, np.arange(rows)), {})


@dataclass(frozen=True)
class _Runs:
    """Consecutive runs of one spill, each of one domain.

    Attributes:
        spill: Its number.
        first_row: Where the first run starts in it.
        places: Where each run starts in the sorted census.
        sizes: Each run's rows.
    """

    spill: int
    first_row: int
    places: IntArray
    sizes: CodeArray


@dataclass(frozen=True)
class _BlockToWrite:
    """The rows from `start` to `stop` of the sorted census, and the runs that reach into those."""

    url: str
    start: int
    stop: int
    runs: list[_Runs]


@dataclass(frozen=True)
class _Layout:
    """`domain_starts` says where each domain starts in the sorted census; `types` are the fields'."""

    spills: list[_CodedSpill]
    record: np.dtype[np.void]
    domain_starts: IntArray
    types: Mapping[str, DTypeLike]


def _write_block(block: _BlockToWrite, layout: _Layout) -> StoredPart:
    records = np.empty(block.stop - block.start, layout.record)
    for runs in block.runs:
        # A very large domain is split over blocks, which then take a part of a run.
        starts = np.maximum(runs.places, block.start)
        sizes = np.minimum(runs.places + runs.sizes, block.stop) - starts
        first, count = runs.first_row + int(starts[0] - runs.places[0]), int(sizes.sum())
        own = layout.spills[runs.spill].read(first, first + count, layout.record)
        shifts = starts - block.start - (np.cumsum(sizes) - sizes)
        as_bytes(records).put(np.repeat(shifts, sizes) + np.arange(count), as_bytes(own))
    rows = columns_of(records)
    sizes = np.diff(layout.domain_starts.clip(block.start, block.stop), append=block.stop)
    rows[DOMAIN] = np.repeat(np.arange(sizes.size, dtype=np.int32), sizes)
    # A row's draws are keyed by this number, so it must be what a DataFrame's row would get.
    rows[SERIAL] = np.arange(block.start, block.stop) - np.repeat(layout.domain_starts, sizes)
    return StoredPart.write(block.url, rows, layout.types)


def _blocks_to_write(
    spills: Sequence[tuple[CodeArray, CodeArray]],
    domain_starts: IntArray,
    bounds: IntArray,
    folder: str,
) -> list[_BlockToWrite]:
    """`spills` has the domains and sizes of each one's runs, in the order of the census's rows."""
    blocks = [
        _BlockToWrite(block_url(folder, k), start=int(bounds[k]), stop=int(bounds[k + 1]), runs=[])
        for k in range(bounds.size - 1)
    ]
    next_places = domain_starts.copy()
    for number, (domains, sizes) in enumerate(spills):
        if (domains[1:] <= domains[:-1]).any():
            raise RuntimeError("A piece of the census has sorted its domains in another order.")
        places = next_places[domains]
        next_places[domains] += sizes
        first_rows = np.cumsum(sizes) - sizes
        firsts = np.searchsorted(places + sizes, bounds[:-1], "right")
        after_lasts = np.searchsorted(places, bounds[1:])
        for k in np.flatnonzero(firsts < after_lasts).tolist():
            own = slice(firsts[k], after_lasts[k])
            blocks[k].runs.append(
                _Runs(number, int(first_rows[firsts[k]]), places=places[own], sizes=sizes[own])
            )
    return blocks


@dataclass(frozen=True)
class Partition:
    """A census's labels by field, the rows of each domain, and its blocks of about `block_rows`."""

    labels: dict[str, Labels]
    sizes: IntArray
    blocks: list[StoredPart]
    block_rows: int


def default_block_rows(households: int) -> int:
    """The size of a block, where the config sets none."""
    return min(max(households // FEWEST_BLOCKS, FEWEST_BLOCK_ROWS), BLOCK_ROWS)


def spill_folder(folder: str) -> str:
    """Where a store keeps its spills and receipts, until it is whole."""
    return f"{folder}/spill"


def partition(
    checked: Sequence[CheckedPiece],
    needs: Needs,
    folder: str,
    *,
    source: str,
    region: str | None,
    block_rows: int | None,
) -> Partition:
    """Move the checked rows into blocks under `folder`. `source` and `region` are for messages."""
    pieces = [piece for piece in checked if piece.spills]
    dropped = sum(piece.dropped for piece in checked)
    if not pieces and not dropped:
        where = "" if region is None else f" in {region!r}"
        raise DataError(f"{source} has no rows{where}.")
    rows = [int(own.sizes.sum()) for piece in pieces for own in piece.spills]
    report_dropped(source, dropped, dropped + sum(rows))

    united = {}
    for name in needs.label_fields:
        united[name] = unite_labels(pieces, name, source)
        # Each piece of a shuffled census has nearly every label, which is much for the driver.
        for piece in pieces:
            del piece.labels[name]
    labels = {name: own.labels for name, own in united.items()}
    warn_of_twins(labels[DOMAIN])

    sizes = np.zeros(len(labels[DOMAIN]), dtype=np.int64)
    runs, spills = [], []
    for number, piece in enumerate(pieces):
        codes = {name: own.codes[number] for name, own in united.items()}
        domain_codes = codes.pop(DOMAIN)
        for own in piece.spills:
            runs.append((domain_codes[own.domains], own.sizes))
            spills.append(_CodedSpill(own.spill, codes))
            sizes[domain_codes[own.domains]] += own.sizes
    if (
        sum(x.nbytes for name in set(united) - {DOMAIN} for x in united[name].codes)
        > MOST_CODE_BYTES
    ):
        spills = list(spread(_recode, list(zip(spills, rows, strict=True)), None, "recode"))

    block_rows = block_rows or default_block_rows(sum(piece.households for piece in pieces))
    layout = _Layout(
        spills=spills,
        record=_common([own.record for own in spills]),
        domain_starts=np.cumsum(sizes) - sizes,
        types=needs.field_types,
    )
    wanted = _blocks_to_write(runs, layout.domain_starts, block_bounds(sizes, block_rows), folder)
    blocks = spread_once(
        _write_block, [[x] for x in wanted], layout, "compact", spill_folder(folder)
    )
    return Partition(labels=labels, sizes=sizes, blocks=list(blocks), block_rows=block_rows)

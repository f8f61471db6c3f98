"""From the pieces of a census's files to blocks of whole domains.

Workers check and spill each piece with labels of its own. The driver, which sees only labels and
counts, then fixes every row's block and its number within its domain; workers move the rows there.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sae_core.arrays import IntArray, stable_order
from sae_core.data.census import (
    BLOCK_ROWS,
    COUNT,
    DOMAIN,
    SERIAL,
    Needs,
    Rows,
    block_bounds,
    checked_rows,
    joined,
)
from sae_core.data.columns import report_dropped
from sae_core.data.labels import Labels, common_spellings, warn_of_twins
from sae_core.errors import DataError, recording
from sae_core.files.numerals import Evidence
from sae_core.files.reading import Piece
from sae_core.parallel import spread
from sae_flows.dask.shuffling import Spill, StoredPart, compact, read_batch, spill, write_batches
from sae_flows.storage import filesystem

# A worker writes the rows that it holds once they are this many.
SPILL_ROWS = 500_000
# A small census is still cut for several workers, but not so fine that tasks cost more than work.
FEWEST_BLOCKS = 8
FEWEST_BLOCK_ROWS = 20_000

Codes = NDArray[np.int32]


@dataclass
class CheckedPiece:
    """What a piece held. It grows chunk by chunk on a worker, and goes to the driver without rows.

    Attributes:
        file: The name of the piece's file.
        guesses: How that was read.
        labels: The piece's own labels by field, in the order in which they were met.
        sizes: The rows of each of its domains.
        spills: The files that hold its rows, coded by its own labels.
        dropped: The rows that were left out for a missing value.
        households: Its households, which are more than its rows if those are cells.
        warnings: Those of the checks, for the driver to give.
    """

    file: str
    guesses: Mapping[str, object]
    labels: dict[str, Labels] = field(default_factory=dict)
    sizes: IntArray = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    spills: list[str] = field(default_factory=list)
    dropped: int = 0
    households: int = 0
    warnings: list[str] = field(default_factory=list)

    def adopt(self, rows: Rows, labels: Mapping[str, Labels]) -> Rows:
        """Recode a chunk's rows from its own labels to the piece's, which grow."""
        for name, new in labels.items():
            known = self.labels.setdefault(name, new)
            places = known.values.get_indexer(new.values)
            unseen = places < 0
            places[unseen] = len(known) + np.arange(unseen.sum())
            values = known.values.append(new.values[unseen])
            aliases = {**known.aliases, **new.aliases}
            self.labels[name] = replace(known, values=values, aliases=aliases)
            rows[name] = places.astype(np.int32)[rows[name]]
        sizes = np.bincount(rows[DOMAIN], minlength=len(self.labels[DOMAIN]))
        sizes[: self.sizes.size] += self.sizes
        self.sizes = sizes
        return rows


@dataclass(frozen=True)
class _PieceToCheck:
    """`spill_stem` starts the names of its spill files."""

    piece: Piece
    evidence: Mapping[str, Evidence]
    spill_stem: str


def check_pieces(
    pieces: Sequence[tuple[Piece, Mapping[str, Evidence]]], needs: Needs, folder: str
) -> list[CheckedPiece]:
    """Have workers check each piece's rows, and spill them under `folder`."""
    tasks = [
        _PieceToCheck(piece, evidence, spill_stem=f"{folder}/spill/{number}")
        for number, (piece, evidence) in enumerate(pieces)
    ]
    return list(spread(_check, tasks, needs, "ingest"))


def _check(task: _PieceToCheck, needs: Needs) -> CheckedPiece:
    # The reader adds to the sheet's guesses as it goes, so they are shared and not copied.
    checked = CheckedPiece(file=task.piece.sheet.name, guesses=task.piece.sheet.guesses)
    held: list[Rows] = []

    def flush() -> None:
        url = f"{task.spill_stem}-{len(checked.spills)}"
        write_batches(url, [joined(held)])
        checked.spills.append(url)
        held.clear()

    for chunk in task.piece.chunks(needs.number_columns, needs.text_columns, task.evidence):
        with recording(private=True) as warnings:
            rows, labels, dropped = checked_rows(chunk, needs, sort=False)
        checked.warnings += [x for x in warnings if x not in checked.warnings]
        checked.dropped += dropped
        checked.households += int(rows[COUNT].sum()) if COUNT in rows else rows[DOMAIN].size
        if rows[DOMAIN].size:
            held.append(checked.adopt(rows, {name: _as_text(own) for name, own in labels.items()}))
        if sum(part[DOMAIN].size for part in held) >= SPILL_ROWS:
            flush()
    if held:
        flush()
    return checked


def _as_text(labels: Labels) -> Labels:
    """Pieces are joined by their labels' text, since one file may have numbers and another not."""
    if not pd.api.types.is_numeric_dtype(labels.values):
        return labels
    return replace(labels, values=pd.Index(labels.texts, name=labels.column))


@dataclass(frozen=True)
class UnitedLabels:
    """The census's labels in one spelling, and for each piece the codes of its own among them."""

    labels: Labels
    codes: list[Codes]


def unite_labels(pieces: Sequence[CheckedPiece], name: str, source: str) -> UnitedLabels:
    """Join the pieces' labels of one field.

    Two files may spell one label as '007' and '7'. Two spellings within a file are two labels.
    """
    by_piece = [piece.labels[name] for piece in pieces]
    distinct = by_piece[0].values[:0]
    for labels in by_piece:
        distinct = distinct.append(labels.values[distinct.get_indexer(labels.values) < 0])
    # First as if each label had a file to itself. That finds the few that have a twin, and only
    # those need be looked up file by file.
    spelling = common_spellings([[text] for text in distinct.tolist()])
    twins = {twin for text, best in spelling.items() if text != best for twin in (text, best)}
    if twins:
        by_file: dict[str, set[str]] = {}
        for piece, labels in zip(pieces, by_piece, strict=True):
            by_file.setdefault(piece.file, set()).update(labels.values[labels.values.isin(twins)])
        spelling |= common_spellings(list(by_file.values()))
    respelt = Labels(
        values=pd.Index(list(spelling.values())),
        column=by_piece[0].column,
        source=source,
        aliases={text: names for labels in by_piece for text, names in labels.aliases.items()},
    )
    united = Labels.union([respelt], source)
    texts = pd.Index([spelling[text] for text in distinct.tolist()])
    codes = united.values.get_indexer(texts).astype(np.int32)
    return UnitedLabels(united, [codes[distinct.get_indexer(own.values)] for own in by_piece])


@dataclass(frozen=True)
class _PieceToPlace:
    """A piece's spilled rows, and what the driver has worked out for them.

    Attributes:
        spills: Its files, in the order of its rows.
        codes: By field, the census's code for each of the piece's labels.
        rows_before: For each of the piece's domains, the rows that earlier pieces have of it.
    """

    spills: list[str]
    codes: dict[str, Codes]
    rows_before: Codes


@dataclass(frozen=True)
class _Layout:
    """Where each domain and each block starts, were all of the census's rows sorted by domain."""

    domain_starts: IntArray
    block_bounds: IntArray


def serial_numbers(domains: Codes, rows_before: IntArray) -> Codes:
    """Each row's number within its domain, which starts at that domain's `rows_before`."""
    sizes = np.bincount(domains, minlength=rows_before.size)
    starts = np.cumsum(sizes) - sizes
    # Once sorted by domain, a row's number is its distance from its domain's first row.
    serials = np.empty(domains.size, dtype=np.int32)
    serials[stable_order(domains)] = np.arange(domains.size) + np.repeat(
        rows_before - starts, sizes
    )
    return serials


def _place(piece: _PieceToPlace, layout: _Layout) -> list[Spill]:
    """Number a piece's rows, give them the census's codes, and sort them by their blocks."""
    rows_before = piece.rows_before.astype(np.int64)
    spills = []
    for url in piece.spills:
        rows = read_batch(url)
        # A row's draws are keyed by this number, so it must be what a DataFrame's row would get.
        rows[SERIAL] = serial_numbers(rows[DOMAIN], rows_before)
        rows_before = rows_before + np.bincount(rows[DOMAIN], minlength=rows_before.size)
        rows |= {name: codes[rows[name]] for name, codes in piece.codes.items()}
        positions = layout.domain_starts[rows[DOMAIN]] + rows[SERIAL]
        blocks = np.searchsorted(layout.block_bounds, positions, "right") - 1
        spills.append(spill(f"{url}-placed", rows, [blocks]))
    return spills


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
    report_dropped(source, dropped, dropped + sum(int(piece.sizes.sum()) for piece in pieces))

    united = {}
    for name in needs.label_fields:
        united[name] = unite_labels(pieces, name, source)
        # Each piece of a shuffled census has nearly every label, which is much for the driver.
        for piece in pieces:
            del piece.labels[name]
    labels = {name: own.labels for name, own in united.items()}
    warn_of_twins(labels[DOMAIN])

    sizes = np.zeros(len(labels[DOMAIN]), dtype=np.int64)
    tasks = []
    for number, piece in enumerate(pieces):
        codes = {name: own.codes[number] for name, own in united.items()}
        rows_before = sizes[codes[DOMAIN]].astype(np.int32)
        tasks.append(_PieceToPlace(spills=piece.spills, codes=codes, rows_before=rows_before))
        sizes[codes[DOMAIN]] += piece.sizes

    block_rows = block_rows or default_block_rows(sum(piece.households for piece in pieces))
    bounds = block_bounds(sizes, block_rows)
    layout = _Layout(domain_starts=np.cumsum(sizes) - sizes, block_bounds=bounds)
    placed = [own for spills in spread(_place, tasks, layout, "partition") for own in spills]
    blocks = compact(placed, bounds.size - 1, folder)
    filesystem.remove(f"{folder}/spill")
    return Partition(labels=labels, sizes=sizes, blocks=blocks, block_rows=block_rows)

"""The ingest's first pass: a worker checks a piece of the census, and spills it sorted by domain.

The piece's labels are its own. But it sorts them by the rule by which the census's will be sorted, so
its rows already lie in the order of the blocks, wherever those turn out to start.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sae_core.arrays import CodeArray, stable_order
from sae_core.data.census import COUNT, DOMAIN, Needs, Rows, checked_rows
from sae_core.data.label_order import label_order
from sae_core.data.labels import Labels
from sae_core.errors import recording
from sae_core.files.numerals import Evidence
from sae_core.files.raw_columns import one_array
from sae_core.files.reading import Piece
from sae_flows.dask.blocks import narrowed
from sae_flows.dask.file_state import FileState
from sae_flows.dask.shuffling import Spill, records_of

# A worker spills the rows that it holds once they are this many, or take this much.
SPILL_ROWS = 2_000_000
SPILL_BYTES = 48 * 2**20


def texts_of(labels: Labels) -> pa.Array:
    """Pieces are joined by their labels' text, since one file may have numbers and another not."""
    is_text = labels.values.inferred_type == "string"
    return one_array(pa.array(labels.values if is_text else labels.texts, pa.large_string()))


def places_among(known: pa.Array, texts: pa.Array) -> tuple[pa.Array, CodeArray]:
    """The known texts followed by the new ones among these, and the place of each of these there."""
    places = np.array(pc.index_in(texts, known).fill_null(-1), dtype=np.int32)
    unseen = places < 0
    if unseen.any():
        places[unseen] = len(known) + np.arange(unseen.sum())
        known = pa.concat_arrays([known, texts.filter(unseen)])
    return known, places


@dataclass(frozen=True)
class OwnLabels:
    """A piece's labels of one field, in the order in which they were met. The rest is as in `Labels`."""

    texts: pa.Array
    column: str
    aliases: Mapping[str, tuple[str, ...]] = field(default_factory=dict)


@dataclass(frozen=True)
class SortedSpill:
    """A spill whose rows come in runs: `sizes` of each of `domains`, which are the piece's codes."""

    spill: Spill
    domains: CodeArray
    sizes: CodeArray


@dataclass
class CheckedPiece:
    """What a piece held. It grows chunk by chunk on a worker, and goes to the driver without rows.

    Attributes:
        file: The name of the piece's file.
        guesses: How that was read.
        labels: The piece's own labels by field.
        spills: The files that hold its rows, in their order, coded by its own labels.
        dropped: The rows that were left out for a missing value.
        households: Its households, which are more than its rows if those are cells.
        warnings: Those of the checks, for the driver to give.
    """

    file: str
    guesses: Mapping[str, object]
    labels: dict[str, OwnLabels] = field(default_factory=dict)
    spills: list[SortedSpill] = field(default_factory=list)
    dropped: int = 0
    households: int = 0
    warnings: list[str] = field(default_factory=list)

    def is_intact(self) -> bool:
        """Whether its spills are."""
        return all(own.spill.file.is_intact() for own in self.spills)

    def adopt(self, rows: Rows, labels: Mapping[str, Labels]) -> Rows:
        """Recode a chunk's rows from its own labels to the piece's, which grow."""
        for name, new in labels.items():
            texts = texts_of(new)
            known = self.labels.get(name, OwnLabels(texts[:0], new.column))
            texts, places = places_among(known.texts, texts)
            aliases = {**known.aliases, **new.aliases}
            self.labels[name] = replace(known, texts=texts, aliases=aliases)
            rows[name] = narrowed(places).take(rows[name])
        return rows

    def spill(self, url: str, chunks: list[Rows]) -> None:
        """Write these chunks by domain, and within one in their order. It empties the list."""
        by_label = label_order(self.labels[DOMAIN].texts).astype(np.int32)
        rank = np.empty_like(by_label)
        rank[by_label] = np.arange(by_label.size)
        ranks = np.concatenate([rank.take(rows.pop(DOMAIN)) for rows in chunks])
        # A census may be read for its domains alone, but a record must have a field.
        records = records_of(chunks if chunks[0] else [{DOMAIN: np.zeros(ranks.size, np.int8)}])
        chunks.clear()
        sizes = np.bincount(ranks, minlength=rank.size).astype(np.int32)
        self.spills.append(
            SortedSpill(
                spill=Spill.write(url, records, stable_order(ranks)),
                domains=by_label[sizes > 0],
                sizes=sizes[sizes > 0],
            )
        )


@dataclass(frozen=True)
class PieceToCheck:
    """`evidence` is that of its whole file, and `spill_stem` starts the names of its spills."""

    piece: Piece
    evidence: Mapping[str, Evidence]
    spill_stem: str


@dataclass(frozen=True)
class Reading:
    """What is read of every piece. With a `state`, its file must still be the one that was hashed."""

    needs: Needs
    state: FileState | None = None

    def require_unchanged(self, piece: Piece) -> None:
        """Before a receipt is written, which a later run would take for that of the hashed file."""
        if self.state is not None:
            self.state.require_unchanged(piece.sheet.location.url)


@dataclass(frozen=True)
class Examined:
    """What a piece shows of its columns' types."""

    evidence: dict[str, Evidence]

    def is_intact(self) -> bool:
        """It has no files."""
        return True


def examine(piece: Piece, reading: Reading) -> Examined:
    """Go through a piece's text, since a column's type is decided from the whole file."""
    numbers = reading.needs.number_columns
    evidence = piece.evidence([*numbers, *reading.needs.text_columns], numbers)
    reading.require_unchanged(piece)
    return Examined(evidence)


def _is_full(held: list[Rows]) -> bool:
    size = sum(values.nbytes for rows in held for values in rows.values())
    return size >= SPILL_BYTES or sum(rows[DOMAIN].size for rows in held) >= SPILL_ROWS


def check(task: PieceToCheck, reading: Reading) -> CheckedPiece:
    """Check a piece's rows, and spill them."""
    piece, needs = task.piece, reading.needs
    # The reader adds to the sheet's guesses as it goes, so they are shared and not copied.
    checked = CheckedPiece(file=piece.sheet.name, guesses=piece.sheet.guesses)
    held: list[Rows] = []
    for chunk in piece.chunks(
        needs.number_columns, needs.text_columns, task.evidence, compact=True
    ):
        with recording(private=True) as warnings:
            rows, labels, dropped = checked_rows(chunk, needs, compact=True)
        checked.warnings += [x for x in warnings if x not in checked.warnings]
        checked.dropped += dropped
        checked.households += int(rows[COUNT].sum()) if COUNT in rows else rows[DOMAIN].size
        if rows[DOMAIN].size:
            adopted = checked.adopt(rows, labels)
            held.append({name: narrowed(values) for name, values in adopted.items()})
        if _is_full(held):
            checked.spill(f"{task.spill_stem}-{len(checked.spills)}", held)
    if held:
        checked.spill(f"{task.spill_stem}-{len(checked.spills)}", held)
    reading.require_unchanged(piece)
    return checked

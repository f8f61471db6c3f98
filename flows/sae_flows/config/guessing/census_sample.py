"""A look at a census of any size, in bounded time and memory.

A census is often sorted by domain, so its first rows show only a few of them. Hence rows are
sampled from all that is read, and every label that passes is noted.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sae_core.arrays import IntArray
from sae_core.files.conversion import Converter
from sae_core.files.folders import locate
from sae_core.files.reading import Piece, RawChunk, open_sheet
from sae_core.files.sheet import ReadOptions, Sheet, require_headers
from sae_flows.config.guessing.columns import Table

# Reading stops after this many cells, which take ten to fifteen seconds as text.
MOST_CELLS = 150_000_000
SAMPLE_ROWS = 50_000
FIRST_ROWS = 10_000
# A column with more distinct values is an identifier or an amount, and they are not noted.
MOST_LABELS = 20_000


@dataclass(frozen=True)
class CensusSample:
    """`first` holds consecutive rows, in which a household's members still stand together."""

    table: Table
    first: Table


def sample_census(
    path: str, *, most_cells: int = MOST_CELLS, sample_rows: int = SAMPLE_ROWS
) -> CensusSample:
    """Read up to `most_cells`, and keep a random sample of the rows, in their order."""
    sheets = [open_sheet(location, ReadOptions()) for location in locate(path)]
    require_headers(sheets)
    names = sheets[0].columns
    # A fixed seed, so that the same files always give the same config.
    generator = np.random.default_rng(0)
    sample, first = pd.DataFrame(columns=names), pd.DataFrame(columns=names)
    lots = np.empty(0)
    seen: dict[str, set[str]] = {name: set() for name in names}
    rows, is_complete = 0, True
    for sheet, chunk in _chunks(sheets, names):
        if rows * len(names) >= most_cells:
            is_complete = False
            break
        cells = {name: chunk.columns[sheet.own_name(name)] for name in names}
        filled = np.arange(len(cells[names[0]]))
        if chunk.blank is not None:
            filled = filled[~chunk.blank]
        if not rows:
            first = _as_text(sheet, cells, filled[:FIRST_ROWS])
        rows += filled.size
        _note_labels(seen, sheet, cells)

        # Each row draws a lot, and the lowest so far stay.
        new_lots = generator.random(filled.size)
        pooled = np.concatenate([lots, new_lots])
        cutoff = np.partition(pooled, sample_rows)[sample_rows] if pooled.size > sample_rows else 1
        drawn = _as_text(sheet, cells, filled[new_lots < cutoff])
        sample = pd.concat([sample[lots < cutoff], drawn]) if lots.size else drawn
        lots = pooled[pooled < cutoff]

    sample.attrs = {"value_labels": {k: v for x in sheets for k, v in x.value_labels.items()}}
    columns = {
        name: replace(column, seen=seen.get(name, ()))
        for name, column in Table.of(sample.reset_index(drop=True)).columns.items()
    }
    return CensusSample(Table(columns, rows=rows, is_complete=is_complete), Table.of(first))


def _chunks(sheets: Sequence[Sheet], names: Sequence[str]) -> Iterator[tuple[Sheet, RawChunk]]:
    """Files and their spans come in a scattered order, in case not all of them can be read."""
    pieces = [Piece(sheet, span) for sheet in sheets for span in sheet.spans]
    # By their binary digits backwards: 0, 4, 2, 6, 1, 5, 3, 7.
    for position in sorted(range(len(pieces)), key=lambda k: f"{k:032b}"[::-1]):
        piece = pieces[position]
        for chunk in piece.raw_chunks([piece.sheet.own_name(name) for name in names]):
            yield piece.sheet, chunk


def _labels(sheet: Sheet, name: str, cells: pa.Array) -> "pd.Categorical[str]":
    return Converter(sheet, {}).labels(sheet.own_name(name), cells, numeric=False)


def _as_text(sheet: Sheet, cells: dict[str, pa.Array], rows: IntArray) -> pd.DataFrame:
    texts = {name: _labels(sheet, name, column.take(rows)) for name, column in cells.items()}
    return pd.DataFrame(texts).astype("str")


def _note_labels(seen: dict[str, set[str]], sheet: Sheet, cells: dict[str, pa.Array]) -> None:
    """Add a chunk's labels, and give up the columns that have too many."""
    for name in list(seen):
        distinct = pc.unique(cells[name])
        if len(distinct) <= MOST_LABELS:
            seen[name].update(_labels(sheet, name, distinct).categories)
        if max(len(distinct), len(seen[name])) > MOST_LABELS:
            del seen[name]

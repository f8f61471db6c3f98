"""The census's store as a validation takes it."""

import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import pandas as pd

from sae_core.data.census import Census, Needs, Part, Router
from sae_core.data.columns import text_rows
from sae_core.errors import DataError
from sae_core.files.reading import Piece, source_name
from sae_flows.dask.census_store import CensusFiles
from sae_flows.dask.shuffling import Shelf
from sae_flows.storage import filesystem

# A file's column of booleans is read as numbers, whose labels these are.
BOOLEANS = {"True": "1", "False": "0"}


@dataclass(frozen=True)
class _SharedShelf:
    """Has a folder for each replicate at work, beside that of the study's own copies of rows."""

    folder: str

    def regroup(self, parts: Sequence[Part], router: Router, count: int) -> Sequence[Part]:
        return Shelf(f"{self.folder}/{uuid.uuid4().hex}").regroup(parts, router, count)

    @contextmanager
    def section(self) -> Iterator["_SharedShelf"]:
        # Not by the replicate's number, since a task that seemed lost may run beside its retry.
        own = _SharedShelf(f"{self.folder}/{uuid.uuid4().hex}")
        try:
            yield own
        finally:
            filesystem.remove(own.folder)


@dataclass(frozen=True, kw_only=True)
class StudyFiles:
    """Copies of rows go to the folder `scratch`. `stand_in` is [validation]'s `outcome`."""

    files: CensusFiles
    scratch: str
    stand_in: str | None = None

    def open_census(self, needs: Needs) -> Census:
        """The store that a run with these needs has."""
        return replace(self.files.open_census(needs), shelf=_SharedShelf(self.scratch))

    def first_rows(self, columns: Sequence[str]) -> pd.DataFrame:
        """The first chunk that has a value of each column, in the types that `read_table` gives."""
        names = list(dict.fromkeys(columns))
        first = None
        for piece in self.files.plain_pieces(names):
            for chunk in piece.chunks([], names, piece.evidence(names, [])):
                if chunk.notna().any().all():
                    return _typed(chunk, piece)
                if first is None and len(chunk):
                    first = _typed(chunk, piece)
        if first is None:
            raise DataError(f"{source_name(self.files.path)} has no rows.")
        return first


def _typed(labels: pd.DataFrame, piece: Piece) -> pd.DataFrame:
    """A column stays one of categories if its file says so, or if most of its values are words."""
    table, sheet = labels.copy(deep=False), piece.sheet
    for name in labels.columns:
        texts = labels[name].astype(object).replace(BOOLEANS)
        has_words = 2 * text_rows(texts).sum() >= max(texts.notna().sum(), 1)
        if not (has_words or sheet.own_name(name) in sheet.levels):
            table[name] = pd.to_numeric(texts, errors="coerce")
    return table

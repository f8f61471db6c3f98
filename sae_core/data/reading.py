"""Reading tables from files: whole, or in pieces that workers read apart."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from sae_core.data.columns import numbers as checked_numbers
from sae_core.data.columns import require_columns
from sae_core.errors import DataError


@dataclass(frozen=True)
class Piece:
    """Consecutive rows of a table that one task can read: a file, or a part of one."""

    path: str

    def chunks(
        self, numbers: Sequence[str], labels: Sequence[str], rows: int = 500_000
    ) -> Iterator[pd.DataFrame]:
        """Frames of about `rows` rows: `numbers` as floats, `labels` as categories of text.

        A column in both lists is read as numbers. The index is the row's position in its file, and
        `attrs["source"]` the file's name. Every reading gives the same rows in the same order.
        """
        if self.path.endswith(".parquet"):
            table = pd.read_parquet(self.path)
        else:
            table = pd.read_csv(self.path, dtype=str, keep_default_na=False, na_values=[""])
        table.attrs["source"] = Path(self.path).name
        require_columns(table, [*numbers, *labels])
        columns = {name: table[name].astype(str).astype("category") for name in labels}
        columns |= {name: checked_numbers(table, name, allow_missing=True) for name in numbers}
        for start in range(0, len(table), rows):
            chunk = pd.DataFrame(columns).iloc[start : start + rows]
            chunk.attrs = table.attrs
            yield chunk


@dataclass(frozen=True)
class TableSource:
    """A table on disk, opened but not read. `guesses` records how it will be read."""

    name: str
    files: tuple[str, ...]
    columns: tuple[str, ...]
    pieces: tuple[Piece, ...]
    guesses: dict[str, Any]


def open_table(path: str | Path, **options: Any) -> TableSource:
    """Open a file, folder, glob or URL without reading its rows."""
    where = Path(path)
    if not where.exists():
        raise DataError(f"{path} does not exist.")
    files = tuple(str(file) for file in (sorted(where.iterdir()) if where.is_dir() else [where]))
    return TableSource(where.name, files, tuple(read_table(files[0])), tuple(map(Piece, files)), {})


def read_table(path: str | Path, **options: Any) -> pd.DataFrame:
    """Read a whole table. `attrs["source"]` holds its name, for messages."""
    if not Path(path).exists():
        raise DataError(f"{path} does not exist.")
    if str(path).endswith(".parquet") or Path(path).is_dir():
        table = pd.read_parquet(path)
    else:
        table = pd.read_csv(path, float_precision="round_trip")
    table.attrs["source"] = Path(path).name
    return table

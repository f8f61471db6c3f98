"""Writing a census that is too large for memory as a folder of files."""

import math
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

CensusFormat = Literal["parquet", "csv"]


class CensusWriter:
    """Takes households piece by piece, and spreads them over files of about `rows_per_file`.

    With `shuffling`, each household goes to a random file and a random place in it, so that no
    reader can rely on a district's rows standing together.
    """

    def __init__(
        self, folder: Path, rows: int, rows_per_file: int, shuffling: np.random.Generator | None
    ) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        for stale in folder.glob("part-*"):
            stale.unlink()
        count = math.ceil(rows / rows_per_file)
        self.files = [folder / f"part-{k:04d}.parquet" for k in range(count)]
        self.rows_per_file = rows_per_file
        self.shuffling = shuffling
        self.writers: dict[int, pq.ParquetWriter] = {}
        self.written = 0

    def add(self, households: pd.DataFrame) -> None:
        """Append each household to its file."""
        table = _with_text_labels(pa.Table.from_pandas(households))
        if self.shuffling is None:
            targets = (self.written + np.arange(len(table))) // self.rows_per_file
        else:
            targets = self.shuffling.integers(len(self.files), size=len(table))
        order = np.argsort(targets, kind="stable")
        numbers, starts = np.unique(targets[order], return_index=True)
        for number, rows in zip(numbers.tolist(), np.split(order, starts[1:]), strict=True):
            if number not in self.writers:
                self.writers[number] = pq.ParquetWriter(self.files[number], table.schema)
            self.writers[number].write_table(table.take(rows))
        self.written += len(table)

    def finish(self, census_format: CensusFormat) -> None:
        """Write each file again as a whole, in its final order and format."""
        for number, writer in self.writers.items():
            writer.close()
            file = self.files[number]
            # Given a path, Arrow may keep the file open, and Windows could not delete it then.
            with file.open("rb") as stream:
                table = pq.read_table(stream)
            if self.shuffling is not None:
                table = table.take(self.shuffling.permutation(len(table)))
            if census_format == "csv":
                import pyarrow.csv

                pyarrow.csv.write_csv(table, file.with_suffix(".csv"))
                file.unlink()
            else:
                pq.write_table(table, file)


def _with_text_labels(table: pa.Table) -> pa.Table:
    """Pieces differ in their categories, and a file has one schema."""
    fields = [
        field.with_type(pa.string()) if pa.types.is_dictionary(field.type) else field
        for field in table.schema
    ]
    return table.cast(pa.schema(fields))

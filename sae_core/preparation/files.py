"""Files as the source of steps, a chunk at a time, with the types that `read_table` would give."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from sae_core.data.columns import column_key
from sae_core.data.value_labels import CodeLabels
from sae_core.files import numerals
from sae_core.files.conversion import Converter
from sae_core.files.numerals import POINT, Evidence
from sae_core.files.raw_columns import is_text
from sae_core.files.reading import Piece
from sae_core.files.sheet import Sheet, require_headers
from sae_core.preparation.frames import Column, Frame


@dataclass(frozen=True)
class FileSource:
    """The opened files of one table."""

    name: str
    sheets: Sequence[Sheet]

    def __post_init__(self) -> None:
        require_headers(self.sheets)

    @property
    def columns(self) -> list[str]:
        """As the first file has them."""
        return self.sheets[0].columns

    @property
    def may_lack_header(self) -> bool:
        """Whether those names look like a record."""
        return self.sheets[0].may_lack_header

    def common_labels(self, name: str) -> CodeLabels | None:
        """A column's value labels; None if the files number them differently."""
        own = [sheet.value_labels.get(sheet.own_name(name), {}) for sheet in self.sheets]
        common = {code: text for labels in own for code, text in labels.items()}
        if all(labels == common or not labels for labels in own):
            return common
        is_one_numbering = len(set(common.values())) == len(common) and all(
            labels.items() <= common.items() for labels in own
        )
        return common if is_one_numbering else None


@dataclass(frozen=True)
class Reading:
    """What is read of a source, for a worker that has just one piece of it.

    Attributes:
        value_labels: The `common_labels` of each column to read.
        spelt: The `column_key` of columns that may be labels. Theirs keep a spelling such as 1.10.
    """

    value_labels: Mapping[str, CodeLabels | None]
    spelt: Collection[str]

    def frames(self, piece: Piece, evidence: Mapping[str, Evidence]) -> Iterator[Frame]:
        """The piece's rows. `evidence` is that of its whole file."""
        sheet = piece.sheet
        converter = Converter(sheet, evidence)
        own_names = {name: sheet.own_name(name) for name in self.value_labels}
        # Even if no column is needed, one has to count the rows.
        names = list(own_names.values()) or sheet.columns[:1]
        for chunk in piece.raw_chunks(names, encoded=names):
            columns = {}
            for name, own in own_names.items():
                cells = self._typed(converter, own, chunk.columns[own], chunk.rows_before)
                if (labels := self.value_labels[name]) is None:
                    columns[name] = Column.of(cells, sheet.value_labels.get(own)).as_labels()
                else:
                    columns[name] = Column.of(cells, labels)
            count = len(next(iter(chunk.columns.values())))
            frame = Frame(
                columns, np.arange(chunk.rows_before, chunk.rows_before + count), sheet.name
            )
            yield frame if chunk.blank is None else frame.take(np.flatnonzero(~chunk.blank))

    def _typed(
        self, converter: Converter, name: str, cells: pa.Array, rows_before: int
    ) -> pa.Array:
        if is_text(cells):
            evidence = converter.evidence_of(name)
            if converter.sheet.typed or not evidence.numeric:
                return cells
            is_dotted = evidence.marks == {POINT} and POINT in evidence.decimals
            if evidence.code or (
                is_dotted and column_key(name) in self.spelt and converter.decimal(name) == POINT
            ):
                return numerals.without(numerals.trimmed(cells))
        return converter.numbers(name, cells, rows_before)

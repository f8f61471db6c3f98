"""A DataFrame as the source of steps, and their result as a DataFrame again."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from sae_core.data.columns import require_columns, source_of, value_labels
from sae_core.data.headers import lacks_header
from sae_core.data.labels import label_text
from sae_core.data.value_labels import CodeLabels, labels_are_the_amounts
from sae_core.files.raw_columns import one_array
from sae_core.files.whole_table import labelled
from sae_core.preparation.frames import LARGEST_EXACT, Column, Frame
from sae_core.preparation.labelled_keys import as_codes
from sae_core.preparation.plan import Plan


@dataclass(frozen=True)
class TableSource:
    """A table in memory."""

    table: pd.DataFrame

    @property
    def name(self) -> str:
        """What messages call it."""
        return source_of(self.table)

    @property
    def columns(self) -> list[str]:
        """Its columns' names."""
        return [str(name) for name in self.table.columns]

    @property
    def may_lack_header(self) -> bool:
        """Whether those names look like a record."""
        return lacks_header(self.table)

    def series(self, name: str) -> pd.Series:
        """A column by its name as text; pandas lets a number name one too."""
        own = self.table.columns[self.columns.index(name)]
        require_columns(self.table, [own])
        return self.table[own]

    @property
    def row_numbers(self) -> pd.Index:
        """An integer index numbers the rows, as it does in all messages."""
        index = self.table.index
        is_numbered = pd.api.types.is_integer_dtype(index) and index.is_unique and not index.hasnans
        return index if is_numbered else pd.RangeIndex(len(index))

    def frame(self, names: tuple[str, ...]) -> Frame:
        """These columns of all rows."""
        columns = {x: _column(self.series(x), value_labels(self.table, x)) for x in names}
        return Frame(columns, self.row_numbers.to_numpy(np.int64), self.name)


def _column(series: pd.Series, labels: CodeLabels) -> Column:
    try:
        cells = one_array(pa.array(series, from_pandas=True))
        column = Column.of(cells)
    except (pa.ArrowException, OverflowError, TypeError):
        # Numbers and text side by side, or objects that Arrow does not know.
        texts = series.astype(object).map(label_text, na_action="ignore")
        column = Column.of(one_array(pa.array(texts, pa.string(), from_pandas=True)))
    if not labels or not column.is_text:
        return Column.of(column.cells, labels) if labels else column
    if labels_are_the_amounts(labels):
        return column
    # `read_table` has put the labels in the place of their codes.
    codes = as_codes(column, labels)
    numbers = codes.floats()
    are_numbers = not all(isinstance(code, str) for code in labels)
    if are_numbers and np.array_equal(np.isnan(numbers), codes.missing()):
        return Column(pa.array(numbers), labels)
    return Column(codes.cells, labels)


def _series(column: Column) -> pd.Series:
    """As `read_table` would give it."""
    cells = column.cells
    has_gaps = column.is_whole and cells.null_count
    if has_gaps and np.nanmax(np.abs(column.floats()), initial=0) >= LARGEST_EXACT:
        # pandas makes floats where there are gaps, which would merge long codes.
        cells = column.as_text().cells
    elif has_gaps or pa.types.is_null(cells.type):
        cells = pa.array(column.floats())
    elif pa.types.is_signed_integer(cells.type):
        cells = cells.cast(pa.int64())
    series = (
        cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells
    ).to_pandas()
    # Arrow's memory is read-only, and the table is the user's to change.
    return labelled(series.copy(), column.value_labels)


def table_of(frame: Frame, plan: Plan[TableSource]) -> pd.DataFrame:
    """The result of a plan. `frame` has the columns that steps made; the others are the source's."""
    source = plan.source
    positions = source.row_numbers.get_indexer(pd.Index(frame.rows))
    columns, labels = {}, {}
    for name in plan.columns:
        if name in plan.untouched:
            columns[name] = source.series(name).take(positions).reset_index(drop=True)
            labels[name] = value_labels(source.table, name)
        else:
            columns[name] = _series(frame.columns[name])
            labels[name] = dict(frame.columns[name].value_labels)
    table = pd.DataFrame(columns, copy=False)
    # So a later message about a row gives its number in the file.
    table.index = pd.Index(frame.rows)
    table.attrs = {"source": source.name}
    if any(labels.values()):
        table.attrs["value_labels"] = {name: own for name, own in labels.items() if own}
    if plan.not_made:
        table.attrs["not_made"] = dict(plan.not_made)
    return table

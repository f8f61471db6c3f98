"""The rows that were drawn for a survey, and that `prepare` took out of it.

How many of a sample's rows meet a condition is chance. So a design keeps the PSUs of the others.
"""

import pandas as pd

from sae_core.data.columns import as_table, has_column, require_columns, source_of
from sae_core.errors import listing, warn

# The key in a table's `attrs`.
LEFT_OUT = "left_out"


class LeftOut(dict[str, int]):
    """`rows` were left out of a table that has `kept` others.

    pandas copies `attrs` at each operation, compares them, and writes them into a Parquet file. As a
    dict this shows only two counts there, and none of the records.
    """

    def __init__(self, rows: pd.DataFrame, kept: int) -> None:
        super().__init__(rows=len(rows), kept=kept)
        self.rows = rows

    def __deepcopy__(self, memo: object) -> "LeftOut":
        return self


def left_out_of(table: pd.DataFrame) -> pd.DataFrame | None:
    """None also for a part of the prepared table, such as a sample that is drawn from it."""
    found = table.attrs.get(LEFT_OUT)
    return found.rows if isinstance(found, LeftOut) and found["kept"] == len(table) else None


def with_left_out(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """These columns of the table, followed by those of the rows that were left out of it."""
    rows = left_out_of(table)
    if rows is None or rows.empty:
        return table
    if absent := [name for name in columns if not has_column(rows, name)]:
        warn(
            f"{source_of(table)!s}: the rows that where left out have no {listing(absent)}, so their PSUs "
            "are lost to the design. Make that column in the same call of prepare."
        )
        return table
    names = list(dict.fromkeys(columns))
    parts = [as_table(part, "smp_data") for part in (table, rows)]
    for part in parts:
        require_columns(part, names)
    whole = pd.DataFrame(
        {name: pd.concat([part[name] for part in parts], ignore_index=True) for name in names},
        index=range(len(table) + len(rows)),
    )
    whole.attrs = {key: value for key, value in table.attrs.items() if key != LEFT_OUT}
    return whole

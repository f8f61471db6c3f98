"""Merged cells of a workbook: headers of two rows, and labels that stand once for several rows."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

Grid: TypeAlias = list[list[object]]


class Merged(NamedTuple):
    """Cells that show as one. Only the first holds the value. The ranges count from 0."""

    rows: range
    columns: range


def header_rows(header: int, merged: Sequence[Merged], texts: Sequence[Sequence[str]]) -> range:
    """The rows of a header, given one of them."""
    own = [block for block in merged if header in block.rows]
    first = min((block.rows.start for block in own), default=header)
    stop = max((block.rows.stop for block in own), default=header + 1)
    if stop - first > 1:
        return range(first, min(stop, len(texts)))
    if _heads_next_row(header, merged, texts):
        return range(header, header + 2)
    return range(header - 1 if _heads_next_row(header - 1, merged, texts) else header, header + 1)


def _heads_next_row(row: int, merged: Sequence[Merged], texts: Sequence[Sequence[str]]) -> bool:
    """Whether the next row has names under this one's wide headings, and nothing under its others."""
    if not 0 <= row < len(texts) - 1:
        return False
    wide = [block for block in merged if row in block.rows and len(block.columns) > 1]
    spanned = {column for block in wide for column in block.columns}
    pairs = list(enumerate(zip(texts[row], texts[row + 1], strict=True)))
    narrow = [below for column, (own, below) in pairs if own and column not in spanned]
    has_names = all(below for column, (_, below) in pairs if column in spanned)
    # One wide heading alone is a title.
    return bool(wide and narrow) and has_names and not any(narrow)


def column_names(
    rows: range, merged: Sequence[Merged], texts: Sequence[Sequence[str]]
) -> list[str]:
    """Each column's lowest heading. Where that repeats, the headings above it come first."""
    headings = {row: [text.strip() for text in texts[row]] for row in rows}
    width = len(texts[rows.start])
    if len(rows) > 1:
        for block in (block for block in merged if block.rows.start in rows):
            row = headings[block.rows.start]
            for column in block.columns[: max(width - block.columns.start, 0)]:
                row[column] = row[block.columns.start]
    stacks = [[row[k] for row in headings.values() if row[k]] or [""] for k in range(width)]
    uses = Counter(stack[-1] for stack in stacks)
    return [stack[-1] if uses[stack[-1]] == 1 else " ".join(stack) for stack in stacks]


def fill_down(grid: Grid, merged: Sequence[Merged], body: range) -> int:
    """Give each row of the body the value that is merged over it. Counts the cells so filled."""
    filled = 0
    for block in merged:
        column = block.columns.start
        if block.rows.start not in body or column >= len(grid[0]):
            continue
        value = grid[block.rows.start][column]
        for row in range(block.rows.start + 1, min(block.rows.stop, body.stop)):
            # A record that is merely drawn two rows high must not count twice.
            if value != "" and any(cell != "" for cell in grid[row]):
                grid[row][column] = value
                filled += 1
    return filled

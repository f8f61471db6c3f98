"""The boundaries' column that holds the areas' names, for the report."""

import re
from collections.abc import Sequence

from sae_core.errors import listing
from sae_flows.config.guessing.columns import Column, Table
from sae_flows.config.guessing.guess import Guess, Sureness
from sae_flows.config.guessing.names import Hint

# Some areas share a name. A larger level's names are far fewer than this.
LEAST_DISTINCT_SHARE = 0.8
# As in 'D01' and 'PE0101', which are codes.
_CODE = re.compile(r"\S*\d\S*")


def _holds_words(column: Column) -> bool:
    texts = column.values.dropna().astype(str)
    return column.is_text and len(texts) > 0 and texts.str.fullmatch(_CODE).mean() < 0.5


def guess_names(shapes: Table, domain: Sequence[str]) -> Guess | None:
    """None unless a column plainly has them: by its own name, and by a word for nearly each area."""
    if not domain or all(_holds_words(shapes.columns[name]) for name in domain):
        return None
    areas = shapes.groups(domain)
    candidates = [
        column
        for column in shapes.others(domain)
        if column.hints(Hint.PLACE_NAME, Hint.SMALL_AREA)
        and _holds_words(column)
        and column.distinct >= LEAST_DISTINCT_SHARE * (areas.max() + 1)
        and column.is_constant_within(areas)
    ]
    if not candidates:
        return None
    best = max(candidates, key=lambda column: (column.hints(Hint.PLACE_NAME), column.distinct))
    reason = "this column of the boundaries has a name for each area"
    if others := [column.name for column in candidates if column is not best]:
        return Guess((best.name,), Sureness.UNSURE, f"{reason}, as has {listing(others)}")
    return Guess((best.name,), Sureness.LIKELY, reason)

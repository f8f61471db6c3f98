"""What the report asks of a model of yes-or-no outcomes or of counts, of which it may have several."""

from collections.abc import Mapping
from typing import Protocol, runtime_checkable

from sae_core.report.wording import BENCHMARKED, in_words
from sae_core.results import Result


@runtime_checkable
class OfOutcomes(Protocol):
    """A result whose columns speak of named outcomes, and not of income."""

    @property
    def titles(self) -> Mapping[str, str]: ...


def outcome_of(column: str) -> str:
    """'stunted' for Mean@stunted_bench. It is empty for a model of one formula."""
    return column.removesuffix(BENCHMARKED).partition("@")[2]


def column_title(result: Result, column: str) -> str:
    """A column in a reader's words: the result's own, if it has any."""
    own = result.titles if isinstance(result, OfOutcomes) else {}
    return own.get(column) or in_words(column, result.estimator)


def leading_columns(result: Result) -> list[str]:
    """The first column of each outcome; benchmarked, if it is."""
    columns = [str(name) for name in result.estimates.columns]
    first: dict[str, str] = {}
    for name in columns:
        first.setdefault(outcome_of(name), name)
    return [x + BENCHMARKED if x + BENCHMARKED in columns else x for x in first.values()]

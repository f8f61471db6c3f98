"""What the report needs to know of an estimator, by its name."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

from sae_core.design_based.direct import direct
from sae_core.errors import phrase
from sae_core.registry import ESTIMATORS, Estimator
from sae_core.results import Result

# The estimator whose rows stand beside a model's in every publication.
DIRECT = direct.__name__


@dataclass(frozen=True, kw_only=True)
class UnknownEstimator:
    """Stands in for an entry of the registry.

    A stored folder may be of an estimator that another program registered, and must still be drawn.
    """

    description: str
    is_design_based: bool = False
    mixes_in_direct: bool = False
    keeps_surveyed: bool = False
    has_poverty_line: bool = True
    main_column: str | None = None
    response_columns: tuple[str, ...] = ()
    column_titles: Mapping[str, str] = field(default_factory=dict)


Method: TypeAlias = Estimator | UnknownEstimator


def method_of(estimator: str) -> Method:
    """The registry's entry of that name, or a stand-in."""
    return ESTIMATORS.get(estimator) or UnknownEstimator(
        description=phrase(f"The estimator {estimator!s}.")
    )


def all_column_titles() -> dict[str, str]:
    """The words that any estimator has for its columns."""
    return {
        column: title
        for entry in ESTIMATORS.values()
        for column, title in entry.column_titles.items()
    }


def own_direct_column(result: Result) -> str | None:
    """The column in which a model's result holds the direct estimates, if it has one."""
    if result.estimator == DIRECT:
        return None
    columns = (name for name in result.estimates.columns if result.estimator_of(name) == DIRECT)
    return next(columns, None)

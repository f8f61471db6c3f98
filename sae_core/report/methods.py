"""What the report needs to know of an estimator, by its name."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sae_core.area_level.results import COLUMN_TITLES, MODEL_COLUMN, RESPONSE_COLUMNS
from sae_core.design_based.direct import direct
from sae_core.results import Result

# The estimator whose rows stand beside a model's in every publication.
DIRECT = direct.__name__


@dataclass(frozen=True, kw_only=True)
class Method:
    """The defaults are for an estimator that is not known here, whose folder must still be drawn."""

    description: str
    is_design_based: bool = False
    has_poverty_line: bool = True
    main_column: str | None = None
    response_columns: tuple[str, ...] = ()
    column_titles: Mapping[str, str] = field(default_factory=dict)


_DESCRIPTIONS = {
    "ebp": "The empirical best predictor: a model of income is fitted to the survey, "
    "and applied to every household of the census.",
    "fh": "The Fay-Herriot model: each area's survey estimate is mixed with a prediction "
    "from area data, the more so the noisier it is.",
    "direct": "Direct estimates: each area's figures come from its own survey households alone.",
}


def method_of(estimator: str) -> Method:
    """Any name has one."""
    description = _DESCRIPTIONS.get(estimator, f"The estimator {estimator}.")
    if estimator in ("fh", "fh_spacetime"):
        return Method(
            description=description,
            main_column=MODEL_COLUMN,
            response_columns=RESPONSE_COLUMNS,
            column_titles=COLUMN_TITLES,
        )
    return Method(
        description=description,
        is_design_based=estimator in ("direct", "horvitz_thompson"),
        has_poverty_line=estimator != "eblup_bhf",
    )


def all_column_titles() -> dict[str, str]:
    """The words that any estimator has for its columns."""
    return dict(COLUMN_TITLES)


def own_direct_column(result: Result) -> str | None:
    """The column in which a model's result holds the direct estimates, if it has one."""
    if result.estimator == DIRECT:
        return None
    columns = (name for name in result.estimates.columns if result.estimator_of(name) == DIRECT)
    return next(columns, None)

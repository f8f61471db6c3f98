"""Picking a result's columns, by name or by group."""

from collections.abc import Sequence

import pandas as pd

from sae_core.data.columns import column_list
from sae_core.errors import OptionError
from sae_core.indicators.catalogue import indicator_of
from sae_core.options import choose
from sae_core.results import Result, require_result

GROUPS = ("poverty", "inequality", "quantiles", "custom")
WORDS = {
    **{"Mean": "Mean income", "Head_Count": "Poverty rate", "Head_Count_Total": "Number of poor"},
    **{
        "Gini": "Gini coefficient",
        "Quintile_Share": "Quintile share ratio",
        "Median": "Median income",
    },
    **{"FH": "Fay-Herriot estimate", "Direct": "Direct estimate", "Total": "Total income"},
    **{"Poverty_Gap": "Poverty gap", "Poverty_Severity": "Poverty severity"},
    **{f"Quantile_{p}": f"{p}th percentile of income" for p in (10, 25, 75, 90)},
}


def in_words(column: str) -> str:
    """'Poverty rate at 5000, benchmarked' for Head_Count@5000_bench."""
    name, _, line = column.removesuffix("_bench").partition("@")
    if name not in WORDS:
        return column
    return WORDS[name] + f" at {line}" * bool(line) + ", benchmarked" * column.endswith("_bench")


def chosen_columns(result: Result, indicator: str | Sequence[str]) -> list[str]:
    """The columns that names and groups stand for."""
    names = list(require_result(result).estimates.columns)
    groups = {name: found.group if (found := indicator_of(name)) else "custom" for name in names}
    table = {"all": names} | {x: [name for name in names if groups[name] == x] for x in GROUPS}
    table |= {name: [name] for name in names}
    chosen = list(
        dict.fromkeys(
            x for wanted in column_list(indicator) for x in choose("indicator", wanted, table)
        )
    )
    if not chosen:
        raise OptionError(f"indicator: this result has no column in {indicator!r}.")
    return chosen


def require_mse(result: Result) -> None:
    """Refuse a result without one."""
    if result.mse is None:
        raise OptionError("This result has no MSE: estimate with mse=True, or var=True for direct.")


def estimators(
    result: Result, indicator: str | Sequence[str] = "all", mse: bool = False, cv: bool = False
) -> pd.DataFrame:
    """A table of chosen indicators, each followed by its MSE and CV if asked for.

    Args:
        result: Any estimator's result.
        indicator: Names, or the groups all, poverty, inequality, quantiles and custom.
        mse: Add a column `<name>_MSE`.
        cv: Add a column `<name>_CV`.
    """
    names = chosen_columns(result, indicator)
    if mse or cv:
        require_mse(result)
    parts = {
        "": result.estimates,
        "_MSE": result.mse if mse else None,
        "_CV": result.cv if cv else None,
    }
    return pd.DataFrame(
        {x + suffix: part[x] for x in names for suffix, part in parts.items() if part is not None}
    )

"""Picking a result's columns, by name or by group."""

from collections.abc import Sequence

import pandas as pd

from sae_core.data.columns import column_list
from sae_core.errors import OptionError
from sae_core.indicators.catalogue import indicator_of
from sae_core.indicators.chances import chance_of
from sae_core.options import choose
from sae_core.results import Result, require_result

GROUPS = ("poverty", "inequality", "quantiles", "custom")


def _group_of(column: str) -> str:
    """A chance goes with the indicator that it speaks of."""
    chance = chance_of(column)
    indicator = indicator_of(chance.column if chance else column)
    return indicator.group if indicator else "custom"


def chosen_columns(result: Result, indicator: str | Sequence[str]) -> list[str]:
    """The columns that names and groups stand for."""
    names = list(require_result(result).estimates.columns)
    groups = {name: _group_of(name) for name in names}
    meanings = {"all": names}
    meanings |= {group: [name for name in names if groups[name] == group] for group in GROUPS}
    meanings |= {name: [name] for name in names}
    wanted = [choose("indicator", word, meanings) for word in column_list(indicator)]
    chosen = list(dict.fromkeys(name for columns in wanted for name in columns))
    if not chosen:
        raise OptionError(f"indicator: this result has no column in {indicator!r}.")
    return chosen


def require_mse(result: Result) -> pd.DataFrame:
    """The MSE; a result without one is refused."""
    if result.mse is None:
        raise OptionError("This result has no MSE: estimate with mse=True, or var=True for direct.")
    return result.mse


def estimators(
    result: Result, indicator: str | Sequence[str] = "all", mse: bool = False, cv: bool = False
) -> pd.DataFrame:
    """A table of chosen indicators, each followed by its MSE and CV if asked for.

    Args:
        result: Any estimator's result.
        indicator: Names, or the groups all, poverty, inequality, quantiles and custom.
        mse: Add a column `<name>_MSE`.
        cv: Add a column `<name>_CV`.

    Returns:
        A row per domain.

    Example:
        >>> import sae_core as sae
        >>> survey, census = sae.synthetic_country(sizes=[200] * 5).tables()
        >>> result = sae.direct("income", survey, "district", "weight", threshold=7000)
        >>> sae.estimators(result, "poverty").round(2)
                  Head_Count  Poverty_Gap
        district
        D1               0.1         0.00
        D3               0.1         0.02
        D4               0.2         0.05
        D5               0.3         0.05
    """
    names = chosen_columns(result, indicator)
    if mse or cv:
        require_mse(result)
    parts = {
        "": result.estimates,
        "_MSE": result.mse if mse else None,
        "_CV": result.cv if cv else None,
    }
    given = {suffix: table for suffix, table in parts.items() if table is not None}
    return pd.DataFrame(
        {
            name + suffix: table[name]
            for name in names
            for suffix, table in given.items()
            if not (suffix and chance_of(name))
        }
    )

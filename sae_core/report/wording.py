"""A column's name in a reader's words."""

from sae_core.indicators.catalogue import facts_by_name
from sae_core.indicators.chances import Chance, chance_of
from sae_core.report.methods import all_column_titles, method_of

BENCHMARKED = "_bench"
INDICATOR_TITLES = {
    "Mean": "Mean income",
    "Total": "Total income",
    "Head_Count": "Poverty rate",
    "Head_Count_Total": "Number of poor",
    "Poverty_Gap": "Poverty gap",
    "Poverty_Severity": "Poverty severity",
    "Gini": "Gini coefficient",
    "Quintile_Share": "Quintile share ratio",
    "Quantile_10": "10th percentile of income",
    "Quantile_25": "25th percentile of income",
    "Median": "Median income",
    "Quantile_75": "75th percentile of income",
    "Quantile_90": "90th percentile of income",
}


def in_words(column: str, estimator: str | None = None) -> str:
    """'Poverty rate at 5000, benchmarked' for Head_Count@5000_bench.

    Without an `estimator`, the titles of all of them count. A column without a title keeps its name.
    """
    if chance := chance_of(column):
        return _chance_in_words(chance, estimator)
    if estimator is None:
        titles = {**all_column_titles(), **INDICATOR_TITLES}
    else:
        titles = {**INDICATOR_TITLES, **method_of(estimator).column_titles}
    name, _, line = column.removesuffix(BENCHMARKED).partition("@")
    if name not in titles:
        return column
    words = titles[name]
    if line:
        words += f" at {line}"
    if column.endswith(BENCHMARKED):
        words += ", benchmarked"
    return words


def _chance_in_words(chance: Chance, estimator: str | None) -> str:
    name = chance.column.removesuffix(BENCHMARKED)
    subject = in_words(name, estimator)
    if subject != name:
        # Gini was a person.
        subject = "the " + (subject if name == "Gini" else subject[0].lower() + subject[1:])
    is_share = facts_by_name(name).unit == "share"
    value = f"{100 * chance.value:.10g}%" if is_share else f"{chance.value:,.10g}"
    ending = ", benchmarked" if chance.column.endswith(BENCHMARKED) else ""
    return f"Chance that {subject} is over {value}{ending}"

"""The report tables of the R package povmap that need only a model's result."""

from typing import Literal

import pandas as pd

from sae_core.errors import OptionError
from sae_core.options import named, one_of, whole_number
from sae_core.report.fits import HasCoefficients
from sae_core.results import Result, require_result
from sae_core.unit_level.results import NestedErrorResult

RankBy = Literal["count", "rate"]

STAR_LIMITS = (0.05, 0.01, 0.001)


def ebp_reportcoef_table(result: Result, decimals: int = 3) -> pd.DataFrame:
    """Coefficients with stars (*** under 0.001, ** under 0.01, * under 0.05) and standard errors.

    Under Guadarrama's weights these are of the unweighted fit, with the weighted ones beside them.
    `flexible_ebp` has no p-values, and gives 95% limits in place of stars.

    Args:
        result: The result of any regression model.
        decimals: How many to show. A number under 0.0005 gets two significant digits.

    Returns:
        A row of text per term: `coefficient` and `std_error`; or under Guadarrama's weights
        `unweighted_coefficient`, `unweighted_std_error` and `weighted_coefficient`. The limits are
        `lower` and `upper`.

    Example:
        >>> import sae_core as sae
        >>> survey, census = sae.synthetic_country(sizes=[200] * 5).tables()
        >>> result = sae.ebp("income ~ assets", census, "district", survey, "district",
        ...                  threshold=7000, transformation="log", L=5)
        >>> sae.ebp_reportcoef_table(result, decimals=2)
                    coefficient std_error
        term
        (Intercept)     9.25***      0.08
        assets          0.24***      0.05
    """
    digits = whole_number("decimals", decimals, least=0)

    def shown(value: float) -> str:
        return f"{value:.2g}" if abs(value) < 0.0005 else f"{value:.{digits}f}"

    fit = require_result(result).fit
    if not isinstance(fit, HasCoefficients):
        raise OptionError(f"A result of {result.estimator} has no coefficients.")
    tests = fit.coefficient_table
    if "p_value" not in tests:
        with_limits = tests[["estimate", "std_error", "lower", "upper"]].map(shown)
        return with_limits.rename(columns={"estimate": "coefficient"}).rename_axis("term")
    stars = ["*" * sum(p < limit for limit in STAR_LIMITS) for p in tests["p_value"]]
    table = pd.DataFrame(
        {
            "coefficient": tests["estimate"].map(shown) + stars,
            "std_error": tests["std_error"].map(shown),
        }
    )
    if not fit.coefficients.equals(tests["estimate"]):
        table = table.add_prefix("unweighted_")
        table["weighted_coefficient"] = fit.coefficients.map(shown)
    return table.rename_axis("term")


def ebp_report_byrank(
    result: Result,
    indicator: str = "Head_Count",
    byrank_indicator: RankBy = "count",
    number_to_list: int | None = None,
    head: bool = True,
) -> pd.DataFrame:
    """Domains from the most poor people downwards.

    Args:
        result: Any result that knows its domains' sizes.
        indicator: The rate.
        byrank_indicator: Sort by count, or by rate.
        number_to_list: Keep only so many rows.
        head: Keep the first ones, or else the last.

    Returns:
        A row per domain: its `population`, the rate, and their product, `poor_count`.

    Example:
        >>> import sae_core as sae
        >>> survey, census = sae.synthetic_country(sizes=[200] * 5).tables()
        >>> result = sae.ebp("income ~ assets", census, "district", survey, "district",
        ...                  threshold=7000, transformation="log", L=5)
        >>> sae.ebp_report_byrank(result, number_to_list=2).round(2)
                  population  Head_Count  poor_count
        district
        D5             200.0        0.36       71.10
        D1             200.0        0.17       34.03
    """
    level = require_result(result).levels[0]
    name = named("indicator", indicator, *level.estimates.columns)
    population = level.n_population if level.population is None else level.population
    if population is None:
        raise OptionError(f"A result of {result.estimator} does not know its domains' sizes.")
    rates = level.estimates[name]
    table = pd.DataFrame({"population": population, name: rates, "poor_count": rates * population})
    by_count = one_of("byrank_indicator", byrank_indicator, RankBy) == "count"
    table = table.sort_values("poor_count" if by_count else name, ascending=False, kind="stable")
    if number_to_list is None:
        return table
    count = whole_number("number_to_list", number_to_list, least=1)
    return table.head(count) if head else table.tail(count)


def ebp_normalityfit(result: Result) -> pd.DataFrame:
    """Both R², and the skewness and kurtosis of the errors and of the random effects.

    Args:
        result: A result of a nested error model: `ebp`, `ell` or `eblup_bhf`.

    Returns:
        One column, `value`, with a row per figure. A normal distribution has a kurtosis of 3.

    Example:
        >>> import sae_core as sae
        >>> survey, census = sae.synthetic_country(sizes=[200] * 5).tables()
        >>> result = sae.ebp("income ~ assets", census, "district", survey, "district",
        ...                  threshold=7000, transformation="log", L=5)
        >>> sae.ebp_normalityfit(result).round(2)
                                value
        marginal_r2              0.20
        conditional_r2           0.30
        error_skewness           0.03
        error_kurtosis           2.20
        random_effect_skewness  -0.47
        random_effect_kurtosis   1.78
    """
    require_result(result)
    if not isinstance(result, NestedErrorResult):
        raise OptionError(
            "This table needs a result of a nested error model, such as ebp. For the fit of "
            f"{result.estimator}, see the result's summary() and plot()."
        )
    rows = {name: result.explained[name] for name in ("marginal_r2", "conditional_r2")}
    for part, tests in result.normality.iterrows():
        rows |= {f"{str(part).lower()}_{name}": tests[name] for name in ("skewness", "kurtosis")}
    return pd.DataFrame({"value": rows})

"""A log-linear regression of the areas' estimated counts."""

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.data.areas import Areas
from sae_core.data.columns import Columns, weights_of
from sae_core.design_based.area_tables import response_facts
from sae_core.errors import OptionError, listing, phrase, warn
from sae_core.formulas.terms import parse_formula
from sae_core.indicators.facts import IndicatorFacts
from sae_core.indirect.average_bias import AVERAGE_NOTE
from sae_core.indirect.regression.fit import RegressionFit
from sae_core.indirect.regression.generalised import Dispersion, fit_generalised
from sae_core.indirect.regression.results import UPPER_BOUND_NOTE, RegressionResult
from sae_core.options import one_of, switch
from sae_core.results import Level
from sae_core.stages import keeps_warnings

NO_MSE_NOTE = phrase(
    "Without population there is no MSE; `variance` measures the line, not the area."
)


@keeps_warnings
def poisson_regression(
    fixed: str,
    combined_data: pd.DataFrame,
    domains: Columns | None = None,
    population: str | None = None,
    offset: bool = False,
    dispersion: Dispersion = "pearson",
    vardir: str | None = None,
) -> RegressionResult:
    """A log-linear model of estimated counts.

    Args:
        fixed: The model; its response is the direct count.
        combined_data: A row per area.
        domains: Its column of labels.
        population: The column of area sizes. It gives rates, and an MSE.
        offset: Model the count as proportional to the population: advisable whenever that is known.
        dispersion: For the coefficients' variances: none, pearson or robust.
        vardir: The column of the direct rates' variances.

    Returns:
        The column Count for every area and, with `population`, Rate; with the regression's
        coefficients and tests.

    Example:
        >>> import sae_core as sae
        >>> import pandas as pd
        >>> areas = pd.DataFrame({"urban": [0, 0, 1, 1, 1], "size": [100, 200, 100, 300, 500]})
        >>> areas["poor"] = [35, 55, 12, 28, None]
        >>> result = sae.poisson_regression("poor ~ urban", areas, population="size", offset=True)
        >>> result.estimates["Rate"].round(2).tolist()
        [0.3, 0.3, 0.1, 0.1, 0.1]
    """
    areas = Areas.of(parse_formula(fixed, response=True), combined_data, domains)
    offset = switch("offset", offset)
    if population is None and (offset or vardir):
        raise OptionError("offset and vardir need population.")
    areas.refuse(
        (areas.y < 0) | (not areas.y.any()), "the count is negative, or all are 0,", "Correct it."
    )
    sizes = weights_of(areas.table, population, allow_zero=False)
    offsets = np.log(sizes) if offset else np.zeros(sizes.size)
    fit = fit_generalised(
        areas,
        "poisson",
        offset=offsets[areas.sampled],
        dispersion=one_of("dispersion", dispersion, Dispersion),
    )

    index = areas.labels.values
    counts = np.exp(areas.x_all @ fit.beta + offsets)
    count_variances = counts**2 * fit.link_variances
    estimates = pd.DataFrame({"Count": counts}, index)
    variance = pd.DataFrame({"Count": count_variances}, index)
    mse = None
    notes: tuple[str, ...] = (NO_MSE_NOTE,)
    if population is not None:
        count_mse = count_variances + sizes**2 * _variance_between_rates(fit, sizes, vardir)
        if (high := counts > sizes).any():
            warn(f"The fitted rate exceeds 1 in {listing(index[high])}.")
        estimates["Rate"] = counts / sizes
        variance["Rate"] = count_variances / sizes**2
        mse = pd.DataFrame({"Count": count_mse, "Rate": count_mse / sizes**2}, index)
        notes = (AVERAGE_NOTE,) if vardir else (AVERAGE_NOTE, UPPER_BOUND_NOTE)
    poorest_is = response_facts(areas).poorest_is
    return RegressionResult(
        estimator="poisson_regression",
        levels=(Level(name=areas.labels.column, estimates=estimates, mse=mse),),
        fit=fit,
        notes=notes,
        ranges={"Count": (0, np.inf), "Rate": (0, 1)},
        column_facts={
            "Count": IndicatorFacts("count", poorest_is=poorest_is),
            "Rate": IndicatorFacts("share", poorest_is=poorest_is),
        },
        labels=areas.labels,
        variance=variance,
    )


def _variance_between_rates(fit: RegressionFit, sizes: FloatArray, vardir: str | None) -> float:
    """The direct rates' scatter about the fitted ones, less their sampling variance if it is known."""
    areas = fit.areas
    residuals = (areas.y - fit.means) / sizes[areas.sampled]
    scatter = (residuals**2).sum() / (areas.y.size - fit.beta.size)
    noise = areas.variances(vardir).mean() if vardir else 0
    return max(0.0, float(scatter - noise))

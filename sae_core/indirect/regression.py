"""Area-level regressions whose fitted values are the estimates: linear, Poisson and logistic."""

import warnings
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, expit, ndtri

from sae_core.arrays import FloatArray
from sae_core.coefficients import Regression, coefficient_table
from sae_core.data.areas import Areas
from sae_core.data.columns import Columns, weights_of
from sae_core.design_based.area_tables import response_facts
from sae_core.design_based.smoothing import usable_variances
from sae_core.errors import FitError, OptionError, counted, listing, warn
from sae_core.formulas.stepwise import DIRECTIONS, stepwise
from sae_core.formulas.terms import Formula, parse_formula
from sae_core.indicators.facts import SHARE, IndicatorFacts
from sae_core.indirect.average_bias import AVERAGE_NOTE
from sae_core.indirect.regression_checks import inflation_factors, residual_tests
from sae_core.jobs import estimator
from sae_core.options import is_number, named, switch
from sae_core.results import Level, Result, within_range
from sae_core.summary import Section

UPPER_BOUND = "Without vardir the sampling noise counts as variation between areas: the MSE is an upper bound."


@dataclass(frozen=True, repr=False)
class RegressionFit(Regression):
    """Coefficients, and named statistics. `means` are the sampled areas' fitted values."""

    areas: Areas
    beta: FloatArray
    covariance: FloatArray
    means: FloatArray
    scaled: FloatArray
    statistics: dict[str, Any] = field(default_factory=dict)
    freedom: float = np.inf

    def _by_area(self, values: FloatArray) -> pd.Series:
        return pd.Series(values, self.areas.labels.values[self.areas.sampled])

    @property
    def coefficients(self) -> pd.Series:
        """The coefficients, by column."""
        return pd.Series(self.beta, list(self.areas.design.columns))

    @property
    def coefficient_table(self) -> pd.DataFrame:
        """Estimates, standard errors and tests."""
        return coefficient_table(self.coefficients, np.sqrt(np.diag(self.covariance)), self.freedom)

    @property
    def fitted(self) -> pd.Series:
        """The sampled areas' fitted values."""
        return self._by_area(self.means)

    @property
    def residuals(self) -> pd.Series:
        """The response less the fitted value."""
        return self._by_area(self.areas.y - self.means)

    @property
    def std_residuals(self) -> pd.Series:
        """The residuals over their standard deviations."""
        return self._by_area(self.scaled)

    @property
    def link_variances(self) -> FloatArray:
        """The variance of x'b in every area."""
        return np.asarray(((self.areas.x_all @ self.covariance) * self.areas.x_all).sum(axis=1))

    def to_dict(self) -> dict[str, Any]:
        """The parameters, as plain values."""
        errors = self.coefficient_table["std_error"].to_dict()
        design = self.areas.design
        named = {"coefficients": self.coefficients.to_dict(), "standard_errors": errors}
        vif = inflation_factors(self.covariance, design)
        return {"formula": str(design.formula), **named, **self.statistics, "vif": vif}

    def sections(self) -> dict[str, Section]:
        """The fit's part of the summary."""
        vif = self.to_dict()["vif"]
        return {
            "Model": self.statistics,
            "Coefficients": self.coefficient_table,
            "Variance inflation": vif,
        }


def _least_squares(areas: Areas, weights: Any = 1.0, y: Any = None) -> tuple[Any, FloatArray]:
    """statsmodels' fit on columns of unit length, and those lengths."""
    from statsmodels.regression.linear_model import WLS

    norms = np.linalg.norm(areas.x, axis=0)
    return WLS(areas.y if y is None else y, areas.x / norms, weights).fit(), norms


def _aic(areas: Areas, formula: Formula) -> float:
    fit = _least_squares(areas.with_formula(formula))[0]
    m = areas.y.size
    return float(m * np.log(fit.ssr / m) + 2 * fit.params.size)


def _result(
    name: str, fit: RegressionFit, columns: dict[str, tuple[Any, Any, Any]], **more: Any
) -> Result:
    """From each column's (estimate, variance, mse or None)."""
    labels = fit.areas.labels
    estimates, variance, mse = (
        pd.DataFrame({k: v[part] for k, v in columns.items() if v[part] is not None}, labels.values)
        for part in range(3)
    )
    level = Level(labels.column, estimates, mse if mse.size else None)
    details = {"variance": variance, "labels": labels} | more.pop("details", {})
    return Result(name, (level,), fit, details=details, **more)


@estimator
def regression_synthetic(
    fixed: str,
    combined_data: pd.DataFrame,
    domains: Columns | None = None,
    vardir: str | None = None,
    select: str | None = None,
    weighting: str = "residual",
) -> Result:
    """Regress the direct estimates on area covariates, and predict every area.

    Args:
        fixed: The model; its response is the direct estimate.
        combined_data: A row per area.
        domains: Its column of labels.
        vardir: The column of the direct estimates' variances.
        select: Choose terms by AIC: both, forward or backward. `result.selection` has the path.
        weighting: none; residual, from the residuals' fitted size; or variance, from `vardir`.
    """
    formula, details = parse_formula(fixed, response=True), {}
    weighting = named("weighting", weighting, "none", "residual", "variance")
    if weighting == "variance" and vardir is None:
        raise OptionError("weighting='variance' needs vardir.")
    if select is None:
        areas = Areas.of(formula, combined_data, domains)
    else:
        direction = named("select", select, *DIRECTIONS)
        least = formula.with_terms([])
        start = formula if direction == "backward" or not formula.intercept else least
        areas = Areas.of(start, combined_data, domains)
        for term in formula.terms:
            areas.with_formula(formula.with_terms([term]))
        formula, details["selection"] = stepwise(
            start, least, formula, direction, partial(_aic, areas)
        )
        areas = areas.with_formula(formula)
    plain = _least_squares(areas)[0]
    psi = usable_variances(areas, vardir) if vardir else 0.0
    if not plain.ssr > 1e-20 * (areas.y**2).sum():
        raise FitError("The covariates explain the direct estimates exactly. Shorten the formula.")
    left = 1 - (np.linalg.qr(areas.x).Q ** 2).sum(axis=1)
    between = max(0.0, (plain.ssr - (psi * left).sum()) / plain.df_resid)
    variances = np.ones(areas.y.size)
    if weighting == "variance":
        variances = variances * between + psi
    elif weighting == "residual":
        sizes = _least_squares(areas, y=np.abs(plain.resid))[0].fittedvalues
        if low := int((sizes <= 0).sum()):
            warn(
                f"The residuals' fitted size is 0 or below in {counted(low, 'area')}: try another weighting."
            )
        variances = sizes**2
    areas.refuse(variances == 0, "the weight would be infinite", "Use weighting='none'.")
    found, norms = _least_squares(areas, 1 / variances)
    covariance = found.normalized_cov_params * (1 if weighting == "variance" else found.scale)
    r2 = 1 - found.ssr / found.centered_tss
    statistics = {"s": float(np.sqrt(found.scale)), "r2": r2, "A": between}
    statistics["adj_r2"] = 1 - (1 - r2) * (areas.y.size - 1) / found.df_resid
    statistics |= residual_tests(areas.x, 1 / variances, found.fittedvalues, areas.y)
    scaled = found.wresid / statistics["s"]
    beta = found.params / norms
    fit = RegressionFit(
        areas,
        beta,
        covariance / np.outer(norms, norms),
        found.fittedvalues,
        scaled,
        statistics,
        found.df_resid,
    )
    order = "Durbin-Watson's test means little unless the rows' order does."
    columns = {"Estimate": (areas.x_all @ beta, fit.link_variances, fit.link_variances + between)}
    notes = (AVERAGE_NOTE, order, *([] if vardir else [UPPER_BOUND]))
    result = _result(
        "regression_synthetic",
        fit,
        columns,
        details=details,
        notes=notes,
        column_facts={"Estimate": response_facts(areas, areas.x_all @ beta)},
    )
    return within_range(result, ["Estimate"])


def _generalised(
    areas: Areas, family: str, offset: Any = None, dispersion: str = "none"
) -> RegressionFit:
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    x = areas.x
    y = areas.y
    norms = np.linalg.norm(areas.x, axis=0)
    law = getattr(families, family)()
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # Separation and failure to converge are reported below, in this package's own words.
        warnings.simplefilter("ignore")
        found = GLM(y, x / norms, law, offset=offset).fit(maxiter=100, atol=1e-10, rtol=1e-10)
        null = float(GLM(y, np.ones((y.size, 1)), law, offset=offset).fit(rtol=1e-10).deviance)
        means, deviance = found.fittedvalues, float(found.deviance)
    if not found.converged:
        raise FitError("The regression did not converge in 100 rounds. Shorten the formula.")
    freedom = x.shape[0] - x.shape[1]
    variances = np.maximum(law.variance(means), 1e-300)
    scaled, x = (y - means) / np.sqrt(variances), x / norms
    covariance = np.linalg.pinv((x.T * variances) @ x, rtol=0, hermitian=True)
    if dispersion == "pearson":
        covariance *= (scaled**2).sum() / freedom
    elif dispersion == "robust":
        covariance = covariance @ ((x.T * (y - means) ** 2) @ x) @ covariance
    statistics = {"deviance": deviance, "null_deviance": null}
    statistics |= {"r2_kl": 1 - deviance / null if null else np.nan}
    statistics["deviance_p"] = float(chdtrc(freedom, deviance))
    return RegressionFit(
        areas, found.params / norms, covariance / np.outer(norms, norms), means, scaled, statistics
    )


@estimator
def poisson_regression(
    fixed: str,
    combined_data: pd.DataFrame,
    domains: Columns | None = None,
    population: str | None = None,
    offset: bool = False,
    dispersion: str = "pearson",
    vardir: str | None = None,
) -> Result:
    """A log-linear model of estimated counts.

    Args:
        fixed: The model; its response is the direct count.
        combined_data: A row per area.
        domains: Its column of labels.
        population: The column of area sizes. It gives rates, and an MSE.
        offset: Model the count as proportional to the population: advisable whenever that is known.
        dispersion: For the coefficients' variances: none, pearson or robust.
        vardir: The column of the direct rates' variances.
    """
    areas = Areas.of(parse_formula(fixed, response=True), combined_data, domains)
    if population is None and (switch("offset", offset) or vardir):
        raise OptionError("offset and vardir need population.")
    areas.refuse(
        (areas.y < 0) | (not areas.y.any()), "the count is negative, or all are 0,", "Correct it."
    )
    sizes = weights_of(areas.table, population, allow_zero=False)
    logs = np.log(sizes) * switch("offset", offset)
    fit = _generalised(
        areas,
        "Poisson",
        logs[areas.sampled],
        named("dispersion", dispersion, "none", "pearson", "robust"),
    )
    counts = np.exp(areas.x_all @ fit.beta + logs)
    variance = counts**2 * fit.link_variances
    ranges = {"Count": (0, np.inf), "Rate": (0, 1)}
    poorest_is = response_facts(areas).poorest_is
    facts = {
        "Count": IndicatorFacts("count", poorest_is=poorest_is),
        "Rate": IndicatorFacts("share", poorest_is=poorest_is),
    }
    if population is None:
        notes: tuple[str, ...] = (
            "Without population there is no MSE; `variance` measures the line, not the area.",
        )
        return _result(
            "poisson_regression",
            fit,
            {"Count": (counts, variance, None)},
            notes=notes,
            ranges=ranges,
            column_facts=facts,
        )
    scatter = (((areas.y - fit.means) / sizes[areas.sampled]) ** 2).sum() / (
        areas.y.size - fit.beta.size
    )
    mse = variance + sizes**2 * max(0, scatter - (areas.variances(vardir).mean() if vardir else 0))
    if (high := counts > sizes).any():
        warn(f"The fitted rate exceeds 1 in {listing(areas.labels.values[high])}.")
    columns = {
        "Count": (counts, variance, mse),
        "Rate": (counts / sizes, variance / sizes**2, mse / sizes**2),
    }
    notes = (AVERAGE_NOTE, *([] if vardir else [UPPER_BOUND]))
    return _result(
        "poisson_regression", fit, columns, notes=notes, ranges=ranges, column_facts=facts
    )


def _logit_limits(links: pd.DataFrame, variances: FloatArray, confidence: float) -> tuple[Any, Any]:
    margin = ndtri(0.5 + confidence / 2) * np.sqrt(variances)[:, None]
    return expit(links - margin), expit(links + margin)


@estimator
def logistic_regression(
    fixed: str,
    combined_data: pd.DataFrame,
    domains: Columns | None = None,
    cutoff: float | None = None,
) -> Result:
    """The chance that an area is in a class. It is not a share of the area's people.

    Args:
        fixed: The model; its response is 0 or 1 for each sampled area.
        combined_data: A row per area.
        domains: Its column of labels.
        cutoff: The chance from which an area is classed 1. The default misclassifies the fewest.
    """
    areas = Areas.of(parse_formula(fixed, response=True), combined_data, domains)
    y, names = areas.y, areas.labels.values
    areas.refuse(
        ~np.isin(y, (0, 1)) | (np.ptp(y) == 0),
        "the response is not 0 or 1, or never varies,",
        "Correct it.",
    )
    fit = _generalised(areas, "Binomial")
    links = areas.x_all @ fit.beta
    chances = expit(links)
    own = chances[areas.sampled]
    if (certain := np.minimum(own, 1 - own) < 1e-8).any():
        warn(
            f"The covariates separate the classes: the fitted chance is 0 or 1 in "
            f"{listing(names[areas.sampled][certain])}, and the standard errors mean nothing."
        )
    if cutoff is None:
        values, place = np.unique(own, return_inverse=True)
        gains = np.cumsum(np.bincount(place, 2 * y - 1)[::-1])
        cutoff = float(values[::-1][gains.argmax()])
    elif not is_number(cutoff) or not 0 <= cutoff <= 1:
        raise OptionError(f"cutoff must lie between 0 and 1, not {cutoff!r}.")
    classed = own >= cutoff
    fit.statistics.update(cutoff=cutoff, misclassification=float(np.mean(classed != y)))
    fit.statistics.update(
        sensitivity=float(classed[y == 1].mean()), specificity=float(1 - classed[y == 0].mean())
    )
    details = {
        "classes": pd.Series((chances >= cutoff).astype(int), names),
        "confusion": pd.crosstab(
            pd.Series(y.astype(int), name="observed"), pd.Series(classed * 1, name="classed")
        ),
        "limits": partial(
            _logit_limits, pd.DataFrame({"Probability": links}, names), fit.link_variances
        ),
    }
    notes = (
        "No MSE exists; `variance` and the limits measure the fitted curve only.",
        "The deviance test is not valid for 0/1 data. The classification rates are in-sample, so optimistic.",
    )
    columns = {"Probability": (chances, (chances * (1 - chances)) ** 2 * fit.link_variances, None)}
    return _result(
        "logistic_regression",
        fit,
        columns,
        details=details,
        notes=notes,
        column_facts={"Probability": SHARE},
    )

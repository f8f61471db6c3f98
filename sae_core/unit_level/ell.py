"""The method of Elbers, Lanjouw and Lanjouw (2003), for comparison with old poverty maps."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.data.census import BLOCK_ROWS
from sae_core.data.columns import Columns
from sae_core.errors import FitError
from sae_core.indicators.catalogue import facts_for_outcome
from sae_core.jobs import Job, estimator
from sae_core.options import named, whole_number
from sae_core.parallel import batches, one_thread
from sae_core.results import Result, blank_without_line, within_range
from sae_core.simulation.normals import draw_keys
from sae_core.simulation.replication import ErrorSums, Replicate, Round, round_size, run_round
from sae_core.simulation.scenario import Effects, Resampled
from sae_core.streams import generator
from sae_core.unit_level.census_job import CensusJob
from sae_core.unit_level.checks.model_checks import check_model
from sae_core.unit_level.nested_error.ebp_job import warn_of_fit
from sae_core.unit_level.nested_error.fitting import Fitted, Fitter
from sae_core.unit_level.nested_error.henderson import (
    AlphaModel,
    WeightedLeastSquares,
    generalised_least_squares,
)
from sae_core.unit_level.nested_error.likelihood import group_means
from sae_core.unit_level.nested_error.unit_fit import UnitFit

NOT_AN_MSE = (
    "ELL is for comparison with old maps. The column mse holds its variance between draws, which is "
    "not an MSE: it is too small wherever areas have effects of their own."
)


def _cluster_variance(
    residuals: FloatArray, clusters: Any, weights: FloatArray
) -> tuple[float, float]:
    """The variance of the cluster effects, and that estimate's own. Lone households say nothing."""
    sizes = np.bincount(clusters)
    means = group_means(residuals, clusters, weights)
    kept = sizes > 1
    centred = residuals - group_means(residuals, clusters, np.ones(weights.size))[clusters]
    if kept.sum() < 2:
        raise FitError("ELL needs two clusters with several surveyed households.")
    noise = np.bincount(clusters, centred**2)[kept] / (sizes * (sizes - 1))[kept]
    n = sizes[kept]
    shares = np.bincount(clusters, weights)[kept] / weights[kept[clusters]].sum()
    means = means[kept] - shares @ means[kept]
    left = shares * (1 - shares)
    variance = max(0.0, float((shares @ means**2 - left @ noise) / left.sum()))
    spread = (shares * (variance + noise)) ** 2 + (left * noise) ** 2 / (n - 1)
    return variance, float(2 * spread.sum() / left.sum() ** 2)


def standard_pool(values: FloatArray) -> Resampled | None:
    """Residuals to draw from, with mean 0 and variance 1."""
    return Resampled(np.sort(values - values.mean()) / values.std()) if np.ptp(values) > 0 else None


def _normal_draw(mean: FloatArray, covariance: FloatArray, rng: np.random.Generator) -> FloatArray:
    units = np.sqrt(np.diag(covariance))
    root = np.linalg.cholesky(covariance / np.outer(units, units) + 1e-12 * np.eye(mean.size))
    return np.asarray(mean + units * (root @ rng.standard_normal(mean.size)))


class EllJob(CensusJob):
    """Each draw is a scenario of its own, with drawn parameters and no look at an area's sample."""

    matches_domains = False

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        super().__init__({**arguments, "L": 1, "method": "henderson3"})
        self.count = whole_number("L", arguments["L"], least=2)
        self.resampled = named("errors", arguments["errors"], "normal", "resampled") == "resampled"

    def fit(self) -> None:
        """Variance components by moments, the alpha model, then GLS."""
        sample, clusters = self.sample, self.sample.areas
        with one_thread():
            self.fitter = Fitter(sample, replace(self.options.fit, henderson=False))
            transformation, interval = self.fitter.transformation(
                sample.y, self.options.fit.interval
            )
            t = transformation.forward(sample.y)
            ones = np.ones(sample.y.size)
            wls = WeightedLeastSquares(sample.x, ones if sample.weights is None else sample.weights)
            residuals = t - sample.x @ (predictor := wls.coefficients(t))
            sigma2_u, self.doubt = _cluster_variance(residuals, clusters, wls.weights)
            sigma2_e = wls.mean_square(residuals) - sigma2_u
            means = group_means(residuals, clusters, ones)
            if not sigma2_e > 1e-13 * t.var():
                raise FitError(
                    "ELL leaves no variance for households. Use larger clusters, or ebp."
                )
            errors = residuals - means[clusters]
            plain = (transformation.offset, transformation.scale)
            self.alpha: AlphaModel | None = (
                sample.alpha.fit(wls, predictor, errors, sigma2_e, plain) if sample.alpha else None
            )
            variances = (
                self.alpha(sample.x, sample.alpha.z)
                if self.alpha and sample.alpha
                else sigma2_e * ones
            )
            model = generalised_least_squares(wls, clusters, t, sigma2_u, sigma2_e, variances)
        self.found = Fitted(
            transformation, replace(model, variances=self.alpha), float(t.mean()), interval
        )
        warn_of_fit(self.found)
        self.scenario = self.found.scenario(self.poverty_lines())
        if self.resampled:
            pools = {
                "area_law": standard_pool(means),
                "errors": standard_pool(errors / np.sqrt(variances)),
            }
            self.scenario = replace(
                self.scenario, area_law=pools["area_law"], errors=pools["errors"]
            )

    def _draw(self, number: int) -> Replicate:
        rng = generator(self.options.seed, "ell", number)
        model = self.found.model
        alpha = self.alpha
        beta = _normal_draw(model.beta, model.covariance, rng)
        variance = (
            rng.gamma(model.sigma2_u**2 / self.doubt, self.doubt / model.sigma2_u)
            if model.sigma2_u
            else 0
        )
        if alpha is not None:
            alpha = replace(
                alpha, coefficients=_normal_draw(alpha.coefficients, alpha.covariance, rng)
            )
        areas = Effects(np.zeros(1), np.full(1, float(variance)))
        return Replicate(
            replace(self.scenario, beta=beta, areas=areas, variances=alpha),
            draw_keys(1, self.options.seed, "ell", number),
        )

    def simulate(self) -> None:
        """The mean and variance of every indicator over the draws."""
        plan = self.plan_for(False, np.zeros(self.groups.rows.size, dtype=bool))
        sums = ErrorSums.empty(self.groups.rows.size, len(plan.measures.columns))
        for numbers in batches(self.count, min(round_size(plan, self.scenario, 0), 1000)):
            run_round(
                self.tasks, Round(plan, list(map(self._draw, numbers)), None, []), sums, "simulate"
            )
        self.values = sums.mean(1)
        counts = np.maximum(sums.moments[0], 2)
        self.variances = np.maximum(sums.mean(2) - self.values**2, 0) * counts / (counts - 1)
        scenario = self.scenario
        self.checked = check_model(
            self, self.values, scenario.lines, scenario.transformation, scenario.beta
        )

    def result(self) -> Result:
        extras = {"var_sigma2_u": self.doubt * self.found.transformation.scale**4}
        fit = UnitFit(self.sample, self.fitter, self.found, "ell", extras=extras)
        levels = self.levels(self.options.measures.names, self.values, self.variances)
        line = self.options.threshold.shown(self.scenario.lines)
        result = Result(
            "ell",
            levels,
            fit,
            line,
            self.details(),
            (NOT_AN_MSE,),
            column_facts=facts_for_outcome(self.options.measures.names, self.sample.y),
        )
        return blank_without_line(within_range(self.checked.added_to(result)))


@estimator
def ell(
    fixed: str,
    pop_data: pd.DataFrame,
    pop_domains: Columns,
    smp_data: pd.DataFrame,
    smp_domains: Columns,
    L: int = 100,
    threshold: float | Sequence[float] | str | Callable[..., float] | None = None,
    transformation: str = "log",
    interval: Sequence[float] | str = "default",
    seed: int = 123,
    *,
    errors: str = "normal",
    weights: str | None = None,
    pop_weights: str | None = None,
    aggregate_to: str | Sequence[Columns] | None = None,
    alpha: str | None = None,
    indicators: Sequence[str] | None = None,
    custom_indicator: Mapping[str, Callable[..., float]] | None = None,
    lambda_method: str = "reml",
    na_rm: bool = False,
    block_rows: int = BLOCK_ROWS,
    pop_counts: str | None = None,
    design_weights: str | None = None,
    strata: Columns | None = None,
    psu: Columns | None = None,
) -> Job:
    """Traditional ELL. Its `mse` is the variance between draws, and not an MSE.

    The other arguments are those of `ebp`.

    Args:
        pop_domains: The census's clusters, such as villages. `aggregate_to` names the areas.
        smp_domains: The survey's clusters. Their labels need not match the census's.
        L: The draws.
        errors: normal, or resampled from the survey's residuals.
    """
    return EllJob(locals())

"""Areas observed over several periods (Marhuenda, Molina and Morales 2013)."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg.lapack import dpotrf, dpotrs

from sae_core.area_level.area_fit import AreaFit
from sae_core.area_level.back_transformations import SCALES
from sae_core.area_level.model import AreaData, Solution
from sae_core.area_level.mse import MSE_TYPES, Fitted
from sae_core.area_level.newton import maximise
from sae_core.area_level.periods import period_numbers
from sae_core.area_level.proximity import matched_neighbours, refuse_too_many
from sae_core.area_level.results import AreaLevelResult
from sae_core.area_level.spatial import LARGEST_RHO, Neighbours
from sae_core.arrays import FloatArray, IntArray
from sae_core.data.areas import Areas
from sae_core.data.columns import Columns, column_list
from sae_core.data.labels import encode
from sae_core.design_based.area_tables import response_facts
from sae_core.design_based.smoothing import usable_variances
from sae_core.errors import DataError, warn
from sae_core.formulas.terms import parse_formula
from sae_core.jobs import estimator
from sae_core.options import named, non_default, positive_number, switch, warn_unused, whole_number
from sae_core.parallel import one_thread
from sae_core.results import Level, Result, within_range

NAMES = ("sigma21", "rho1", "sigma22", "rho2")


@dataclass(frozen=True)
class SpaceTimeModel:
    """A SAR effect per area, and an AR(1) effect per area and period. Parameters are as `NAMES`."""

    data: AreaData
    neighbours: Neighbours
    areas: IntArray
    periods: IntArray
    count: int
    tolerance: float
    rounds: int

    def covariance(self, parameters: Any) -> FloatArray:
        """G, by the table's rows."""
        sigma21, rho1, sigma22, rho2 = (*parameters, 0.0)[:4]
        lags = np.abs(self.periods[:, None] - self.periods)
        same = self.areas[:, None] == self.areas
        in_time = (rho2 ** np.arange(self.periods.max() + 1) / (1 - rho2**2))[lags] * same
        return np.asarray(
            sigma21 * self.neighbours.covariance(rho1)[self.areas][:, self.areas]
            + sigma22 * in_time
        )

    def _solve(self, both: FloatArray, parameters: Any) -> tuple[FloatArray, FloatArray, float]:
        factor, failed = dpotrf(self.covariance(parameters) + np.diag(self.data.psi), lower=1)
        solved = dpotrs(factor, both, lower=1)[0]
        return both.T @ solved, solved, np.nan if failed else 2 * np.log(factor.diagonal()).sum()

    def fit(self, y: FloatArray) -> Solution:
        """REML, over log(variance + a little) and atanh(rho)."""
        x = self.data.x
        scale = self.data.scale_of(y)
        start = self.data.x.T @ y
        both = np.column_stack([x, y - x @ start])
        little = 1e-4 * scale
        is_rho = np.arange(self.count) % 2 == 1

        def parameters(point: FloatArray) -> FloatArray:
            return np.where(is_rho, np.tanh(point), little * np.expm1(point))

        def value(point: FloatArray) -> float:
            moments, _, determinant = self._solve(both, parameters(point))
            factor, failed = dpotrf(moments, lower=1)
            if failed or np.isnan(determinant):
                return -np.inf
            return float(
                -0.5 * (determinant + factor[-1, -1] ** 2) - np.log(factor.diagonal()[:-1]).sum()
            )

        sizes = np.log1p(np.array([0.03, 0.4]) * scale / little)
        bound = np.arctanh(LARGEST_RHO)
        grid = [
            np.array(point[: self.count]) for point in product(sizes, (-0.6, 0.6), sizes, (0.3,))
        ]
        box = np.where(is_rho, -bound, 0), np.where(is_rho, bound, 40)
        found = parameters(maximise(value, max(grid, key=value), *box, self.tolerance, self.rounds))
        found[1::2] *= found[: 2 * (self.count // 2) : 2] > 0
        moments, solved, determinant = self._solve(both, found)
        covariance = np.linalg.inv(moments[:-1, :-1])
        change = covariance @ moments[:-1, -1]
        estimates = y - self.data.psi * (solved[:, -1] - solved[:, :-1] @ change)
        deviance = (
            y.size * np.log(2 * np.pi) + determinant + moments[-1, -1] - moments[-1, :-1] @ change
        )
        return Solution(
            start + change,
            covariance,
            found[0],
            estimates,
            loglike=-float(deviance) / 2,
            extras={"parameters": found},
        )

    def effects(self, solution: Solution, rng: np.random.Generator) -> FloatArray:
        """A draw of both effects' sum."""
        sigma21, rho1, sigma22, rho2 = (*solution.extras["parameters"], 0.0)[:4]
        in_space = self.neighbours.correlated(rho1, rng.standard_normal(self.areas.max() + 1))
        in_time = rng.standard_normal((self.periods.max() + 1, in_space.size))
        in_time[0] /= np.sqrt(1 - rho2**2)
        for period in range(1, len(in_time)):
            in_time[period] += rho2 * in_time[period - 1]
        return np.asarray(
            np.sqrt(sigma21) * in_space[self.areas]
            + np.sqrt(sigma22) * in_time[self.periods, self.areas]
        )

    def standard_errors(self, solution: Solution) -> FloatArray:
        """Of the variance parameters, from the inverse information."""
        found, x = solution.extras["parameters"], self.data.x
        inverse = np.linalg.inv(self.covariance(found) + np.diag(self.data.psi))
        projection = inverse - inverse @ x @ solution.covariance @ x.T @ inverse
        steps = 1e-6 * np.where(
            np.arange(self.count) % 2, 1, found[0] + found[2] + np.mean(self.data.psi)
        )
        slopes = [
            projection @ (self.covariance(found + h) - self.covariance(found - h)) / 2
            for h in np.diag(steps)
        ]
        information = np.array([[0.5 * (a * b.T).sum() for a in slopes] for b in slopes])
        return np.where(
            np.diag(information) > 0,
            steps * np.sqrt(np.abs(np.diag(np.linalg.pinv(information)))),
            np.nan,
        )


@estimator
def fh_spacetime(
    fixed: str,
    vardir: str,
    combined_data: pd.DataFrame,
    domains: Columns,
    time: str,
    cor_matrix: Any,
    model: str = "ST",
    mse: bool = False,
    B: int = 100,
    seed: int = 123,
    tol: float = 1e-9,
    maxit: int = 1000,
) -> Result:
    """The spatio-temporal Fay-Herriot model: `eblupSTFH` and `pbmseSTFH` of the R package sae.

    The result has a row per area and period, labelled 'area / period'.

    Args:
        fixed: The model; its response is the direct estimate.
        vardir: The column of the direct estimates' variances.
        combined_data: A row per area and period, none missing.
        domains: Its column of areas.
        time: Its column of equally spaced periods: numbers, dates, an ordered category, or text
            whose order is clear, such as wave 1 or 2019-Q3.
        cor_matrix: The areas' proximity matrix.
        model: ST, with autocorrelation in time, or S, without.
        mse: Whether to run the parametric bootstrap.
        B: Its replicates.
        seed: Keys every random stream.
        tol: The change at which iterations stop.
        maxit: The most iterations.
    """
    if not switch("mse", mse):
        warn_unused(non_default(fh_spacetime, locals()), ["B"], "mse is off")
    rows = Areas.of(
        parse_formula(fixed, response=True), combined_data, [*column_list(domains), time]
    )
    areas, labels = encode(rows.table, domains)
    periods = period_numbers(rows.table, time)
    count = int(periods.max()) + 1
    if not rows.sampled.all() or areas.size != len(labels) * count or count < 2:
        raise DataError(
            f"{labels.source}: every area needs a direct estimate in each of at least two periods."
        )
    refuse_too_many(areas.size)
    data = AreaData.of(rows.x_all, rows.sampled, usable_variances(rows, vardir))
    neighbours = matched_neighbours(
        cor_matrix, labels, np.ones(len(labels), dtype=bool), sampled_only=True
    )
    kind = named("model", model, "ST", "S")
    limits = (positive_number("tol", tol), whole_number("maxit", maxit, least=1))
    fitter = SpaceTimeModel(data, neighbours, areas, periods, 2 + len(kind), *limits)
    with one_thread():
        solution = fitter.fit(rows.y)
    parameters = dict(zip(NAMES, solution.extras["parameters"].tolist(), strict=False))
    if zero := [name for name in NAMES[::2] if parameters[name] == 0]:
        warn(
            f"{' and '.join(zero)} is estimated as 0; its correlation is not identified, and is shown as 0."
        )
    parameters |= {
        f"{k}_se": float(v) for k, v in zip(NAMES, fitter.standard_errors(solution), strict=False)
    }
    deviance = -2 * float(solution.loglike or 0)
    count = solution.beta.size + fitter.count
    criteria = {
        "loglike": -deviance / 2,
        "AIC": deviance + 2 * count,
        "BIC": deviance + float(np.log(areas.size)) * count,
    }
    index, errors = rows.labels.values, None
    if switch("mse", mse):
        settings = whole_number("B", B, least=2), whole_number("seed", seed, least=0)
        found = MSE_TYPES["boot"](Fitted(fitter, rows.y, solution, SCALES["no", None], *settings))
        errors = pd.DataFrame({"Direct": data.psi, "FH": found}, index)
    level = Level(
        rows.labels.column,
        pd.DataFrame({"Direct": rows.y, "FH": solution.estimates}, index),
        errors,
    )
    fit = AreaFit(
        rows, data, rows.y, solution, {"method": "reml", "model": kind}, parameters, criteria
    )
    result = AreaLevelResult(
        "fh_spacetime",
        (level,),
        fit,
        details={"response": rows.response},
        column_facts=dict.fromkeys(("Direct", "FH"), response_facts(rows, solution.estimates)),
    )
    return within_range(result, ["FH"])

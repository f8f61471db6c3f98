"""The M-quantile estimator (Chambers and Tzavidis 2006; Tzavidis, Marchetti and Chambers 2010).

Its MSE is from a residual bootstrap that resamples area effects and household errors apart, each
scaled to its moment estimate of variance.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.census import BLOCK_ROWS
from sae_core.data.columns import Columns
from sae_core.errors import FitError, OptionError, listing
from sae_core.indicators.catalogue import TERMS, facts_for_outcome, is_poor
from sae_core.indicators.facts import is_binary
from sae_core.jobs import Job, estimator
from sae_core.options import non_default, warn_unused
from sae_core.parallel import batches, one_thread, spread
from sae_core.results import Facts, Result, blank_without_line, within_range
from sae_core.simulation.blocks import Block, Plan, load_block
from sae_core.simulation.layout import Task
from sae_core.simulation.monte_carlo import Drawer, Incomes
from sae_core.simulation.normals import draw_keys, effect_normals
from sae_core.simulation.prediction import columns_of, mean_positions
from sae_core.simulation.scenario import Effects, Scenario
from sae_core.streams import generator
from sae_core.transformations import Transformation
from sae_core.unit_level.census_job import CensusJob
from sae_core.unit_level.checks.model_checks import check_model
from sae_core.unit_level.ell import standard_pool
from sae_core.unit_level.nested_error.fitting import Fitter
from sae_core.unit_level.nested_error.likelihood import constant_of, group_means

HUBER, GRID = 1.345, np.arange(1, 100) / 100
MOST_EXACT, MOST_SMEARED, REPLICATES_PER_ROUND = 64, 2_000, 25


def m_quantile_line(
    q: FloatArray, t: FloatArray, order: float, start: FloatArray, tolerance: float
) -> FloatArray:
    """The coefficients of one M-quantile, for covariates `q`, by reweighted least squares."""
    beta, residuals = start, t - q @ start
    for _ in range(2000):
        bound = HUBER * np.median(np.abs(residuals)) / 0.6745
        if not bound > 0:
            break
        weighted = q.T * (
            bound / np.maximum(np.abs(residuals), bound) * np.where(residuals > 0, order, 1 - order)
        )
        beta = np.linalg.solve(weighted @ q, weighted @ t)
        before = residuals
        residuals = t - q @ beta
        if np.linalg.norm(residuals - before) < tolerance * np.linalg.norm(before):
            return beta
    raise FitError(f"The M-quantile {order:.2f} did not converge. Try another transformation.")


@dataclass(frozen=True)
class Smearing:
    """Each sampled area's coefficients and sorted residuals; the last entry serves all others."""

    transformation: Transformation
    lines: FloatArray
    orders: FloatArray
    betas: FloatArray
    residuals: list[FloatArray]

    @classmethod
    def of(
        cls,
        x: FloatArray,
        t: FloatArray,
        areas: IntArray,
        transformation: Transformation,
        lines: FloatArray,
        exact: bool,
    ) -> tuple["Smearing", FloatArray]:
        """Also gives the grid's coefficients. Unless `exact`, an area's are read off that grid."""
        q, triangle = np.linalg.qr(x)
        tolerance = 1e-10 if exact else 1e-5
        grid, median = np.empty((GRID.size, x.shape[1])), GRID.size // 2
        for k in (*range(median, GRID.size), *range(median - 1, -1, -1)):
            start = q.T @ t if k == median else grid[k - np.sign(k - median)]
            grid[k] = m_quantile_line(q, t, GRID[k], start, tolerance)
        fitted = np.sort(q @ grid.T, axis=1)
        k = np.clip((fitted < t[:, None]).sum(axis=1), 1, GRID.size - 1)
        rows = np.arange(t.size)
        share = (t - fitted[rows, k - 1]) / np.maximum(
            fitted[rows, k] - fitted[rows, k - 1], 1e-300
        )
        orders = np.append(
            group_means(GRID[k - 1] + 0.01 * share.clip(0, 1), areas, np.ones(t.size)), 0.5
        )
        betas = np.array([np.interp(orders, GRID, column) for column in grid.T]).T
        if exact:
            betas = np.array(
                [
                    m_quantile_line(q, t, *pair, tolerance)
                    for pair in zip(orders, betas, strict=True)
                ]
            )
        own = t - (q * betas[areas]).sum(axis=1)
        residuals = [
            *np.split(own[np.lexsort((own, areas))], np.cumsum(np.bincount(areas))[:-1]),
            np.sort(t - q @ betas[-1]),
        ]
        basis = np.linalg.inv(triangle).T
        return cls(transformation, lines, orders, betas @ basis, residuals), grid @ basis

    def _terms(self, means: FloatArray, residuals: FloatArray, line: Any) -> list[FloatArray]:
        """Each household's terms, averaged over the residuals. Many residuals go through a table."""
        poor = (
            np.searchsorted(residuals, self.transformation.position_of(line) - means)
            / residuals.size
        )
        grid = means
        if residuals.size > MOST_EXACT:
            step = residuals.std() / 32
            every = -(-residuals.size // MOST_SMEARED)
            grid = step * np.unique(np.floor(means / step)[:, None] + [0, 1])
            parts = np.arange(residuals.size) // every
            shares = np.bincount(parts) / parts.size
            residuals = group_means(residuals, parts, np.ones(parts.size))
        else:
            shares = np.full(residuals.size, 1 / residuals.size)
        y = self.transformation.inverse(grid[:, None] + residuals)
        smeared = [poor if term is is_poor else term(y, line) @ shares for term in TERMS if term]
        return [x if x is poor or grid is means else np.interp(means, grid, x) for x in smeared]

    def run_sums(self, block: Block) -> FloatArray:
        """Each run's weighted sums of the additive terms."""
        sums = []
        for run, area in enumerate(block.areas.tolist()):
            rows = slice(block.bounds[run], block.bounds[run + 1])
            means = block.x[rows] @ self.betas[area]
            weights = np.ones(means.size) if block.weights is None else block.weights[rows]
            sums.append(
                [
                    weights @ x
                    for line in self.lines
                    for x in self._terms(means, self.residuals[area], line)
                ]
            )
        return np.array(sums)


def _block_slots(
    task: Task, order: tuple[Plan, list[Smearing], Scenario | None, list[Any]]
) -> tuple[IntArray, FloatArray]:
    """The block's share of each group's additive slots: under each fit, then in each true census."""
    plan, fits, truth, keys = order
    block = load_block(task, order[0])
    groups = block.members.groups
    with one_thread():
        shares = [
            block.members.sums(x.run_sums(block)) / plan.groups.weight[groups, None] for x in fits
        ]
    if truth is not None:
        incomes = Incomes(block, truth, mean_positions(block, [truth])[0])
        drawer = Drawer(block, plan, plan.integrated, 1)
        shares += [
            drawer.measure(incomes, key, truth.lines, None, additive=True)[0][
                :, plan.measures.additive_slots
            ]
            for key in keys
        ]
    return groups, np.array(shares)


def _refit(number: int, shared: tuple[Any, ...]) -> Smearing:
    sample, fitter, truth, area_keys, seed = shared
    effects = effect_normals(draw_keys(1, seed, "truth", number), area_keys)[0]
    effects = np.sqrt(truth.areas.variance[-1]) * (
        truth.area_law(effects, 0) if truth.area_law else effects
    )
    errors = np.sqrt(truth.sigma2_e) * generator(seed, "survey", number).choice(
        truth.errors.pool, sample.y.size
    )
    y = truth.transformation.inverse(sample.x @ truth.beta + effects[sample.areas] + errors)
    with one_thread():
        transformation = fitter.transformation(y, fitter.options.interval)[0]
        return Smearing.of(
            sample.x, transformation.forward(y), sample.areas, transformation, truth.lines, False
        )[0]


class MQuantileJob(CensusJob):
    """A call of `m_quantile`."""

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        super().__init__(arguments)
        self.mse: Any = None
        if ranked := [x.name for x in self.options.measures.columns if not x.additive]:
            raise OptionError(
                f"Smearing gives means and poverty indicators only, not {listing(ranked)}. Use ebp."
            )
        if self.options.threshold.column or self.options.threshold.function:
            raise OptionError("m_quantile takes poverty lines as numbers.")

    def needs(self, stage: str) -> bool:
        return super().needs(stage) and (stage != "bootstrap" or self.options.replicates > 0)

    def fit(self) -> None:
        """The grid of M-quantiles, and each area's own."""
        sample = self.sample
        lines = self.poverty_lines()
        with one_thread():
            self.fitter = Fitter(sample, self.options.fit)
            transformation = self.fitter.transformation(sample.y, self.options.fit.interval)[0]
            self.t = transformation.forward(sample.y)
            try:
                self.smearing, self.grid = Smearing.of(
                    sample.x, self.t, sample.areas, transformation, lines, True
                )
            except FitError:
                if not is_binary(sample.y):
                    raise
                raise FitError(
                    "The outcome is 0 or 1, and its M-quantiles do not converge. Use eblup_bhf, or fh."
                ) from None
        self.plan = self.plan_for(False, np.zeros(self.groups.rows.size, dtype=bool))

    def _columns(
        self, fits: list[Smearing], truth: Scenario | None, keys: list[Any], label: str
    ) -> FloatArray:
        slots = np.zeros(
            (len(fits) + len(keys), self.groups.rows.size, self.plan.measures.additive_slots.stop)
        )
        for groups, shares in spread(
            _block_slots, self.tasks, (self.plan, fits, truth, keys), label
        ):
            slots[:, groups] += shares
        return np.array([columns_of(x, self.plan) for x in slots])

    def simulate(self) -> None:
        """Smear every household."""
        (self.values,) = self._columns([self.smearing], None, [], "simulate")
        fit = self.smearing
        self.checked = check_model(self, self.values, fit.lines, fit.transformation, fit.betas[-1])

    def _truth(self) -> Scenario:
        sample = self.sample
        beta = self.smearing.betas[-1]
        sizes = np.bincount(self.sample.areas)
        residuals = self.t - sample.x @ beta
        means = group_means(residuals, sample.areas, np.ones(residuals.size))
        errors = (
            (residuals - means[sample.areas])
            * np.sqrt(sizes / np.maximum(sizes - 1, 1))[sample.areas]
        )[sizes[sample.areas] > 1]
        variance = max(float(means.var(ddof=1) - errors.var() * np.mean(1 / sizes)), 0.0)
        areas = Effects(np.zeros(sizes.size + 1), np.full(sizes.size + 1, variance))
        scenario = Scenario(
            self.smearing.transformation,
            float(self.t.mean()),
            beta,
            float(errors.var()),
            areas,
            self.smearing.lines,
        )
        return replace(scenario, errors=standard_pool(errors), area_law=standard_pool(means))

    def bootstrap(self) -> None:
        """Refit on resampled surveys, and compare with resampled censuses."""
        truth, seed, total = self._truth(), self.options.seed, 0.0
        for numbers in batches(self.options.replicates, REPLICATES_PER_ROUND):
            fits = list(
                spread(
                    _refit,
                    numbers,
                    (self.sample, self.fitter, truth, self.area_keys, seed),
                    "refit",
                )
            )
            values = self._columns(
                fits, truth, [draw_keys(1, seed, "truth", b) for b in numbers], "bootstrap"
            )
            total = total + ((values[: len(fits)] - values[len(fits) :]) ** 2).sum(axis=0)
        self.mse = total / self.options.replicates

    def result(self) -> Result:
        transformation = self.smearing.transformation
        sample = self.sample
        facts: dict[str, Any] = {"transformation": transformation.name}
        facts |= {} if transformation.parameter is None else {"lambda": transformation.parameter}
        moved = (
            transformation.offset * np.asarray(constant_of(sample.x))
            if transformation.offset
            else 0
        )
        for suffix, k in (("", 49), ("_q25", 24), ("_q75", 74)):
            beta = transformation.scale * self.grid[k] + moved
            facts[f"coefficients{suffix}"] = dict(
                zip(sample.design.columns, beta.tolist(), strict=True)
            )
        details = self.details() | {
            "theta": pd.Series(self.smearing.orders[:-1], sample.labels.values)
        }
        levels = self.levels(self.plan.measures.names, self.values, self.mse)
        line = self.options.threshold.shown(self.smearing.lines)
        result = Result(
            "m_quantile",
            levels,
            Facts(facts),
            line,
            details,
            column_facts=facts_for_outcome(self.plan.measures.names, sample.y),
        )
        return blank_without_line(within_range(self.checked.added_to(result)))


@estimator
def m_quantile(
    fixed: str,
    pop_data: pd.DataFrame,
    pop_domains: Columns,
    smp_data: pd.DataFrame,
    smp_domains: Columns,
    threshold: float | Sequence[float] | None = None,
    transformation: str = "log",
    interval: Sequence[float] | str = "default",
    mse: bool = False,
    B: int = 50,
    seed: int = 123,
    *,
    pop_weights: str | None = None,
    aggregate_to: str | Sequence[Columns] | None = None,
    indicators: Sequence[str] = ("Mean", "Head_Count", "Poverty_Gap"),
    unmatched_domains: str = "error",
    na_rm: bool = False,
    block_rows: int = BLOCK_ROWS,
    pop_counts: str | None = None,
    design_weights: str | None = None,
    strata: Columns | None = None,
    psu: Columns | None = None,
) -> Job:
    """An estimator that resists outliers, and assumes neither random effects nor normality.

    The arguments are those of `ebp`. It takes no survey weights. `result.theta` has each sampled
    area's M-quantile order.
    """
    arguments = dict(locals())
    if not mse:
        warn_unused(non_default(m_quantile, arguments), ["B"], "mse is off")
    return MQuantileJob(arguments)

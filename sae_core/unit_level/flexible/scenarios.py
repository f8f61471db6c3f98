"""Each draw of the parameters as a scenario of the engine."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from scipy.special import ndtr

from sae_core.arrays import FloatArray, IntArray, SingleArray
from sae_core.compiling import finite_kernel, kernel
from sae_core.data.census import DOMAIN
from sae_core.data.persons import LARGEST_MEAN_SIZE
from sae_core.simulation.households import Households
from sae_core.simulation.laws import ErrorLaw
from sae_core.simulation.normals import draw_keys, effect_normals
from sae_core.simulation.plan import Plan
from sae_core.simulation.scenario import Effects, PartlyLinearCentres, Scenario
from sae_core.simulation.stand_ins import StandIns
from sae_core.streams import generator
from sae_core.unit_level.aggregation import Aggregated
from sae_core.unit_level.flexible.chain import Draw, Sampling
from sae_core.unit_level.flexible.errors import Mixture, class_of
from sae_core.unit_level.flexible.incomes import ERROR_POINTS
from sae_core.unit_level.flexible.location import level_columns, slope_columns
from sae_core.unit_level.flexible.regressors import Index, IndexDesign
from sae_core.unit_level.flexible.rows import SurveyRows
from sae_core.unit_level.flexible.scales import Scales
from sae_core.unit_level.flexible.spread import GRID, grid_chances
from sae_core.unit_level.ingestion import Ingested

# The normal draws at which each class's errors are tabulated. Beyond them the errors stay as they are.
NORMAL_REACH = 5.0
NORMAL_POINTS = np.linspace(-NORMAL_REACH, NORMAL_REACH, 251)
ROWS_PER_STRIP = 1024
# A survey of a smaller share of its domain changes the domain's variance by under 1%.
LEAST_SURVEYED_SHARE = 0.005
# No estimate may come close to a list of households' incomes.
LARGEST_SURVEYED_SHARE = 0.5
FEWEST_WITH_STAND_INS = 30
# It sets the lattice's step. The working scale has variance 1, so a typical error's is known.
LATTICE_VARIANCE = 0.4


def _index_of(households: Households) -> FloatArray:
    if households.z is None:
        raise ValueError("The flexible model needs each row's index: give the plan an IndexDesign.")
    return households.z[:, 0]


@kernel
def _quadratics(
    index: FloatArray,
    bounds: IntArray,
    constants: FloatArray,
    slopes: FloatArray,
    curve: tuple[float, float, float, float],
    out: FloatArray,
) -> None:
    """A line in the index for each run, and a quadratic that all share within the survey's range."""
    low, high, linear, square = curve
    for run in range(bounds.size - 1):
        own, target = index[bounds[run] : bounds[run + 1]], out[bounds[run] : bounds[run + 1]]
        constant, slope = constants[run], slopes[run]
        for k in range(own.size):
            inside = min(max(own[k], low), high)
            target[k] = constant + slope * own[k] + inside * (linear + square * inside)


@dataclass(frozen=True)
class _AreaCentres:
    """All of a centre but x'β. The arrays are by domain."""

    index: Index
    constants: FloatArray
    slopes: FloatArray
    curve: float

    def at(self, households: Households) -> FloatArray:
        out = np.empty(len(households.x))
        _quadratics(
            _index_of(households),
            households.bounds,
            constants=self.constants[households.areas],
            slopes=self.slopes[households.areas],
            curve=(self.index.low, self.index.high, 0.0, self.curve / 2),
            out=out,
        )
        return out


@dataclass(frozen=True)
class _AreaSpreads:
    """`log_variances` are by domain. `added` is the variance of the clusters' effects."""

    index: Index
    log_variances: FloatArray
    by_index: FloatArray
    added: float

    def variances(self, households: Households) -> FloatArray:
        # Single precision is all that the draws keep, and its exponential is several times as fast.
        out = np.empty(len(households.x), dtype=np.float32)
        linear, square = self.by_index.tolist()
        _quadratics(
            _index_of(households),
            households.bounds,
            constants=self.log_variances[households.areas],
            slopes=np.zeros(households.areas.size),
            curve=(self.index.low, self.index.high, linear, square / 2),
            out=out,
        )
        np.exp(out, out=out)
        if self.added:
            out += np.float32(self.added)
        return out


@finite_kernel
def _to_errors(normals: SingleArray, index: FloatArray, tables: SingleArray) -> None:
    """Interpolate each row's class's table, in place."""
    points = tables.shape[1]
    last = np.float32(points - 1)
    stretch = last / np.float32(2 * NORMAL_REACH)
    flat = tables.ravel()
    cells = np.empty(ROWS_PER_STRIP, dtype=np.uint32)
    for low in range(0, normals.size, ROWS_PER_STRIP):
        values, own_index = normals[low : low + ROWS_PER_STRIP], index[low : low + ROWS_PER_STRIP]
        # Two loops, since the first can use vector instructions and the table's cannot.
        for k in range(values.size):
            place = values[k] * stretch + last * np.float32(0.5)
            place = min(max(place, np.float32(0)), last - np.float32(1e-3))
            cell = np.int32(place)
            cells[k] = np.int32(class_of(own_index[k])) * np.int32(points) + cell
            values[k] = place - np.float32(cell)
        for k in range(values.size):
            below = flat[cells[k]]
            values[k] = below + values[k] * (flat[cells[k] + np.uint32(1)] - below)


@dataclass(frozen=True)
class LearntErrors(ErrorLaw):
    """For each class of the index: the error at each of `NORMAL_POINTS`."""

    name: ClassVar[str] = "learnt"

    tables: SingleArray

    @classmethod
    def of(cls, mixture: Mixture, unit: float) -> Self:
        """The mixture's quantiles, in units of `unit`."""
        shares = ndtr(NORMAL_POINTS)
        tables = [np.interp(shares, below, ERROR_POINTS) for below in mixture.below(ERROR_POINTS)]
        return cls((np.array(tables) / unit).astype(np.float32))

    @property
    def reach(self) -> float:
        return float(np.abs(self.tables).max())

    def draw(self, normals: FloatArray, centres: FloatArray) -> FloatArray:
        raise TypeError("This law depends on each row's index, so it draws only for a block.")

    def draw_block(
        self, normals: SingleArray, households: Households, centres: Callable[[], FloatArray]
    ) -> None:
        for census in normals:
            _to_errors(census, _index_of(households), self.tables)


def plan_of(aggregated: Aggregated, sampling: Sampling) -> Plan:
    """Every domain has parameters of its own, so the engine is told that each is an area."""
    data = aggregated.data
    plan = aggregated.plan()
    return replace(
        plan,
        variance_design=IndexDesign(data.design, sampling.regressors.index),
        geography=replace(plan.geography, area_of_domain=np.arange(len(data.census.domains))),
        stand_ins=_stand_ins(aggregated, sampling),
    )


def _stand_ins(aggregated: Aggregated, sampling: Sampling) -> StandIns | None:
    data, rows = aggregated.data, sampling.rows
    sizes = data.census.sizes
    # If the census's weights are not the sizes of households, it may be a sample of far more.
    weights = np.bincount(aggregated.cells.codes[DOMAIN], aggregated.cells.weight)
    are_sizes = data.surveyed.design.persons and weights.sum() <= LARGEST_MEAN_SIZE * sizes.sum()
    households = sizes if are_sizes else np.maximum(sizes, weights)
    domains = data.matching.domain_of_area[rows.areas]
    kept = np.flatnonzero((domains >= 0) & (rows.counted > 0))
    # At random within a domain, so that neighbours in the census do not get like incomes.
    shuffle = generator(sampling.seed, "stand-ins").random(rows.y.size)
    kept = kept[np.lexsort((shuffle[kept], domains[kept]))]
    domains, counted = domains[kept], rows.counted[kept]
    totals = np.bincount(domains, counted, sizes.size)
    # Weights decide who is taken, and no household is taken twice: the heaviest is taken once.
    heaviest = np.full(sizes.size, 1e-300)
    np.maximum.at(heaviest, domains, counted)
    effective = totals / heaviest
    shares = np.minimum(effective / households, LARGEST_SURVEYED_SHARE)
    matters = (shares > LEAST_SURVEYED_SHARE * (1 + 1e-9)) & (sizes >= FEWEST_WITH_STAND_INS)
    if not matters.any():
        return None
    starts = np.append(0, np.cumsum(np.bincount(domains, minlength=sizes.size)))
    added = np.cumsum(counted / totals[domains])
    return StandIns(
        counts=np.where(matters, np.floor(shares * sizes + 0.499), 0).astype(np.int64),
        households=sizes.astype(np.int64),
        starts=starts,
        incomes=rows.y[kept],
        shares=added - np.append(0, added)[starts[domains]],
    )


def _uncancelled(scales: Scales, data: Ingested, rows: SurveyRows) -> FloatArray:
    """By domain: the variance of the mean of its clusters' effects, beyond that of single errors.

    A cluster has at least as many households as the survey takes from it, so this errs low.
    """
    by_area, overall = rows.cluster_mates
    areas = data.matching.geography.area_of_domain
    mates = np.append(by_area, overall)[areas]
    outside = data.census.sizes - np.append(np.diff(rows.area_bounds), 0)[areas]
    variances = scales.cluster_variances((mates + 1) / (overall + 1))
    return np.asarray(variances * mates / np.maximum(outside, mates + 1))


def scenario_of(
    draw: Draw, number: int, lines: FloatArray, aggregated: Aggregated, sampling: Sampling
) -> Scenario:
    """A surveyed domain has the draw's effects. Any other gets new ones, keyed by its label."""
    regressors, rows, data = sampling.regressors, sampling.rows, aggregated.data
    context, coefficients, scales = regressors.of_domains, draw.coefficients, draw.scales
    geography = data.matching.geography
    of_level, of_slope, of_spread, of_clusters = effect_normals(
        draw_keys(4, sampling.seed, "unsampled", number), geography.domain_keys
    ).astype(float)
    chances = np.cumsum(grid_chances(np.array([draw.spread.scale])))
    own_spreads = GRID[np.searchsorted(chances[:-1], ndtr(of_spread))]
    columns = level_columns(context)
    levels = columns @ coefficients.level + coefficients.coupling * own_spreads
    levels += np.sqrt(scales.level_variances(context)) * of_level
    slopes = slope_columns(context) @ coefficients.slope + scales.slope * of_slope
    log_variances = columns @ draw.spread.by_context + own_spreads

    sampled = np.flatnonzero(geography.area_of_domain >= 0)
    areas = geography.area_of_domain[sampled]
    levels[sampled] = draw.levels[areas]
    slopes[sampled] = draw.slopes[areas]
    log_variances[sampled] = draw.log_variances[areas]

    cluster_variance = 0.0
    if rows.cluster_bounds is not None:
        # The census has no clusters, so their effects join the errors. But a cluster's households
        # share theirs, so in a domain of few clusters they do not cancel.
        cluster_variance = scales.cluster**2
        levels += np.sqrt(_uncancelled(scales, data, rows)) * of_clusters
    relative = cluster_variance / draw.deviation**2

    beta = np.zeros(rows.x.shape[1])
    beta[regressors.varying] = coefficients.covariates / regressors.units
    constants = levels - slopes * context.mean_index - beta[regressors.varying] @ regressors.centres
    no_effects = np.zeros(levels.size + 1)
    return Scenario(
        transformation=draw.incomes,
        origin=0.0,
        centres=PartlyLinearCentres(
            beta, _AreaCentres(regressors.index, constants, slopes, coefficients.curve)
        ),
        error_variance=LATTICE_VARIANCE,
        spreads=_AreaSpreads(
            regressors.index, log_variances, draw.spread.by_index, cluster_variance
        ),
        errors=LearntErrors.of(draw.mixture.widened(relative), unit=np.sqrt(1 + relative)),
        areas=Effects(no_effects, no_effects),
        lines=lines,
    )

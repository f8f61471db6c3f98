"""Each draw of the parameters as a scenario of the engine."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from sae_core.arrays import FloatArray
from sae_core.data.census import DOMAIN
from sae_core.data.persons import LARGEST_MEAN_SIZE
from sae_core.simulation.normals import draw_keys, effect_normals
from sae_core.simulation.plan import Plan
from sae_core.simulation.scenario import Effects, PartlyLinearCentres, Scenario
from sae_core.simulation.stand_ins import StandIns
from sae_core.streams import generator
from sae_core.unit_level.aggregation import Aggregated
from sae_core.unit_level.flexible.chain import Draw, Sampling
from sae_core.unit_level.flexible.household_laws import (
    AreaCentres,
    AreaSpreads,
    Curve,
    LearntErrors,
)
from sae_core.unit_level.flexible.location import level_columns, slope_columns
from sae_core.unit_level.flexible.regressors import IndexDesign
from sae_core.unit_level.flexible.rows import SurveyRows
from sae_core.unit_level.flexible.scales import Scales
from sae_core.unit_level.flexible.spread import GRID, grid_chances
from sae_core.unit_level.ingestion import Ingested

# A survey of a smaller share of its domain changes the domain's variance by under 1%.
LEAST_SURVEYED_SHARE = 0.005
# No estimate may come close to a list of households' incomes.
LARGEST_SURVEYED_SHARE = 0.5
FEWEST_WITH_STAND_INS = 30
# It sets the lattice's step. The working scale has variance 1, so a typical error's is known.
LATTICE_VARIANCE = 0.4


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
    chances = np.cumsum(grid_chances(np.array([draw.spread_scale])))
    own_spreads = GRID[np.searchsorted(chances[:-1], ndtr(of_spread))]
    columns = level_columns(context)
    levels = columns @ coefficients.level + coefficients.coupling * own_spreads
    levels += np.sqrt(scales.level_variances(context)) * of_level
    slopes = slope_columns(context) @ coefficients.slope + scales.slope * of_slope
    log_variances = columns @ draw.spread_by_context + own_spreads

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

    beta = np.zeros(data.sample.x.shape[1])
    beta[regressors.varying] = coefficients.covariates / regressors.units
    constants = levels - slopes * context.mean_index - beta[regressors.varying] @ regressors.centres
    no_effects = np.zeros(levels.size + 1, dtype=np.float32)
    linear, of_half_square = draw.spread_by_index.tolist()
    return Scenario(
        transformation=draw.incomes,
        origin=0.0,
        centres=PartlyLinearCentres(
            beta,
            AreaCentres(
                constants=constants.astype(np.float32),
                slopes=slopes.astype(np.float32),
                curve=Curve.of(regressors.index, linear=0, of_half_square=coefficients.curve),
            ),
        ),
        error_variance=LATTICE_VARIANCE,
        spreads=AreaSpreads(
            log_variances=log_variances.astype(np.float32),
            curve=Curve.of(regressors.index, linear=linear, of_half_square=of_half_square),
            added=cluster_variance,
        ),
        errors=LearntErrors.of(draw.mixture.widened(relative), unit=np.sqrt(1 + relative)),
        areas=Effects(no_effects, no_effects),
        lines=lines,
    )

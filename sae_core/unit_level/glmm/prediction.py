"""The mixed model as the engine sees it, and the visits to the census that it needs.

The census has no survey clusters, so each row's mean is averaged over a cluster's effect. The
engine's areas are here the census's domains themselves, sampled or not.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from sae_core.arrays import FloatArray, IntArray, KeyArray
from sae_core.data.census import CensusDesign, Rows
from sae_core.data.labels import combine
from sae_core.indicators.catalogue import select
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import NO_LINE
from sae_core.parallel import one_thread, spread
from sae_core.simulation.blocks import load_block
from sae_core.simulation.centres import centre_positions
from sae_core.simulation.laws import Integrable, Integrand, OutcomeLaw
from sae_core.simulation.layout import Task
from sae_core.simulation.plan import Plan
from sae_core.simulation.replication import ErrorSums, Replicate, Round, round_size, run_round
from sae_core.simulation.scenario import Effects, LinearCentres, Scenario
from sae_core.transformations import Identity
from sae_core.unit_level.aggregation import Aggregated
from sae_core.unit_level.glmm.families import Family
from sae_core.unit_level.glmm.fitting import Maximum
from sae_core.unit_level.glmm.nodes import EffectNodes, Runs
from sae_core.unit_level.glmm.outcomes import offsets_of
from sae_core.unit_level.glmm.rows import FitRows
from sae_core.unit_level.glmm.spec import MEAN

NORMAL_NODES = 21
# A census row's offset, so low that no covariate can give it a count.
NO_EXPOSURE = -1e30
# How many times the sampled areas' mean a normal effect may give an unsampled area's count.
LARGEST_EXCESS = 3.0
NO_KEYS: KeyArray = np.empty(0, dtype=np.uint64)


@dataclass(frozen=True, kw_only=True)
class OutcomeMeans(OutcomeLaw, Integrable):
    """A family's law. `effects` gives each area's; without it they are the scenario's normal ones."""

    name: ClassVar[str] = "mixed model's"

    family: Family
    cluster_sd: float
    dispersion: float
    effects: EffectNodes | None = None

    def draw(self, normals: FloatArray, centres: FloatArray) -> FloatArray:
        return self.family.draw(normals, centres, self.dispersion)

    def expected_sums(self, integrand: Integrand) -> FloatArray:
        households = integrand.households
        # Only the block's own areas are given nodes.
        present, areas = np.unique(households.areas, return_inverse=True)
        if self.effects is not None:
            effects = self.effects.of(present)
        else:
            laws = integrand.scenario.areas
            count = NORMAL_NODES if laws.variance.any() else 1
            effects = EffectNodes.normal(laws.mean[present], laws.variance[present], count)
        runs = Runs(integrand.centres, integrand.weights, households.bounds, areas)
        return self.family.expected_sums(runs, effects, self.cluster_sd)[:, None]


@dataclass(frozen=True)
class _WithOffset:
    """The log of the exposure as a last column, whose coefficient is 1."""

    design: CensusDesign
    exposure: str

    def matrix(self, rows: Rows) -> FloatArray:
        exposures = rows[self.exposure]
        offsets = np.where(exposures > 0, offsets_of(exposures), NO_EXPOSURE)
        return np.vstack([self.design.matrix(rows).T, offsets]).T


@dataclass(frozen=True, kw_only=True)
class ConditionalVariance:
    """That of each group's mean given the survey, at the fitted parameters.

    A part is what a group has in one domain. Parts are independent, so their variances add up.

    Attributes:
        groups: Each part's group.
        domains: Each part's domain.
        of_effects: What that domain's effect gives it.
        noise: By group: what its rows' own outcomes add, given the effects.
    """

    groups: IntArray
    domains: IntArray
    of_effects: FloatArray
    noise: FloatArray

    def expected(self, factors: FloatArray | None = None) -> FloatArray:
        """That of the expected mean. `factors` multiply each domain's part."""
        parts = self.of_effects if factors is None else self.of_effects * factors[self.domains]
        return np.asarray(np.bincount(self.groups, parts), dtype=float)


@dataclass(frozen=True)
class _Parts:
    """One block's: each part's sum at every node of its domain's effect, and its noise."""

    groups: IntArray
    domains: IntArray
    sums: FloatArray
    noise: FloatArray

    def merged(self) -> "_Parts":
        part, example = combine([self.groups, self.domains])
        return _Parts(
            groups=self.groups[example],
            domains=self.domains[example],
            sums=np.transpose([np.bincount(part, at_node) for at_node in self.sums.T]),
            noise=np.asarray(np.bincount(part, self.noise), dtype=float),
        )


@dataclass(frozen=True)
class _Order:
    plan: Plan
    scenario: Scenario
    law: OutcomeMeans
    effects: EffectNodes


def _parts_of_block(task: Task, order: _Order) -> _Parts:
    law, scenario = order.law, order.scenario
    with one_thread():
        block = load_block(task, order.plan)
    centres = scenario.working(centre_positions(block, [scenario])[0])
    present, areas = np.unique(block.areas, return_inverse=True)
    effects = order.effects.of(present)
    runs = Runs(centres, block.weights, block.bounds, areas)
    at_nodes = [
        law.family.expected_sums(runs, EffectNodes.normal(values, 0 * values, 1), law.cluster_sd)
        for values in effects.values.T
    ]
    noise = law.family.noise_of_sums(runs, effects, law.cluster_sd, law.dispersion)
    members = block.members
    return _Parts(
        groups=np.repeat(members.groups, np.diff(members.starts)),
        domains=block.areas[members.runs],
        sums=np.transpose(at_nodes)[members.runs],
        noise=noise[members.runs],
    ).merged()


def overshoots(found: Maximum) -> bool:
    """Whether normal effects would give an unsampled area far higher counts than sampled ones have.

    Areas without any case make the variance huge, and the normal law mirrors them on the high side.
    """
    family, effects = found.rows.family, found.likelihood.effects
    if not family.is_count:
        return False
    of_sampled = effects.mean_of(family.inverse(effects.values)).mean()
    return bool(np.exp(found.area_sd**2 / 2) > LARGEST_EXCESS * of_sampled)


@dataclass(frozen=True, kw_only=True)
class Predicting:
    """What it takes to turn a fit into scenarios. It is small, and is sent to the workers.

    Attributes:
        area_of_domain: Each census domain's area in the survey, or -1.
        domain_keys: The key of each domain's label.
        domain_sizes: Its rows in the census.
        has_offset: Whether the census's matrix ends with the log of an exposure.
        borrows_effects: Whether an unsampled area's effect is like a sampled one's, and not normal.
    """

    area_of_domain: IntArray
    domain_keys: KeyArray
    domain_sizes: IntArray
    has_offset: bool
    borrows_effects: bool

    def effects(self, sampled: EffectNodes, area_sd: float) -> EffectNodes:
        """By domain: its effect's law given the survey, which is the prior if it is unsampled."""
        if self.borrows_effects:
            prior = sampled.pooled()
        else:
            prior = EffectNodes.normal(np.zeros(1), np.array([area_sd**2]), sampled.values.shape[1])
        return EffectNodes(
            values=np.vstack([sampled.values, prior.values]),
            chances=np.vstack([sampled.chances, prior.chances]),
        ).of(self.area_of_domain)

    def uncancelled(self, rows: FitRows, cluster_sd: float) -> FloatArray:
        """By domain: the variance of the mean of its clusters' effects, beyond that of single rows.

        A cluster has at least as many rows as the survey takes from it, so this errs low.
        """
        sizes = np.diff(rows.nesting.cluster_bounds)
        mates = float(sizes @ (sizes - 1) / sizes.sum())
        return np.asarray(cluster_sd**2 * mates / np.maximum(self.domain_sizes, mates + 1))

    def scenario(
        self,
        rows: FitRows,
        parameters: FloatArray,
        means: FloatArray,
        variances: FloatArray,
        exact: EffectNodes | None = None,
    ) -> Scenario:
        """With normal effects of these means and variances by domain, unless `exact` gives theirs."""
        beta = rows.coefficients(parameters)
        return Scenario(
            transformation=Identity(),
            origin=0.0,
            centres=LinearCentres(np.append(beta, 1.0) if self.has_offset else beta),
            error_variance=1.0,
            errors=OutcomeMeans(
                family=rows.family,
                cluster_sd=rows.cluster_sd(parameters),
                dispersion=rows.dispersion,
                effects=exact,
            ),
            areas=Effects(means, variances),
            lines=NO_LINE.lines(means),
        )

    def fitted(self, found: Maximum) -> Scenario:
        """The fit's own scenario, with each effect's whole law."""
        effects = self.effects(found.likelihood.effects, found.area_sd)
        variances = effects.variances
        return self.scenario(found.rows, found.parameters, effects.means, variances, effects)


@dataclass(frozen=True, kw_only=True)
class Visits:
    """The census's blocks, and the plan that integrates each group's mean."""

    tasks: list[Task]
    plan: Plan
    predicting: Predicting

    @classmethod
    def of(cls, aggregated: Aggregated, found: Maximum) -> Self:
        """For the outcome whose data and fit these are."""
        data, plan = aggregated.data, aggregated.plan()
        exposure, geography = data.options.exposure, plan.geography
        return cls(
            tasks=aggregated.tasks,
            plan=replace(
                plan,
                design=_WithOffset(data.design, exposure) if exposure else data.design,
                geography=replace(geography, area_of_domain=np.arange(data.census.sizes.size)),
                measures=Measures(select(MEAN)),
                integrates_additive=True,
            ),
            predicting=Predicting(
                area_of_domain=geography.area_of_domain,
                domain_keys=geography.domain_keys,
                domain_sizes=data.census.sizes,
                has_offset=exposure is not None,
                borrows_effects=overshoots(found),
            ),
        )

    def round_size(self, typical: Scenario) -> int:
        """How many such scenarios may share a visit."""
        return round_size(self.plan, typical, kept=1)

    def means(self, scenarios: Sequence[Scenario], label: str) -> FloatArray:
        """Each group's expected mean, as scenarios by groups, from one visit to each block."""
        replicates = [Replicate(scenario=scenario, keys=NO_KEYS) for scenario in scenarios]
        order = Round(plan=self.plan, replicates=replicates, kept=(0,))
        sums = ErrorSums.empty(self.plan.groups.rows.size, 1)
        return run_round(self.tasks, order, sums, label).estimates[:, :, 0]

    def conditional_variance(self, found: Maximum) -> ConditionalVariance:
        """One visit, which sums every group's rows at each node of their domain's effect."""
        scenario = self.predicting.fitted(found)
        law = scenario.errors
        assert isinstance(law, OutcomeMeans) and law.effects is not None
        effects = law.effects.widened(self.predicting.uncancelled(found.rows, law.cluster_sd))
        order = _Order(plan=self.plan, scenario=scenario, law=law, effects=effects)
        blocks = list(spread(_parts_of_block, self.tasks, order, "variances"))
        # A very large domain is split over blocks, and all its pieces share one effect.
        parts = _Parts(
            groups=np.concatenate([block.groups for block in blocks]),
            domains=np.concatenate([block.domains for block in blocks]),
            sums=np.vstack([block.sums for block in blocks]),
            noise=np.concatenate([block.noise for block in blocks]),
        ).merged()
        weights = self.plan.groups.weight
        of_parts = EffectNodes(parts.sums, effects.chances[parts.domains])
        return ConditionalVariance(
            groups=parts.groups,
            domains=parts.domains,
            of_effects=of_parts.variances / weights[parts.groups] ** 2,
            noise=np.bincount(parts.groups, parts.noise) / weights**2,
        )

"""The best predictor of one block's groups: integrated where the plan says, and otherwise drawn."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sae_core.arrays import FloatArray, KeyArray
from sae_core.indicators.catalogue import TERMS
from sae_core.parallel import batches
from sae_core.simulation.binned_incomes import Tally
from sae_core.simulation.blocks import Block
from sae_core.simulation.centres import centre_positions, linear_parts
from sae_core.simulation.choice import check_integrable
from sae_core.simulation.integration.additive import tabulated_sums
from sae_core.simulation.integration.log_normal import closed_form_sums
from sae_core.simulation.integration.points import Points, binned_points, points_of
from sae_core.simulation.integration.ranked import Integrator
from sae_core.simulation.laws import Integrable, Integrand
from sae_core.simulation.merging import Measured
from sae_core.simulation.mixing import MixedEffects
from sae_core.simulation.monte_carlo.drawer import Drawer
from sae_core.simulation.monte_carlo.incomes import Incomes
from sae_core.simulation.plan import Plan
from sae_core.simulation.scenario import Scenario

# Linear centres cost a pass over x, which this many scenarios share if they are binned at once,
# and so many if every row's is kept.
SCENARIOS_PER_PASS = 16
CENTRES_HELD = 8


@dataclass(frozen=True, kw_only=True)
class Request:
    """A scenario, the keys of its draws, and its effects from the plan's `mixed_effects`."""

    scenario: Scenario
    keys: KeyArray
    mixed: MixedEffects


@dataclass(frozen=True, kw_only=True)
class _Located:
    """Where a scenario puts a block's rows.

    Attributes:
        centres: Each row's position, unless the points are all that the integrals need.
        drawn_centres: Those of the rows that are drawn.
        points: What the engine's own integrals work on, if they are used.
    """

    centres: FloatArray | None
    drawn_centres: FloatArray
    points: Points | None


def _unseen_weights(block: Block) -> FloatArray | None:
    """The rows' weights in an integral: 0 for a linked household, whose income is known."""
    if not block.linked.size:
        return block.weights
    weights = np.ones(len(block.x)) if block.weights is None else block.weights.astype(float)
    weights[block.linked] = 0
    return weights


class Predictor:
    """Arranges a block once, and then serves any number of scenarios."""

    def __init__(self, block: Block, plan: Plan, *, exact: bool = False) -> None:
        """With `exact`, closed forms replace the table where they exist: slower, to all digits."""
        self.block = block
        self.plan = plan
        self.uses_closed_forms = exact or block.own_lines is not None
        self.additive_columns = tuple(x for x in plan.measures.columns if x.additive)
        self.unseen_weights = _unseen_weights(block)
        self.integrator = Integrator(block, plan)
        # Often only a few small groups are drawn, and the other rows must then cost no draws.
        self.drawn, self.drawn_rows = block.restricted(plan.drawn)
        self.drawn_at = block.members.places_of(self.drawn.members)
        self.drawer: Drawer | None = None
        if self.drawn_at.size:
            self.drawer = Drawer(
                self.drawn,
                plan,
                additive=not plan.integrates_additive,
                ranked=plan.ranked_by_draws,
                most_draws=plan.draws,
            )
        # Only what is used of it is ever touched.
        self._buffer = np.empty(CENTRES_HELD * len(block.x))

    def measure_each(self, requests: Sequence[Request]) -> Iterator[Measured]:
        """The block's groups under each scenario in turn. They share passes over x."""
        for batch in batches(len(requests), SCENARIOS_PER_PASS):
            own = requests[batch.start : batch.stop]
            for request, located in zip(own, self._locate([x.scenario for x in own]), strict=True):
                yield self._measure(request, located)

    def measure(self, request: Request, centres: FloatArray) -> Measured:
        """The same for one, whose `centres` the caller has from `centre_positions`."""
        return self._measure(request, self._located_at(request.scenario, centres))

    def _needs_points(self, scenario: Scenario) -> bool:
        integrates = self.plan.integrates_additive or self.plan.integrated_groups is not None
        return integrates and not isinstance(scenario.errors, Integrable)

    def _located_at(self, scenario: Scenario, centres: FloatArray) -> _Located:
        points = None
        if self._needs_points(scenario):
            points = points_of(self.block, scenario, centres, self.unseen_weights)
        return _Located(centres=centres, drawn_centres=centres[self.drawn_rows], points=points)

    def _locate(self, scenarios: list[Scenario]) -> Iterator[_Located]:
        """Where bins are all that is integrated, the block's centres are never written out."""
        block = self.block
        parts = linear_parts(scenarios)
        bins_will_do = not self.uses_closed_forms and all(
            x.spreads is None and self._needs_points(x) for x in scenarios
        )
        if parts is not None and bins_will_do:
            points = binned_points(block, scenarios, parts, block.x.T, self.unseen_weights)
            for own, centres in zip(points, self._centres(self.drawn, scenarios), strict=True):
                yield _Located(centres=None, drawn_centres=centres, points=own)
        else:
            for scenario, centres in zip(scenarios, self._centres(block, scenarios), strict=True):
                yield self._located_at(scenario, centres)

    def _centres(self, rows: Block, scenarios: list[Scenario]) -> Iterator[FloatArray]:
        """Each scenario's centres, which last only until the next are asked for."""
        buffer = self._buffer[: CENTRES_HELD * len(rows.x)].reshape(CENTRES_HELD, len(rows.x))
        for batch in batches(len(scenarios), CENTRES_HELD):
            yield from centre_positions(rows, scenarios[batch.start : batch.stop], buffer)

    def _measure(self, request: Request, located: _Located) -> Measured:
        block = self.block
        plan = self.plan
        scenario = request.scenario
        check_integrable(plan, scenario)
        slots = np.zeros((block.members.groups.size, plan.measures.width))
        tallies: dict[int, Tally] = {}
        if self.drawer is not None:
            incomes = Incomes(self.drawn, scenario, located.drawn_centres)
            drawn = self.drawer.measure(incomes, request.keys, scenario.lines, scenario.observed)
            slots[self.drawn_at] = drawn.slots
            tallies |= drawn.tallies
        if located.points is not None:
            tallies |= self.integrator.measure(located.points, scenario, request.mixed, slots)
        if plan.integrates_additive:
            self._write_additive(self._additive_sums(scenario, located), scenario, slots)
        return Measured(groups=block.members.groups, slots=slots, tallies=tallies)

    def _additive_sums(self, scenario: Scenario, located: _Located) -> FloatArray:
        """Each run's expected additive slots."""
        if isinstance(scenario.errors, Integrable):
            assert located.centres is not None
            return self._law_sums(scenario.errors, scenario, located.centres)
        assert located.points is not None
        if located.centres is None:
            return tabulated_sums(located.points, scenario)
        return self._normal_sums(located.points, scenario, located.centres)

    def _integrand(self, scenario: Scenario, centres: FloatArray) -> Integrand:
        return Integrand(
            households=self.block,
            scenario=scenario,
            centres=scenario.working(centres),
            weights=self.unseen_weights,
            columns=self.additive_columns,
            lines=scenario.lines if self.block.own_lines is None else [self.block.own_lines],
        )

    def _no_sums(self) -> FloatArray:
        return np.zeros((self.block.sizes.size, self.plan.measures.additive_slots.stop))

    def _law_sums(self, law: Integrable, scenario: Scenario, centres: FloatArray) -> FloatArray:
        """Each run's expected additive slots, by the law's own integrals."""
        sums = self._no_sums()
        if self.additive_columns:
            slots = [column.slot for column in self.additive_columns]
            sums[:, slots] = law.expected_sums(self._integrand(scenario, centres))
        return sums

    def _normal_sums(self, points: Points, scenario: Scenario, centres: FloatArray) -> FloatArray:
        """Each run's expected additive slots, under normal laws."""
        offset = scenario.transformation.log_offset
        if offset is None or not self.uses_closed_forms:
            return tabulated_sums(points, scenario)
        exact = closed_form_sums(self._integrand(scenario, centres), offset)
        all_exact = all(column.slot in exact for column in self.additive_columns)
        sums = self._no_sums() if all_exact else tabulated_sums(points, scenario)
        for slot, values in exact.items():
            sums[:, slot] = values
        return sums

    def _write_additive(self, run_sums: FloatArray, scenario: Scenario, slots: FloatArray) -> None:
        members = self.block.members
        if self.block.linked.size:
            run_sums = run_sums + self._observed_sums(scenario)
        weight = self.plan.groups.weight[members.groups, None]
        slots[:, self.plan.measures.additive_slots] = members.sums(run_sums) / weight

    def _observed_sums(self, scenario: Scenario) -> FloatArray:
        """Each run's additive slots among its linked households."""
        block = self.block
        if scenario.observed is None:
            raise ValueError("The plan links households, so the scenario needs their incomes.")
        y = scenario.observed[block.surveyed]
        runs = np.searchsorted(block.bounds, block.linked, "right") - 1
        weights = 1.0 if block.weights is None else block.weights[block.linked]
        lines = list(scenario.lines) if block.own_lines is None else [block.own_lines[block.linked]]
        return np.transpose(
            [
                np.bincount(runs, weights * term(y, line), block.sizes.size)
                for line in lines
                for term in TERMS
            ]
        )

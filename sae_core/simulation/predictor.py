"""The best predictor of one block's groups: integrated where the plan says, and otherwise drawn."""

import numpy as np

from sae_core.arrays import FloatArray, KeyArray
from sae_core.indicators.catalogue import TERMS
from sae_core.simulation.binned_incomes import Tally
from sae_core.simulation.blocks import Block
from sae_core.simulation.choice import check_integrable
from sae_core.simulation.integration.additive import tabulated_sums
from sae_core.simulation.integration.log_normal import closed_form_sums
from sae_core.simulation.integration.points import Points, points_of
from sae_core.simulation.integration.ranked import Integrator
from sae_core.simulation.laws import Integrable, Integrand
from sae_core.simulation.merging import Measured
from sae_core.simulation.mixing import MixedEffects
from sae_core.simulation.monte_carlo.drawer import Drawer
from sae_core.simulation.monte_carlo.incomes import Incomes
from sae_core.simulation.plan import Plan
from sae_core.simulation.scenario import Scenario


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

    def measure(
        self, scenario: Scenario, centres: FloatArray, keys: KeyArray, mixed: MixedEffects
    ) -> Measured:
        """`centres` is from `centre_positions`, and `mixed` from the plan's `mixed_effects`."""
        block = self.block
        plan = self.plan
        check_integrable(plan, scenario)
        slots = np.zeros((block.members.groups.size, plan.measures.width))
        tallies: dict[int, Tally] = {}
        if self.drawer is not None:
            incomes = Incomes(self.drawn, scenario, centres[self.drawn_rows])
            drawn = self.drawer.measure(incomes, keys, scenario.lines, scenario.observed)
            slots[self.drawn_at] = drawn.slots
            tallies |= drawn.tallies
        if isinstance(scenario.errors, Integrable):
            if plan.integrates_additive:
                self._write_additive(
                    self._law_sums(scenario.errors, scenario, centres), scenario, slots
                )
        elif plan.integrates_additive or plan.integrated_groups is not None:
            points = points_of(block, scenario, centres, self.unseen_weights)
            tallies |= self.integrator.measure(points, scenario, mixed, slots)
            if plan.integrates_additive:
                self._write_additive(self._normal_sums(points, scenario, centres), scenario, slots)
        return Measured(groups=block.members.groups, slots=slots, tallies=tallies)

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

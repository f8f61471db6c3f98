"""Putting together the groups that lie in several blocks."""

from dataclasses import dataclass, field

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.simulation.binned_incomes import (
    NODE_REACH,
    BinIncomes,
    Tally,
    add_indicators,
    correct_for_finite_group,
)
from sae_core.simulation.integration.grid import BIN_STEPS
from sae_core.simulation.mixing import MixedEffects
from sae_core.simulation.plan import Plan
from sae_core.simulation.scenario import Scenario


@dataclass
class Merger:
    """What one block, or all so far, know of the merged groups.

    Attributes:
        groups: The groups, in order.
        additive: Their additive slots. Each block divides by the whole group's weight, so they add.
        tallies: Their masses, by group, if ranked indicators are wanted.
    """

    groups: IntArray
    additive: FloatArray
    tallies: dict[int, Tally] = field(default_factory=dict)

    @classmethod
    def empty(cls, plan: Plan) -> "Merger":
        """Ready to take every block's part."""
        groups = plan.groups.merged
        return cls(groups, np.zeros((groups.size, plan.measures.additive_slots.stop)))

    def add(self, part: "Merger") -> None:
        """Take in one block's part."""
        self.additive[np.searchsorted(self.groups, part.groups)] += part.additive
        for group, tally in part.tallies.items():
            self.tallies[group] = self.tallies[group] + tally if group in self.tallies else tally

    def finish(self, plan: Plan, scenario: Scenario, mixed: MixedEffects) -> FloatArray:
        """The merged groups' slots. `mixed` has the effects of those whose tallies are densities."""
        measures = plan.measures
        slots = np.zeros((self.groups.size, measures.width))
        slots[:, measures.additive_slots] = self.additive
        if not self.tallies:
            return slots
        # A histogram holds its drawn effects; a density is yet to be averaged over its mean effect.
        deviations = np.zeros(self.groups.size)
        variances = mixed.variance_of_mean[np.isin(mixed.groups, self.groups)]
        deviations[np.isin(self.groups, mixed.groups)] = np.sqrt(variances)
        reach = NODE_REACH * deviations.max() + 2 * BIN_STEPS
        table = scenario.table(
            low=min(tally.first * tally.width for tally in self.tallies.values()) - reach,
            high=max(tally.stop * tally.width for tally in self.tallies.values()) + reach,
            ceiling=scenario.transformation.ceiling,
        )
        widths = {tally.width for tally in self.tallies.values()}
        bins = {width: BinIncomes.of(table, width) for width in widths}
        counts = plan.groups.counts(self.groups)
        for row, group in enumerate(self.groups.tolist()):
            tally = self.tallies[group]
            out = slots[row, measures.ranked_slots]
            for masses in tally.masses:
                add_indicators(
                    masses=masses,
                    count=counts[row],
                    origin=tally.origin,
                    deviation=deviations[row],
                    bins=bins[tally.width],
                    entropies=measures.entropies_if_any,
                    out=out,
                )
            out /= len(tally.masses)
            if not tally.drawn:
                correct_for_finite_group(out, plan.groups.rows[group])
        return slots


@dataclass(frozen=True, kw_only=True)
class Measured:
    """A block's groups under one scenario: a row of slots for each, and the merged ones' masses."""

    groups: IntArray
    slots: FloatArray
    tallies: dict[int, Tally]

    def whole_columns(self, plan: Plan) -> FloatArray:
        """The result's columns for the groups that the block finishes alone."""
        whole = ~plan.groups.is_merged[self.groups]
        return plan.columns_of(self.slots[whole], self.groups[whole])

    def merged_part(self, plan: Plan) -> Merger:
        """The block's part of the others."""
        merged = plan.groups.is_merged[self.groups]
        return Merger(
            groups=self.groups[merged],
            additive=self.slots[merged, plan.measures.additive_slots],
            tallies=self.tallies,
        )

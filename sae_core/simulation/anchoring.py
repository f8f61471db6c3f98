"""Small groups in a bootstrap, without L draws in every replicate.

An integral gives a ranked indicator of an endless population. A small group's differs from that by
an amount that falls as 1/N, which is why its estimate is drawn. But the amount depends on the
group's size, weights and covariates, and hardly at all on which refit is used. So it is measured
once, as the estimate less the integral under the same fit, and added to each replicate's integral.
The estimate's own error of simulation is in it too, and so counts toward the MSE, as it should.
"""

from dataclasses import dataclass

import numpy as np

from sae_core.arrays import BoolArray, FloatArray, IntArray
from sae_core.simulation.plan import Plan
from sae_core.simulation.scenario import Scenario


@dataclass(frozen=True, kw_only=True)
class Anchor:
    """The estimates to which some groups' integrals are tied.

    Attributes:
        scenario: The fitted model.
        groups: Marks the groups. None of them is merged.
        columns: The columns that were drawn there, and that replicates integrate.
        is_quantile: Whether each of those is a quantile.
        estimates: Those columns of the marked groups, under the fitted model.
    """

    scenario: Scenario
    groups: BoolArray
    columns: IntArray
    is_quantile: BoolArray
    estimates: FloatArray

    @classmethod
    def between(
        cls, drawing: Plan, integrating: Plan, scenario: Scenario, estimates: FloatArray
    ) -> "Anchor | None":
        """For the `estimates` of one plan, and replicates of another; None if they do not differ."""
        groups = integrating.integrated & ~drawing.integrated
        if not groups.any():
            return None
        ranked = {
            place: column.indicator
            for place, column in enumerate(drawing.measures.columns)
            if column.indicator is not None and not column.additive
        }
        columns = np.array(list(ranked))
        return cls(
            scenario=scenario,
            groups=groups,
            columns=columns,
            is_quantile=np.array([x.probability is not None for x in ranked.values()]),
            estimates=estimates[np.ix_(groups, columns)],
        )

    def offsets(self, groups: IntArray, integrals: FloatArray) -> "Offsets":
        """For a block's groups, given all their columns as the fitted model's replicate has them."""
        is_marked = self.groups[groups]
        estimates = self.estimates[np.searchsorted(np.flatnonzero(self.groups), groups[is_marked])]
        integrals = integrals[np.ix_(is_marked, self.columns)]
        position_of = self.scenario.position_of
        # A quantile at the end of the transformation's range has no finite position.
        with np.errstate(invalid="ignore"):
            steps = position_of(estimates) - position_of(integrals)
        return Offsets(
            anchor=self,
            rows=np.flatnonzero(is_marked),
            differences=estimates - integrals,
            steps=np.where(self.is_quantile, steps, np.nan),
        )


@dataclass(frozen=True, kw_only=True)
class Offsets:
    """How far a block's anchored estimates lie from their integrals.

    A replicate may make an area twice as rich, and its quantiles then err twice as much. So they are
    moved on the working scale, where an effect changes no distance.

    Attributes:
        anchor: Says which columns.
        rows: The anchored ones among the block's groups.
        differences: The estimates less the integrals.
        steps: The same as positions, for the quantiles that have them; elsewhere not finite.
    """

    anchor: Anchor
    rows: IntArray
    differences: FloatArray
    steps: FloatArray

    def add_to(self, values: FloatArray) -> None:
        """Correct a replicate's columns of the block's groups, in place."""
        scenario = self.anchor.scenario
        entries = np.ix_(self.rows, self.anchor.columns)
        integrals = values[entries]
        moves = self.differences.copy()
        positions = np.full(moves.shape, np.nan)
        has_steps = np.isfinite(self.steps)
        positions[has_steps] = scenario.position_of(integrals[has_steps])
        scaled = np.isfinite(positions)
        start = positions[scaled]
        moves[scaled] = scenario.incomes(start + self.steps[scaled]) - scenario.incomes(start)
        values[entries] = integrals + moves

"""What every block computes, whichever scenario it is given."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sae_core.arrays import BoolArray, FloatArray, IntArray
from sae_core.data.census import Rows
from sae_core.indicators.catalogue import ADDITIVE, ADDITIVE_SLOTS
from sae_core.indicators.measures import Column, Measures
from sae_core.simulation.geography import Geography
from sae_core.simulation.layout import Groups
from sae_core.simulation.mixing import NOT_MIXED, MixedEffects, Mixing
from sae_core.simulation.scenario import Scenario
from sae_core.simulation.stand_ins import StandIns


class RowDesign(Protocol):
    """Makes a matrix from a block's fields, as a `CensusDesign` does."""

    def matrix(self, rows: Rows) -> FloatArray:
        """A row per household."""


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The census's side of a run. As made, it draws everything; `with_predictor` may change that.

    Attributes:
        design: What makes a block's x.
        variance_design: What makes its z.
        weights: The census field of the rows' weights.
        own_lines: The census field of the rows' own poverty lines.
        geography: Where rows lie in the survey.
        groups: The groups that are reported.
        measures: Their columns.
        draws: The simulated censuses of one prediction.
        balances_draws: Whether those are balanced, as `Balance` says, or independent.
        integrates_additive: Whether the additive indicators are integrated, in all groups.
        integrated_groups: Marks those whose ranked indicators are; None if there are none.
        draws_entropies: Whether the entropy indices are drawn even there. No merged group may then
            be integrated.
        may_anchor: Whether a bootstrap may integrate groups that this plan draws.
        mixing: For the integrated groups that have several effects, or are merged.
        stand_ins: The survey's own incomes, which some rows of each simulated census take.
    """

    design: RowDesign
    variance_design: RowDesign | None = None
    weights: str | None = None
    own_lines: str | None = None
    geography: Geography
    groups: Groups
    measures: Measures
    draws: int
    balances_draws: bool = False
    integrates_additive: bool = False
    integrated_groups: BoolArray | None = None
    draws_entropies: bool = False
    may_anchor: bool = False
    mixing: Mixing | None = None
    stand_ins: StandIns | None = None

    @property
    def integrated(self) -> BoolArray:
        """Whether each group's ranked indicators are integrated."""
        if self.integrated_groups is None:
            return np.zeros(self.groups.rows.size, dtype=bool)
        return self.integrated_groups

    @property
    def ranked_by_draws(self) -> BoolArray:
        """Whether each group's simulated incomes must be put in order."""
        return np.asarray(self.measures.any_ranked & (~self.integrated | self.draws_entropies))

    @property
    def drawn(self) -> BoolArray:
        """Whether something in each group needs draws."""
        everywhere = bool(self.measures.custom) or not self.integrates_additive
        return np.asarray(everywhere | self.ranked_by_draws)

    def integrates(self, column: Column) -> BoolArray:
        """Whether each group's value in this column is integrated."""
        if column.additive:
            return np.full(self.groups.rows.size, self.integrates_additive)
        if column.indicator is None or (column.indicator.entropy and self.draws_entropies):
            return np.zeros(self.groups.rows.size, dtype=bool)
        return self.integrated

    def mixed_effects(self, scenario: Scenario) -> MixedEffects:
        """What no block can know alone. The driver works it out, once for each scenario."""
        return NOT_MIXED if self.mixing is None else self.mixing.under(scenario)

    def columns_of(self, slots: FloatArray, groups: IntArray | slice = slice(None)) -> FloatArray:
        """The result's columns, from these groups' slots.

        Interpolation and rounding may not carry a mean out of its term's range, so `slots` is
        clipped in place.
        """
        additive = slots[:, self.measures.additive_slots]
        for slot, indicator in enumerate(ADDITIVE):
            lowest, highest = indicator.term_bounds
            at_every_line = additive[:, slot::ADDITIVE_SLOTS]
            np.clip(at_every_line, lowest, highest, out=at_every_line)
        return self.measures.read(slots, self.groups.weight[groups])

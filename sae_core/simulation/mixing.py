"""Groups that have several random effects, as integration sees them.

The weighted mean of a group's effects moves all its incomes together, so the indicators are averaged
over it. What is left of each effect about that mean widens the group's density of incomes, like
an error. That is exact for one effect, and right to first order for several.
"""

from dataclasses import dataclass

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.census import DOMAIN
from sae_core.data.labels import combine
from sae_core.data.totals import Cells
from sae_core.simulation.geography import Geography
from sae_core.simulation.layout import Groups
from sae_core.simulation.scenario import Scenario


@dataclass(frozen=True, kw_only=True)
class MixedEffects:
    """The effects of some groups under one scenario, in squared steps.

    Attributes:
        groups: The groups, in order.
        variance_of_mean: The variance of the weighted mean of each one's effects.
        mean_variance: The weighted mean of their variances.
    """

    groups: IntArray
    variance_of_mean: FloatArray
    mean_variance: FloatArray


NOT_MIXED = MixedEffects(
    groups=np.empty(0, dtype=np.int64), variance_of_mean=np.empty(0), mean_variance=np.empty(0)
)


@dataclass(frozen=True, kw_only=True)
class Mixing:
    """How the effects add up in some groups. A piece is what a group has in one sub-area, and a
    part what it has in one domain.

    Attributes:
        groups: The groups, in order.
        group_of_piece: Each piece's place among `groups`.
        shares: Each piece's share of its group's weight.
        areas: Each piece's area in the survey.
        subareas: Each piece's sub-area in the survey.
        part_of_piece: Each piece's part.
        group_of_part: Each part's place among `groups`.
    """

    groups: IntArray
    group_of_piece: IntArray
    shares: FloatArray
    areas: IntArray
    subareas: IntArray
    part_of_piece: IntArray
    group_of_part: IntArray

    @classmethod
    def of(cls, chosen: IntArray, groups: Groups, cells: Cells, geography: Geography) -> "Mixing":
        """For the `chosen` groups, from the census's totals."""
        group_of_cell = groups.of_cells(cells)
        kept = np.flatnonzero(np.isin(group_of_cell, chosen))
        group = np.searchsorted(chosen, group_of_cell[kept])
        cell = kept % cells.rows.size
        domain = cells.codes[DOMAIN][cell]
        piece, example = combine([group, domain, cells.codes[geography.finest_field][cell]])
        group_of_piece = group[example]
        part_of_piece, first_piece = combine([group_of_piece, domain[example]])
        _, subarea_of_cell = geography.subareas(cells.codes)
        return cls(
            groups=chosen,
            group_of_piece=group_of_piece,
            shares=np.bincount(piece, cells.weight[cell]) / groups.weight[chosen][group_of_piece],
            areas=geography.area_of_domain[domain[example]],
            subareas=subarea_of_cell[cell[example]],
            part_of_piece=part_of_piece,
            group_of_part=group_of_piece[first_piece],
        )

    def under(self, scenario: Scenario) -> MixedEffects:
        """The variances of each group's effects."""
        effects = scenario.effects(self.areas, self.subareas).in_steps(scenario.step)
        # Pieces in one domain share its draw, so their deviations add; all else is independent.
        by_part = np.bincount(self.part_of_piece, self.shares * effects.shared)
        of_areas = np.bincount(self.group_of_part, by_part**2)
        of_subareas = np.bincount(self.group_of_piece, (self.shares * effects.own) ** 2)
        mean_variance = np.bincount(self.group_of_piece, self.shares * effects.variance)
        return MixedEffects(
            groups=self.groups,
            variance_of_mean=(of_areas + of_subareas).astype(float),
            mean_variance=mean_variance.astype(float),
        )

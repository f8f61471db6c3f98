"""A benchmark of an area model: its regions, their targets, and how a gap is spread."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sae_core.area_level.groupings import Grouping
from sae_core.arrays import FloatArray
from sae_core.benchmarking import Spreading, adjusted_within


@dataclass(frozen=True, kw_only=True)
class Adjustment:
    """Moves the areas' estimates until each region's figure is its target.

    Attributes:
        regions: The groups that have targets.
        targets: Theirs; missing for one that has none.
        survey_weights: If the targets are the survey's: each area's weight in them.
        spreading: Gives each area's part of its region's gap, from the estimates.
        bounds: Those that no adjusted estimate passes.
    """

    regions: Grouping
    targets: FloatArray
    survey_weights: FloatArray | None
    spreading: Spreading
    bounds: tuple[float, float]

    def _moved(self, estimates: FloatArray, targets: FloatArray) -> FloatArray:
        regions = self.regions
        parts = self.spreading(estimates)
        return adjusted_within(
            estimates, parts, regions.weights, regions.of_area, targets, self.bounds
        )

    def applied(self, estimates: FloatArray) -> FloatArray:
        """The adjusted estimates; missing in a region that has no target, or cannot be moved."""
        return self._moved(estimates, self.targets)

    def of_replicate(self, estimates: FloatArray, targets: FloatArray) -> FloatArray:
        """As `applied`; but a region that a ratio cannot move, being all 0, stays as it is."""
        moved = self._moved(estimates, targets)
        return np.where(np.isnan(moved), estimates, moved)

    def targets_from(self, truth: FloatArray, *, direct: FloatArray) -> FloatArray:
        """Those of a replicate. Given targets are taken to be true."""
        if self.survey_weights is None:
            return self.regions.figures(truth)
        known = np.where(self.survey_weights > 0, direct, 0)
        return np.asarray(self.regions.matrix_of(self.survey_weights) @ known)

    def gains(self, estimates: FloatArray) -> sparse.csr_array:
        """Areas by regions: how far each area moves for a gap of 1."""
        parts = self.spreading(estimates)
        room = self.regions.figures(parts)[self.regions.of_area]
        return self.regions.matrix_of(parts / np.where(room != 0, room, np.inf)).T.tocsr()

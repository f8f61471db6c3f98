"""What a model may know of the rows that the engine asks it about."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sae_core.arrays import FloatArray, IntArray, KeyArray


@dataclass(frozen=True, kw_only=True)
class Households:
    """Rows of a census or a survey, in runs. A run's rows share their area and sub-area.

    Attributes:
        x: The design matrix, a row per household.
        z: The design matrix of the model of the spread, if there is one.
        bounds: Run k is the rows `bounds[k]:bounds[k + 1]`.
        areas: Each run's area among the survey's, or -1 if it is unsampled. So an array by sampled
            area, with a last entry for all others, can be indexed by it.
        area_keys: The key of each run's area label: for draws of an area's own, and for finding
            what is known of an unsampled one.
        subareas: As `areas`, for sub-areas; -1 if the model has none.
        subarea_keys: As `area_keys`, for sub-areas.
    """

    x: FloatArray
    z: FloatArray | None = None
    bounds: IntArray
    areas: IntArray
    area_keys: KeyArray
    subareas: IntArray
    subarea_keys: KeyArray

    @cached_property
    def sizes(self) -> IntArray:
        """The rows in each run."""
        return np.diff(self.bounds)

    def by_row(self, by_run: FloatArray) -> FloatArray:
        """Repeat a value of each run for its rows, along the last axis."""
        return np.repeat(by_run, self.sizes, axis=-1)

    def run_sums(self, by_row: FloatArray) -> FloatArray:
        """Add values of rows up to their runs."""
        return np.add.reduceat(by_row, self.bounds[:-1])

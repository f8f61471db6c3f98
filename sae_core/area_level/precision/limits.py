"""Confidence limits from bootstrap quantiles (Chatterjee, Lahiri and Li 2008).

With few areas the MSE is itself uncertain, and the normal quantile gives too short an interval. Each
replicate gives every area's error over its own estimated root MSE; their quantiles take its place.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from sae_core.area_level.fitted_model import FittedModel
from sae_core.area_level.precision.populations import REFITS_PER_TASK, NormalPopulations, Resampling
from sae_core.area_level.transformations import AreaTransformation
from sae_core.arrays import FloatArray
from sae_core.bootstrap import refits_in_rounds

# With fewer, a tail of 2.5% would rest on under five replicates.
FEWEST_REPLICATES = 200


def _pivots(number: int, populations: NormalPopulations) -> FloatArray:
    population = populations.draw("limits", number)
    refit = populations.fitted.refitted(population.y)
    errors = np.sqrt(refit.mse_on_model_scale())
    return (population.truth - refit.solution.estimates) / np.where(errors > 0, errors, np.inf)


@dataclass(frozen=True, kw_only=True)
class BootstrapLimits:
    """Limits at any confidence. They are formed on the model's scale, and then taken back.

    Attributes:
        centres: Each area's estimate, under the name of its column.
        errors: The root of its analytical MSE.
        pivots: A row per replicate, of each area's error over that replicate's root MSE.
        transformation: The model's scale.
    """

    centres: pd.Series
    errors: FloatArray
    pivots: FloatArray
    transformation: AreaTransformation

    @classmethod
    def of(
        cls,
        fitted: FittedModel,
        resampling: Resampling,
        *,
        column: str,
        index: pd.Index,
        bounds: tuple[float, float],
    ) -> Self:
        """Run the replicates. An estimate that is moved to its `bounds` takes its limits along."""
        replicates = max(resampling.replicates, FEWEST_REPLICATES)
        rounds = refits_in_rounds(
            _pivots,
            NormalPopulations(fitted, resampling.seed),
            replicates,
            per_round=replicates,
            per_task=REFITS_PER_TASK,
            label="limits",
        )
        return cls(
            pivots=np.array([pivots for refits in rounds for pivots in refits]),
            centres=pd.Series(np.clip(fitted.solution.estimates, *bounds), index, name=column),
            errors=np.sqrt(fitted.mse_on_model_scale()),
            transformation=fitted.transformation,
        )

    def __call__(self, confidence: float) -> list[pd.DataFrame]:
        """The lower and the upper limits, each a table with the model's column."""
        tail = (1 - confidence) / 2
        # Weibull's positions leave a new draw the chance `tail` to fall beyond each quantile.
        quantiles = np.quantile(self.pivots, [tail, 1 - tail], axis=0, method="weibull")
        limits = self.transformation.inverse(self.centres.to_numpy() + quantiles * self.errors)
        return [pd.DataFrame({self.centres.name: side}, self.centres.index) for side in limits]

"""Confidence limits from bootstrap quantiles (Chatterjee, Lahiri and Li 2008).

With few areas the MSE is itself uncertain, and the normal quantile gives too short an interval. Each
replicate gives every area's error over its own estimated root MSE; their quantiles take its place.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sae_core.area_level.mse import REFITS_PER_TASK, Fitted, report_failures
from sae_core.arrays import FloatArray
from sae_core.errors import FitError, recording
from sae_core.parallel import batches, one_thread, spread

FEWEST_REPLICATES = 200


def _studentised(numbers: range, fitted: Fitted) -> list[Any]:
    rows = []
    with one_thread(), recording(private=True):
        for number in numbers:
            truth, y = fitted.population("limits", number)
            with suppress(FitError, np.linalg.LinAlgError):
                refit = fitted.model.fit(y)
                errors = np.sqrt(fitted.model.analytical_mse(y, refit))
                rows.append((truth - refit.estimates) / np.where(errors > 0, errors, np.inf))
    return rows


@dataclass(frozen=True)
class BootstrapLimits:
    """Limits are formed on the model's scale, and `back` brings them to the estimates'."""

    centres: pd.Series
    errors: FloatArray
    pivots: FloatArray
    back: Callable[[FloatArray], FloatArray]

    @classmethod
    def of(cls, fitted: Fitted, index: pd.Index, bounds: tuple[float, float]) -> "BootstrapLimits":
        """Run the replicates. An estimate that is moved to its `bounds` takes its limits along."""
        count = max(fitted.replicates, FEWEST_REPLICATES)
        parts = spread(_studentised, batches(count, REFITS_PER_TASK), fitted, "limits")
        pivots = np.array([row for rows in parts for row in rows])
        report_failures(len(pivots), count, "bootstrap")
        errors = np.sqrt(fitted.model.analytical_mse(fitted.y, fitted.solution))
        return cls(
            pd.Series(np.clip(fitted.solution.estimates, *bounds), index),
            errors,
            pivots,
            fitted.scale.naive,
        )

    def __call__(self, confidence: float) -> list[pd.DataFrame]:
        tail = (1 - confidence) / 2
        quantiles = np.quantile(self.pivots, [tail, 1 - tail], axis=0, method="weibull")
        limits = self.back(self.centres.to_numpy() + quantiles * self.errors)
        return [pd.DataFrame({"FH": side}, self.centres.index) for side in limits]

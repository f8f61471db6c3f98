"""A benchmark's targets from the survey, redrawn with each draw's weights.

A draw's incomes come from the same weights, so a target moves with them as it would in another survey.
"""

from dataclasses import replace

import numpy as np

from sae_core.arrays import FloatArray
from sae_core.unit_level.flexible.chain import Sampling
from sae_core.unit_level.ingestion import Ingested
from sae_core.unit_level.targets import SurveyTargets, Targets


def drawn_targets(
    targets: Targets,
    values: FloatArray,
    data: Ingested,
    sampling: Sampling,
    lines: FloatArray,
) -> list[FloatArray]:
    """The benchmark's targets in each draw. Given ones are taken to be exact."""
    if not isinstance(targets, SurveyTargets):
        return [values] * sampling.draws
    of_fit, y = targets.for_fit(data.surveyed), data.sample.y
    # The fit may lack rows that the targets have, so only the change is taken from it.
    plain = of_fit.under(y, lines)
    multipliers = np.empty(y.size)
    drawn = []
    for number in range(sampling.draws):
        multipliers[sampling.rows.source_rows] = sampling.multipliers(number)
        redrawn = replace(of_fit, weights=of_fit.weights * multipliers).under(y, lines)
        drawn.append(values + np.nan_to_num(redrawn - plain))
    return drawn

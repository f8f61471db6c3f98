"""What a run takes from the survey alone, redrawn with each draw's weights: lines and targets.

A draw's incomes come from the same weights. So a line or a target moves with them, as it would
in another survey.
"""

from dataclasses import replace

import numpy as np

from sae_core.arrays import FloatArray
from sae_core.unit_level.flexible.chain import Sampling
from sae_core.unit_level.ingestion import Ingested
from sae_core.unit_level.targets import SurveyTargets, Targets


def drawn_lines(data: Ingested, sampling: Sampling) -> list[FloatArray]:
    """The poverty lines of each draw. Only a function's line depends on the incomes."""
    threshold, lines, rows = data.threshold, data.poverty_lines(), sampling.rows
    if threshold.function is None:
        return [lines] * sampling.draws
    weights = data.surveyed.in_fit(data.surveyed.weights)[rows.source_rows]

    def under(multipliers: FloatArray) -> FloatArray:
        if threshold.takes_weights:
            return threshold.lines(rows.y, weights * multipliers)
        # The function takes no weights, so the rows are repeated as often as theirs say.
        ends = np.cumsum(multipliers) / multipliers.sum()
        chosen = np.searchsorted(ends, (np.arange(rows.y.size) + 0.5) / rows.y.size)
        return threshold.lines(rows.y[chosen])

    # The fit may lack rows that the survey's own line has, so only the change is taken from it.
    plain = under(np.ones(rows.y.size))
    return [lines * under(sampling.multipliers(k)) / plain for k in range(sampling.draws)]


def drawn_targets(
    targets: Targets,
    values: FloatArray,
    data: Ingested,
    sampling: Sampling,
    lines: list[FloatArray],
) -> list[FloatArray]:
    """The benchmark's targets in each draw. Given ones are taken to be exact."""
    if not isinstance(targets, SurveyTargets):
        return [values] * sampling.draws
    of_fit, y = targets.for_fit(data.surveyed), data.sample.y
    plain = of_fit.under(y, data.poverty_lines())
    multipliers = np.empty(y.size)
    drawn = []
    for number, own_lines in enumerate(lines):
        multipliers[sampling.rows.source_rows] = sampling.multipliers(number)
        redrawn = replace(of_fit, weights=of_fit.weights * multipliers).under(y, own_lines)
        drawn.append(values + np.nan_to_num(redrawn - plain))
    return drawn

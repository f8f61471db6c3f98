"""How much the survey says against the plain model: normal errors, one spread and one slope for all.

Twenty households an area cannot show small differences between areas, so the priors matter. Where
incomes depart from the plain model in any way, as all real ones that we tried do, areas are taken to
differ in slope and spread too. Where a survey shows no departure at all, those priors are narrowed.
"""

import numpy as np
from scipy.special import expit

from sae_core.arrays import FloatArray
from sae_core.unit_level.flexible.regressors import Regressors
from sae_core.unit_level.flexible.rows import SurveyRows

NARROWEST = 0.05
# A large survey that shows no departure says more for the plain model than a small one. As in
# Schwarz's criterion, each statistic is charged the log of the rows, here in units of so many.
ROWS_FOR_A_DEPARTURE = 90


def departures(rows: SurveyRows, regressors: Regressors) -> FloatArray:
    """Seven score statistics, each standard normal under the plain model."""
    weights, starts, areas = rows.weights, rows.area_bounds[:-1], rows.areas
    sizes = np.add.reduceat(weights, starts)

    def within(values: FloatArray) -> FloatArray:
        return values - (np.add.reduceat(weights * values, starts) / sizes)[areas]

    def deviate(terms: FloatArray, variances: FloatArray | float) -> float:
        return float(weights @ terms / np.sqrt(max(np.sum(weights**2 * variances), 1e-300)))

    scores, index = within(rows.scores), within(regressors.row_index)
    slope = (weights * index) @ scores / max(float((weights * index) @ index), 1e-300)
    # Centring takes one row's worth of an area's variance; a lone row has none left.
    kept = np.where(sizes > 1.5, 1 - 1 / sizes, 0.0)[areas]
    residuals = scores - slope * index
    variance = (weights * (kept > 0)) @ residuals**2 / max(float(weights @ kept), 1e-300)
    errors = np.where(kept > 0, residuals / np.sqrt(np.maximum(variance * kept, 1e-300)), 0.0)
    used = 1.0 * (kept > 0)
    # Hermite polynomials of a normal error are uncorrelated, with the variances 2, 6 and 24.
    second, third = used * (errors**2 - 1), errors**3 - 3 * errors
    fourth = used * (errors**4 - 6 * errors**2 + 3)
    position = regressors.row_index
    curve = position**2 - np.average(position**2, weights=weights)

    def between_areas(terms: FloatArray, variances: FloatArray) -> float:
        """Whether terms of one area are alike: the sum of their products over pairs of rows."""
        own = weights**2 * variances
        pairs = np.add.reduceat(weights * terms, starts) ** 2
        pairs -= np.add.reduceat((weights * terms) ** 2, starts)
        noise = 2 * (np.add.reduceat(own, starts) ** 2 - np.add.reduceat(own**2, starts)).sum()
        return max(float(pairs.sum() / np.sqrt(max(noise, 1e-300))), 0.0)

    return np.array(
        [
            deviate(third, 6 * used),
            deviate(fourth, 24 * used),
            deviate(third * position, 6 * used * position**2),
            deviate(second * position, 2 * used * position**2),
            deviate(second * curve, 2 * used * curve**2),
            between_areas(second, 2 * used),
            between_areas(errors * index, used * index**2),
        ]
    )


def prior_width(rows: SurveyRows, regressors: Regressors) -> float:
    """The factor on the priors of what the plain model lacks: from `NARROWEST` to 1."""
    statistics = departures(rows, regressors)
    charge = statistics.size * np.log(rows.weights.sum() / ROWS_FOR_A_DEPARTURE)
    chance = float(expit((statistics @ statistics - charge) / 2))
    return NARROWEST + (1 - NARROWEST) * chance

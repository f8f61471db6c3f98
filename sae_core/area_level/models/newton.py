"""A safeguarded Newton search for a few variance parameters in a box."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from sae_core.area_level.models.model import Convergence
from sae_core.arrays import FloatArray
from sae_core.errors import FitError

# The step of the finite differences. Callers transform their parameters to a size of about 1.
DIFFERENCE = 2e-4
MOST_HALVINGS = 20

Objective = Callable[[FloatArray], float]


def _derivatives(
    function: Objective, point: FloatArray, centre: float
) -> tuple[FloatArray, FloatArray]:
    """The gradient and the Hessian, by finite differences. `centre` is the value at the point."""
    moves = DIFFERENCE * np.eye(point.size)
    up = np.array([function(point + move) for move in moves])
    down = np.array([function(point - move) for move in moves])
    curvature = np.diag(up + down - 2 * centre)
    for i, j in combinations(range(point.size), 2):
        both_up = function(point + moves[i] + moves[j])
        curvature[i, j] = curvature[j, i] = both_up - up[i] - up[j] + centre
    return (up - down) / (2 * DIFFERENCE), curvature / DIFFERENCE**2


def _at_most_one(step: FloatArray) -> FloatArray:
    return step / max(np.abs(step).max(), 1)


def _uphill_step(slope: FloatArray, curvature: FloatArray) -> FloatArray:
    """Newton's step, with every curvature taken as a downward one: it then climbs everywhere."""
    values, vectors = np.linalg.eigh(curvature)
    return vectors @ (vectors.T @ slope / np.maximum(np.abs(values), 1e-5))


def maximise(
    function: Objective,
    start: FloatArray,
    *,
    low: FloatArray,
    high: FloatArray,
    convergence: Convergence,
) -> FloatArray:
    """Every step goes uphill, by at most 1 in each parameter. Failure to converge is an error."""
    point = start
    value = function(start)
    for _ in range(convergence.most_rounds):
        # The function may not exist outside the box, so differences are taken just inside it.
        inside = np.clip(point, low + DIFFERENCE, high - DIFFERENCE)
        centre = value if (inside == point).all() else function(inside)
        slope, curvature = _derivatives(function, inside, centre)
        if not np.isfinite(curvature).all():
            break
        slope = slope + curvature @ (point - inside)
        pressed_to_bound = ((point <= low) & (slope < 0)) | ((point >= high) & (slope > 0))
        free = ~pressed_to_bound
        step: FloatArray = np.zeros(point.size)
        step[free] = _uphill_step(slope[free], curvature[np.ix_(free, free)])
        step = _at_most_one(step)
        length = np.abs(step).max()
        # Near the top the function is too flat to compare values, but its slope is still sure.
        if length < max(convergence.tolerance, 1e-5) or slope @ step < 1e-11:
            # A long step that gains nothing runs along a ridge, and is not taken.
            return np.clip(point + step if length < 1e-3 else point, low, high)
        # The box may cut Newton's step to one that goes down; the slope itself is the fallback.
        trials = (
            np.clip(point + direction / 2**halvings, low, high)
            for direction in (step, _at_most_one(np.where(free, slope, 0)))
            for halvings in range(MOST_HALVINGS)
        )
        for trial in trials:
            if (trial_value := function(trial)) > value:
                break
        else:
            return point
        point = trial
        value = trial_value
    raise FitError(
        f"The fit did not converge in {convergence.most_rounds} rounds. Raise maxit, or simplify "
        "the model."
    )

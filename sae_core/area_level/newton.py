"""A safeguarded Newton search for a few variance parameters in a box."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from sae_core.arrays import FloatArray
from sae_core.errors import FitError

STEP = 2e-4

Objective = Callable[[FloatArray], float]


def _derivatives(function: Objective, point: FloatArray) -> tuple[FloatArray, FloatArray]:
    moves, centre = STEP * np.eye(point.size), function(point)
    up, down = (np.array([function(point + sign * move) for move in moves]) for sign in (1, -1))
    curvature = np.diag(up + down - 2 * centre)
    for i, j in combinations(range(point.size), 2):
        curvature[i, j] = curvature[j, i] = (
            function(point + moves[i] + moves[j]) - up[i] - up[j] + centre
        )
    return (up - down) / (2 * STEP), curvature / STEP**2


def maximise(
    function: Objective,
    start: FloatArray,
    low: FloatArray,
    high: FloatArray,
    tolerance: float,
    rounds: int,
) -> FloatArray:
    """Every step goes uphill, by at most 1 in each parameter. Failure to converge is an error."""
    point, value = start, function(start)
    for _ in range(rounds):
        inside = np.clip(point, low + STEP, high - STEP)
        slope, curvature = _derivatives(function, inside)
        if not np.isfinite(curvature).all():
            break
        slope = slope + curvature @ (point - inside)
        free = ~(((point <= low) & (slope < 0)) | ((point >= high) & (slope > 0)))
        values, vectors = np.linalg.eigh(curvature[np.ix_(free, free)])
        step = np.zeros(point.size)
        step[free] = vectors @ (vectors.T @ slope[free] / np.maximum(np.abs(values), 1e-5))
        step /= max(np.abs(step).max(), 1)
        # Near the top the function is too flat to compare values, but its slope is still sure.
        if np.abs(step).max() < max(tolerance, 1e-5) or slope @ step < 1e-11:
            return np.clip(point + step * (np.abs(step).max() < 1e-3), low, high)
        for direction in (step, slope * free / max(np.abs(slope * free).max(), 1)):
            trials = (np.clip(point + direction / 2**k, low, high) for k in range(20))
            better = next(((x, found) for x in trials if (found := function(x)) > value), None)
            if better is not None:
                point, value = better
                break
        else:
            return point
    raise FitError(
        f"The fit did not converge in {rounds} rounds. Raise maxit, or simplify the model."
    )

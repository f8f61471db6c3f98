"""Sums of a household's chance over census rows, averaged over the effects.

An integral for each row would cost an exponential for each node. But the rows of an area share their
effect, so the integral is a smooth function of x'beta alone: it is worked out on a grid, once for
each area, and the rows read it by cubic interpolation. The relative error is under 1e-5.
"""

from functools import lru_cache

import numpy as np
from numba.extending import register_jitable

from sae_core.arrays import FloatArray
from sae_core.compiling import finite_kernel, kernel
from sae_core.unit_level.glmm.nodes import EffectNodes, Runs, normal_rule

STEPS_PER_UNIT = 8
# On the logit scale. A chance beyond these is 0 or 1 to all its digits that matter.
FARTHEST_CENTRE = 40.0
FARTHEST_EFFECT = 30.0
# The table's index of 0. Two interpolations each look up to two steps further.
_ZERO = int(FARTHEST_CENTRE + FARTHEST_EFFECT) * STEPS_PER_UNIT + 5
CLUSTER_NODES = 41


@lru_cache(maxsize=4)
def chance_table(cluster_sd: float) -> FloatArray:
    """The chance at each step of the linear predictor, averaged over an unknown cluster's effect."""
    grid = np.arange(-_ZERO, _ZERO + 1) / STEPS_PER_UNIT
    rule = normal_rule(CLUSTER_NODES if cluster_sd else 1)
    # Each refit has its own table, and the odds factor into far fewer exponentials than it has cells.
    with np.errstate(over="ignore"):
        odds_against = np.outer(np.exp(-cluster_sd * rule.nodes), np.exp(-grid))
    return np.asarray((rule.chances[:, None] / (1 + odds_against)).sum(axis=0))


@register_jitable(inline="always")
def _place(centre: float) -> float:
    """Where a centre lies in the table. Being above 0, it is truncated downwards."""
    return min(max(centre, -FARTHEST_CENTRE), FARTHEST_CENTRE) * STEPS_PER_UNIT + _ZERO


@finite_kernel
def _steps_spanned(centres: FloatArray) -> tuple[int, int]:
    least = most = centres[0]
    for k in range(centres.size):
        least = centres[k] if centres[k] < least else least
        most = centres[k] if centres[k] > most else most
    return int(_place(least)), int(_place(most))


@kernel
def _average_over_effect(
    table: FloatArray, values: FloatArray, chances: FloatArray, first: int, out: FloatArray
) -> None:
    """The table from the index `first` on, moved by each of an effect's values, and averaged."""
    out[:] = 0
    for node in range(values.size):
        shift = min(max(values[node], -FARTHEST_EFFECT), FARTHEST_EFFECT) * STEPS_PER_UNIT
        whole = int(np.floor(shift))
        f = shift - whole
        # Lagrange's weights of the step before, this one, and the next two.
        before = -chances[node] * f * (f - 1) * (f - 2) / 6
        this = chances[node] * (f + 1) * (f - 1) * (f - 2) / 2
        following = -chances[node] * (f + 1) * f * (f - 2) / 2
        last = chances[node] * (f + 1) * f * (f - 1) / 6
        moved = table[first + whole - 1 :]
        for j in range(out.size):
            out[j] += (
                before * moved[j]
                + this * moved[j + 1]
                + following * moved[j + 2]
                + last * moved[j + 3]
            )


@kernel
def _write_cubics(curve: FloatArray, out: FloatArray) -> None:
    """For each step but the first and the last two: the cubic through it and its neighbours."""
    for j in range(len(out)):
        before, this, following, last = curve[j], curve[j + 1], curve[j + 2], curve[j + 3]
        out[j, 0] = this
        out[j, 1] = following - before / 3 - this / 2 - last / 6
        out[j, 2] = (before + following) / 2 - this
        out[j, 3] = (last - before) / 6 + (this - following) / 2


@kernel
def _sum_of_cubics(cubics: FloatArray, centres: FloatArray, weights: FloatArray | None) -> float:
    total = 0.0
    for k in range(centres.size):
        place = _place(centres[k])
        step = np.uint32(np.int32(place))
        f = place - np.floor(place)
        value = cubics[step, 0] + f * (
            cubics[step, 1] + f * (cubics[step, 2] + f * cubics[step, 3])
        )
        total += value if weights is None else weights[k] * value
    return total


@kernel
def _run_sums(
    table: FloatArray, runs: Runs, weights: FloatArray | None, effects: EffectNodes
) -> FloatArray:
    bounds, areas = runs.bounds, runs.areas
    sums = np.empty(areas.size)
    curve = np.empty(table.size)
    cubics = np.empty((table.size, 4))
    first_run = 0
    for last_run in range(areas.size):
        area = areas[last_run]
        if last_run + 1 < areas.size and areas[last_run + 1] == area:
            continue
        low, high = _steps_spanned(runs.centres[bounds[first_run] : bounds[last_run + 1]])
        own = curve[: high - low + 4]
        _average_over_effect(table, effects.values[area], effects.chances[area], low - 1, own)
        _write_cubics(own, cubics[low : high + 1])
        for run in range(first_run, last_run + 1):
            start, stop = bounds[run], bounds[run + 1]
            if weights is None:
                sums[run] = _sum_of_cubics(cubics, runs.centres[start:stop], None)
            else:
                sums[run] = _sum_of_cubics(cubics, runs.centres[start:stop], weights[start:stop])
        first_run = last_run + 1
    return sums


def run_sums_of_table(table: FloatArray, runs: Runs, effects: EffectNodes) -> FloatArray:
    """Each run's weighted sum of a function that is tabulated like `chance_table`."""
    # Numba drops a branch for None only where it tests an argument of its own.
    return _run_sums(table, runs, runs.weights, effects)

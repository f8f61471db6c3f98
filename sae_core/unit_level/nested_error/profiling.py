"""The likelihood of a nested error model as a function of one variance ratio, compiled.

The data enter as `within`, the cross products of (x, t) about the group means, and `means`, a
column per group with its size in `sizes`. Groups of one size may be folded into fewer columns with
the same cross products; `copies` then says how many groups each column stands for.
"""

from typing import Any

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.compiling import kernel, summing_kernel

LOWEST, HIGHEST, GRID_STEP = -21.0, 15.0, 1.5


@summing_kernel
def evaluate(
    ratio: float,
    within: FloatArray,
    means: FloatArray,
    sizes: FloatArray,
    copies: FloatArray,
    freedom: float,
    restricted: bool,
    factor: FloatArray,
) -> tuple[float, float]:
    """-2 log-likelihood and its derivative in the ratio. Leaves M's Cholesky factor in `factor`."""
    width, groups = means.shape
    weight, solved = np.empty(groups), np.empty((width, groups))
    deviance = slope = 0.0
    for g in range(groups):
        weight[g] = sizes[g] / (1 + ratio * sizes[g])
        if copies[g] > 0:
            deviance += copies[g] * np.log1p(ratio * sizes[g])
            slope += copies[g] * weight[g]
    for i in range(width):
        for g in range(groups):
            solved[i, g] = weight[g] * means[i, g]
        for j in range(i + 1):
            total = within[i, j]
            for g in range(groups):
                total += solved[i, g] * means[j, g]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = np.sqrt(total) if i == j else total / factor[j, j]
        for k in range(i):
            entry = factor[i, k]
            for g in range(groups):
                solved[i, g] -= entry * solved[k, g]
        squares, pivot = 0.0, factor[i, i]
        for g in range(groups):
            solved[i, g] /= pivot
            squares += solved[i, g] ** 2
        if i == width - 1:
            deviance += freedom * (1 + np.log(2 * np.pi * pivot**2 / freedom))
            slope -= freedom * squares
        elif restricted:
            deviance += 2 * np.log(pivot)
            slope -= squares
    return deviance, slope


@kernel
def best_ratio(
    within: FloatArray,
    means: FloatArray,
    sizes: FloatArray,
    copies: FloatArray,
    freedom: float,
    restricted: bool,
    near: float,
    factor: FloatArray,
) -> tuple[float, float]:
    """The ratio with the least deviance, and that deviance.

    A grid finds the valley, unless `near` is above 0 and names it. The root of the derivative then
    gives the ratio to rounding error, which the flat deviance itself could not.
    """
    data = (within, means, sizes, copies, freedom, restricted, factor)
    at_zero = evaluate(0.0, *data)[0]
    low = np.log(near) if near > 0 else LOWEST
    if near <= 0:
        least = np.inf
        for point in np.arange(-12.0, HIGHEST, GRID_STEP):
            deviance = evaluate(np.exp(point), *data)[0]
            if deviance < least:
                least, low = deviance, point
    low_slope = evaluate(np.exp(low), *data)[1]
    step = -0.25 if low_slope > 0 else 0.25
    high, high_slope = low, low_slope
    while high_slope * low_slope > 0 and LOWEST < high < HIGHEST:
        low = high
        low_slope = high_slope
        high = min(max(high + step, LOWEST), HIGHEST)
        high_slope = evaluate(np.exp(high), *data)[1]
        step *= 2
    for _ in range(100):
        if not high_slope * low_slope < 0:
            break
        middle = (low * high_slope - high * low_slope) / (high_slope - low_slope)
        slope = evaluate(np.exp(middle), *data)[1]
        if slope * high_slope < 0:
            low, low_slope = high, high_slope
        else:
            low_slope *= 1 - slope / high_slope if abs(slope) < abs(high_slope) else 0.5
        moved, high, high_slope = abs(middle - high), middle, slope
        if moved < 1e-11:
            break
    deviance = evaluate(np.exp(high), *data)[0]
    if high <= LOWEST or not deviance < at_zero:
        return 0.0, evaluate(0.0, *data)[0]
    return np.exp(high), deviance


@kernel
def centred(
    t: FloatArray, centre: float, groups: IntArray, precisions: Any, sizes: FloatArray
) -> tuple[FloatArray, FloatArray, float]:
    """The groups' means of t - centre, t about its group's mean, and its weighted squares."""
    means = np.zeros(sizes.size)
    within = np.empty(t.size)
    squares = 0.0
    for k in range(t.size):
        means[np.uint64(groups[k])] += (t[k] - centre) * (
            1.0 if precisions is None else precisions[k]
        )
    means /= sizes
    for k in range(t.size):
        within[k] = t[k] - centre - means[np.uint64(groups[k])]
        squares += within[k] ** 2 * (1.0 if precisions is None else precisions[k])
    return means, within, squares

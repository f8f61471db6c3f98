"""The likelihood of a nested error model as a function of one variance ratio, compiled.

With the ratio r = sigma2_u / sigma2_e, the generalised cross products of (x, t) are

    M(r) = within + the sum over groups of n / (1 + r n) * m m',

where `within` holds the cross products about the group means, m is a group's column of `means`, and
n its entry of `sizes`. M's Cholesky factor gives all that the likelihood needs: its last pivot is the
root of the residual sum of squares, and the others multiply to the root of |x' V^-1 x|.

Groups of one size may be folded into fewer columns with the same cross products; `copies` then says
how many groups each column stands for.
"""

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.compiling import kernel, summing_kernel

# The search is on the ratio's logarithm. A ratio at the lower end counts as 0.
LOWEST_LOG_RATIO = -21.0
HIGHEST_LOG_RATIO = 15.0
GRID_START = -12.0
GRID_STEP = 1.5
FIRST_STEP = 0.25
LOG_RATIO_TOLERANCE = 1e-11
MOST_ITERATIONS = 100


@summing_kernel
def deviance_and_slope(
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
    weight = np.empty(groups)
    # factor^-1 (weight * means). The derivative of M is minus the sum of weight² m m', so the squares
    # of this array's row i add up to minus the derivative of log(pivot i²).
    solved = np.empty((width, groups))
    deviance = slope = 0.0
    # The logarithm of |V|.
    for g in range(groups):
        weight[g] = sizes[g] / (1 + ratio * sizes[g])
        if copies[g] > 0:
            deviance += copies[g] * np.log1p(ratio * sizes[g])
            slope += copies[g] * weight[g]
    # M is formed and factored a row at a time. Every long loop runs over the groups, which lie side
    # by side in memory, so that it uses vector instructions.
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
        squares = 0.0
        pivot = factor[i, i]
        for g in range(groups):
            solved[i, g] /= pivot
            squares += solved[i, g] ** 2
        if i == width - 1:
            # The row of t: sigma2_e is at its best, pivot² / freedom.
            deviance += freedom * (1 + np.log(2 * np.pi * pivot**2 / freedom))
            slope -= freedom * squares
        elif restricted:
            # A row of x: REML adds the logarithm of |x' V^-1 x|.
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
    """The ratio with the least deviance, and that deviance. Leaves M's factor there in `factor`.

    A grid finds the valley, unless `near` is above 0 and names it. The root of the derivative then
    gives the ratio to rounding error, which the flat deviance itself could not.
    """

    def evaluate(ratio: float) -> tuple[float, float]:
        return deviance_and_slope(ratio, within, means, sizes, copies, freedom, restricted, factor)

    at_zero, _ = evaluate(0.0)

    # With unequal groups the deviance can have more than one valley.
    start = np.log(near) if near > 0 else LOWEST_LOG_RATIO
    if near <= 0:
        least = np.inf
        for point in np.arange(GRID_START, HIGHEST_LOG_RATIO, GRID_STEP):
            deviance, _ = evaluate(np.exp(point))
            if deviance < least:
                least = deviance
                start = point

    # Walk downhill in doubling steps until the slope turns: the root then lies between the two ends.
    _, start_slope = evaluate(np.exp(start))
    step = -FIRST_STEP if start_slope > 0 else FIRST_STEP
    older = latest = start
    older_slope = latest_slope = start_slope
    while latest_slope * older_slope > 0 and LOWEST_LOG_RATIO < latest < HIGHEST_LOG_RATIO:
        older = latest
        older_slope = latest_slope
        latest = min(max(latest + step, LOWEST_LOG_RATIO), HIGHEST_LOG_RATIO)
        _, latest_slope = evaluate(np.exp(latest))
        step *= 2

    # False position, in the form of Anderson and Björck.
    for _iteration in range(MOST_ITERATIONS):
        if not latest_slope * older_slope < 0:
            break
        guess = (older * latest_slope - latest * older_slope) / (latest_slope - older_slope)
        _, slope = evaluate(np.exp(guess))
        if slope * latest_slope < 0:
            older = latest
            older_slope = latest_slope
        else:
            # The older end stays. Damping its slope keeps the guesses from creeping up on one side.
            older_slope *= 1 - slope / latest_slope if abs(slope) < abs(latest_slope) else 0.5
        moved = abs(guess - latest)
        latest = guess
        latest_slope = slope
        if moved < LOG_RATIO_TOLERANCE:
            break

    deviance, _ = evaluate(np.exp(latest))
    if latest <= LOWEST_LOG_RATIO or not deviance < at_zero:
        # Once more, for the sake of `factor`.
        at_zero, _ = evaluate(0.0)
        return 0.0, at_zero
    return np.exp(latest), deviance


@kernel
def centre_in_groups(
    t: FloatArray,
    centre: float,
    groups: IntArray,
    precisions: FloatArray | None,
    sizes: FloatArray,
    means: FloatArray,
    deviations: FloatArray,
) -> float:
    """The weighted sum of squares of t within groups.

    Leaves the groups' means of t - centre in `means`, and t about its group's mean in `deviations`.
    """
    means[:] = 0.0
    # An unsigned index spares the test for a negative one. Numba compiles the test of `precisions`
    # away, since None is a type of its own.
    for k in range(t.size):
        precision = 1.0 if precisions is None else precisions[k]
        means[np.uint64(groups[k])] += (t[k] - centre) * precision
    means /= sizes
    squares = 0.0
    for k in range(t.size):
        precision = 1.0 if precisions is None else precisions[k]
        deviations[k] = t[k] - centre - means[np.uint64(groups[k])]
        squares += deviations[k] ** 2 * precision
    return squares

"""Every row's centre under several scenarios at once."""

from collections.abc import Sequence

import numpy as np

from sae_core.arrays import FloatArray
from sae_core.compiling import kernel, summing_kernel
from sae_core.simulation.households import Households
from sae_core.simulation.lattice import checked_extent
from sae_core.simulation.scenario import LinearCentres, PartlyLinearCentres, Scenario

# So many rows of x stay in the first-level cache while every scenario uses them.
ROWS_PER_STRIP = 256


@kernel
def _multiply(betas: FloatArray, starts: FloatArray, columns: FloatArray, out: FloatArray) -> None:
    """`starts[:, None] + betas @ columns`.

    BLAS would round a row differently in blocks of different sizes. Four columns are added at a
    time, so that the target is read and written a quarter as often.
    """
    width, rows = columns.shape
    for low in range(0, rows, ROWS_PER_STRIP):
        high = min(low + ROWS_PER_STRIP, rows)
        for scenario in range(len(betas)):
            target = out[scenario, low:high]
            target[:] = starts[scenario]
            for j in range(0, width - 3, 4):
                x0 = columns[j, low:high]
                x1 = columns[j + 1, low:high]
                x2 = columns[j + 2, low:high]
                x3 = columns[j + 3, low:high]
                beta0 = betas[scenario, j]
                beta1 = betas[scenario, j + 1]
                beta2 = betas[scenario, j + 2]
                beta3 = betas[scenario, j + 3]
                for k in range(target.size):
                    target[k] = (
                        target[k] + beta0 * x0[k] + beta1 * x1[k] + beta2 * x2[k] + beta3 * x3[k]
                    )
            for j in range(width - width % 4, width):
                x0 = columns[j, low:high]
                beta0 = betas[scenario, j]
                for k in range(target.size):
                    target[k] += beta0 * x0[k]


@summing_kernel
def _add_scaled(values: FloatArray, factor: float, out: FloatArray) -> float:
    """Gives the values' sum, which is finite only if they all are."""
    total = 0.0
    for k in range(out.size):
        out[k] += factor * values[k]
        total += values[k]
    return total


def centre_positions(
    households: Households, scenarios: Sequence[Scenario], buffer: FloatArray | None = None
) -> FloatArray:
    """Each row's centre as a position on the lattice: scenarios by rows, in `buffer` if given."""
    rows = len(households.x)
    out = np.empty((len(scenarios), rows)) if buffer is None else buffer[: len(scenarios)]
    # The exact types, since a subclass may add to x'beta.
    betas = [
        x.centres.beta / x.step
        for x in scenarios
        if type(x.centres) is LinearCentres or type(x.centres) is PartlyLinearCentres
    ]
    shares_a_pass = len(betas) == len(scenarios)
    if shares_a_pass:
        starts = np.array([-x.origin / x.step for x in scenarios])
        _multiply(np.array(betas), starts, households.x.T, out)
    for positions, scenario in zip(out, scenarios, strict=True):
        # Kernels take it that no centre is missing, which only x'beta makes sure of.
        if not shares_a_pass:
            positions[:] = scenario.positions(scenario.centres.at(households))
            checked_extent(positions)
        elif isinstance(scenario.centres, PartlyLinearCentres):
            total = _add_scaled(scenario.centres.rest.at(households), 1 / scenario.step, positions)
            if not np.isfinite(total):
                checked_extent(positions)
    return out

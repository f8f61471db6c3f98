"""Every row's centre under several scenarios at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sae_core.arrays import FloatArray
from sae_core.compiling import kernel, summing_kernel
from sae_core.simulation.households import Households
from sae_core.simulation.lattice import checked_extent
from sae_core.simulation.scenario import LinearCentres, PartlyLinearCentres, Scenario

# So many rows of x stay in the first-level cache while every scenario uses them.
ROWS_PER_STRIP = 256
COLUMNS_PER_PASS = 6


class LinearParts(NamedTuple):
    """Under scenario s, a row's position is `starts[s]` + its x times `betas[s]`."""

    betas: FloatArray
    starts: FloatArray

    @classmethod
    def of(cls, betas: FloatArray, starts: FloatArray) -> "LinearParts":
        """Pad the coefficients with 0 to whole passes."""
        padding = np.zeros((len(betas), -betas.shape[1] % COLUMNS_PER_PASS))
        return cls(betas=np.hstack([betas, padding]), starts=starts)


def linear_parts(scenarios: Sequence[Scenario], *, partly: bool = False) -> LinearParts | None:
    """None unless all their centres are x'beta or, with `partly`, have it as a part."""
    # The exact types, since a subclass may add to x'beta.
    betas = [
        x.centres.beta / x.step
        for x in scenarios
        if type(x.centres) is LinearCentres or (partly and type(x.centres) is PartlyLinearCentres)
    ]
    if len(betas) < len(scenarios):
        return None
    return LinearParts.of(np.array(betas), np.array([-x.origin / x.step for x in scenarios]))


@kernel
def multiply(
    parts: LinearParts, columns: FloatArray, start: int, stop: int, out: FloatArray
) -> None:
    """Write the positions of the rows `start:stop` to the first columns of `out`, by scenario.

    BLAS would round a row differently in blocks of different sizes. Six columns are added at a
    time, so that the target is read and written a sixth as often. Unsigned indices spare the tests
    for ones that count from the end.
    """
    betas, starts = parts
    last = len(columns) - 1
    for low in range(start, stop, ROWS_PER_STRIP):
        rows = np.uint64(min(ROWS_PER_STRIP, stop - low))
        source = np.uint64(low)
        target = np.uint64(low - start)
        for scenario in range(starts.size):
            for k in range(rows):
                out[scenario, target + k] = starts[scenario]
        for j in range(0, len(columns), COLUMNS_PER_PASS):
            # Past the last column the coefficients are 0, and any column will do.
            j1, j2, j3 = min(j + 1, last), min(j + 2, last), min(j + 3, last)
            j4, j5 = min(j + 4, last), min(j + 5, last)
            for scenario in range(starts.size):
                beta0, beta1 = betas[scenario, j], betas[scenario, j + 1]
                beta2, beta3 = betas[scenario, j + 2], betas[scenario, j + 3]
                beta4, beta5 = betas[scenario, j + 4], betas[scenario, j + 5]
                for k in range(rows):
                    out[scenario, target + k] = (
                        out[scenario, target + k]
                        + beta0 * columns[j, source + k]
                        + beta1 * columns[j1, source + k]
                        + beta2 * columns[j2, source + k]
                        + beta3 * columns[j3, source + k]
                        + beta4 * columns[j4, source + k]
                        + beta5 * columns[j5, source + k]
                    )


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
    parts = linear_parts(scenarios, partly=True)
    if parts is not None:
        multiply(parts, np.ascontiguousarray(households.x.T), 0, rows, out)
    for positions, scenario in zip(out, scenarios, strict=True):
        # Kernels take it that no centre is missing, which only x'beta makes sure of.
        if parts is None:
            positions[:] = scenario.positions(scenario.centres.at(households))
            checked_extent(positions)
        elif isinstance(scenario.centres, PartlyLinearCentres):
            total = _add_scaled(scenario.centres.rest.at(households), 1 / scenario.step, positions)
            if not np.isfinite(total):
                checked_extent(positions)
    return out

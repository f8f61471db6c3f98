"""The working scale as kernels see it: positions in equal steps, and a table of their incomes.

A step is 1/128 of the error's standard deviation, whatever the transformation and the currency. So
kernels need no code of any transformation, and one accuracy holds for all.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from sae_core.arrays import FloatArray, KeyArray, SingleArray
from sae_core.compiling import kernel
from sae_core.errors import DataError

# Steps in one standard deviation of the error.
STEPS = 128
# In such deviations from the origin. A float32 position out there is still good to 1/32 of a step.
FARTHEST = 4_000
# A histogram's bin is a power of two of steps, so that a shift of bits finds it.
HISTOGRAM_BITS = 2
HISTOGRAM_STEPS = 2**HISTOGRAM_BITS
# Rows that go through a kernel's several loops at a time, and stay in the cache between them.
STRIP = 1024


class IncomeTable(NamedTuple):
    """The income at each whole position, from the position `first` on."""

    incomes: SingleArray
    first: int


@register_jitable(forceinline=True)
def income_at(incomes: SingleArray, first: int, position: float) -> float:
    """Interpolate a table of incomes. Nothing checks that the position lies in it."""
    floor = np.floor(position)
    # An unsigned index spares the test for one that counts from the end.
    k = np.uint32(np.int32(floor) - first)
    return incomes[k] + (position - floor) * (incomes[k + np.uint32(1)] - incomes[k])


class IncomeLines(NamedTuple):
    """The same for many positions at a time: an income and its rise to the next step.

    They are two float32, held as one number so that one load reads both.
    """

    lines: KeyArray
    first: int

    @classmethod
    def of(cls, table: IncomeTable) -> "IncomeLines":
        """From the table of incomes alone."""
        pairs = np.column_stack([table.incomes[:-1], np.diff(table.incomes)])
        return cls(lines=pairs.view(np.uint64).ravel(), first=table.first)


@kernel
def read_incomes(positions: SingleArray, table: IncomeLines, y: SingleArray) -> None:
    """`income_at` each position. The table is read in a loop of its own, so that the arithmetic
    before and after can use vector instructions."""
    places = np.empty(STRIP, dtype=np.uint32)
    lines = np.empty(STRIP, dtype=np.uint64)
    halves = lines.view(np.float32)
    for start in range(0, positions.size, STRIP):
        strip = positions[start : start + STRIP]
        out = y[start : start + STRIP]
        for k in range(strip.size):
            places[k] = np.int32(np.floor(strip[k])) - np.int32(table.first)
        for k in range(strip.size):
            lines[k] = table.lines[places[k]]
        for k in range(strip.size):
            out[k] = halves[2 * k] + (strip[k] - np.floor(strip[k])) * halves[2 * k + 1]


def too_far() -> DataError:
    """The refusal of positions that no table could span."""
    return DataError(
        f"The model puts some census households more than {FARTHEST:,} error deviations from "
        "the survey's mean. Look for a covariate in another unit, a code such as 999999, or "
        "one that was computed from the outcome; `sae check` compares the two files."
    )


def checked_extent(positions: FloatArray) -> tuple[float, float]:
    """The lowest and highest position; refused where no table could span them."""
    low = float(positions.min())
    high = float(positions.max())
    if not -FARTHEST * STEPS < low <= high < FARTHEST * STEPS:
        raise too_far()
    return low, high

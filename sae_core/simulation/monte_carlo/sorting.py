"""Ranked indicators of small groups, exactly: by sorting their drawn incomes.

NumPy sorts far faster than compiled code can, but only plain numbers, and each call has its cost. So
incomes are gathered with groups of one size side by side, and a weight rides in its income's key.
"""

import numpy as np

from sae_core.arrays import BoolArray, CodeArray, FloatArray, IntArray, SingleArray
from sae_core.compiling import kernel
from sae_core.indicators.kernels import distribution_indicators, running_sum
from sae_core.simulation.blocks import Block, Members
from sae_core.simulation.plan import Plan

_ALL_BUT_SIGN = 0x7FFFFFFF


@kernel
def _pack(y: SingleArray, weight_bits: CodeArray | None, out: SingleArray | IntArray) -> None:
    """Keys that sort as the incomes do, and carry each weight's bits below the income's."""
    for k in range(y.size):
        if weight_bits is None:
            out[k] = y[k]
        else:
            # As integers, negative floats are in reverse order until their other bits are flipped.
            bits = np.int64(np.float32(y[k]).view(np.int32))
            out[k] = (bits ^ ((bits >> 31) & _ALL_BUT_SIGN)) << 32 | np.int64(weight_bits[k])


@kernel
def _unpack(keys: IntArray, y: SingleArray, weights: FloatArray) -> None:
    for k in range(keys.size):
        bits = keys[k] >> 32
        y[k] = np.int32(bits ^ ((bits >> 31) & _ALL_BUT_SIGN)).view(np.float32)
        weights[k] = np.int32(keys[k]).view(np.float32)


@kernel
def _gather(
    y: SingleArray,
    weight_bits: CodeArray | None,
    bounds: IntArray,
    starts: IntArray,
    runs: IntArray,
    order: IntArray,
    out: SingleArray | IntArray,
) -> None:
    """Copy each group's incomes together: group after group in `order`, draw after draw."""
    at = 0
    for group in order:
        for draw in range(len(y)):
            for run in runs[starts[group] : starts[group + 1]]:
                start, stop = bounds[run], bounds[run + 1]
                bits = None if weight_bits is None else weight_bits[start:stop]
                _pack(y[draw, start:stop], bits, out[at : at + stop - start])
                at += stop - start


@kernel
def add_unweighted(
    y: SingleArray,
    draws: int,
    order: IntArray,
    sizes: IntArray,
    entropies: FloatArray | None,
    sums: FloatArray,
) -> None:
    """Add the ranked slots of each group's sorted incomes, as `_gather` has laid them out."""
    row = np.empty(sums.shape[1])
    at = 0
    for group in order:
        for _ in range(draws):
            distribution_indicators(y[at : at + sizes[group]], None, None, True, entropies, row)
            for k in range(row.size):
                sums[group, k] += row[k]
            at += sizes[group]


@kernel
def _add_weighted(
    keys: IntArray,
    draws: int,
    order: IntArray,
    sizes: IntArray,
    linear: BoolArray,
    entropies: FloatArray | None,
    sums: FloatArray,
) -> None:
    row = np.empty(sums.shape[1])
    y = np.empty(sizes.max(), dtype=np.float32)
    weights = np.empty(y.size)
    cumulative = np.empty(y.size)
    at = 0
    for group in order:
        size = sizes[group]
        for _ in range(draws):
            _unpack(keys[at : at + size], y, weights)
            running_sum(weights[:size], cumulative)
            distribution_indicators(
                y[:size], weights[:size], cumulative[:size], linear[group], entropies, row
            )
            for k in range(row.size):
                sums[group, k] += row[k]
            at += size


class Sorter:
    """Measures some groups of a block, in up to `batch` simulated censuses at a time."""

    def __init__(self, block: Block, plan: Plan, members: Members, batch: int) -> None:
        self.bounds = block.bounds
        self.members = members
        self.entropies = plan.measures.entropies_if_any
        self.linear = plan.groups.unweighted[members.groups]
        self.sizes = members.sums(block.sizes.astype(float)).astype(np.int64)
        self.order = np.argsort(self.sizes, kind="stable")
        self.size_classes = list(zip(*np.unique(self.sizes, return_counts=True), strict=True))
        values = batch * int(self.sizes.sum())
        self.weight_bits: CodeArray | None = None
        if block.weights is not None:
            self.weight_bits = block.weights.astype(np.float32).view(np.int32)
        self.incomes = np.empty(values if block.weights is None else 0, dtype=np.float32)
        self.keys = np.empty(0 if block.weights is None else values, dtype=np.int64)

    def add(self, y: SingleArray, sums: FloatArray) -> None:
        """Add each group's ranked slots in each row of incomes to its row of `sums`."""
        if not self.sizes.size:
            return
        draws = len(y)
        buffer = self.incomes if self.weight_bits is None else self.keys
        _gather(
            y,
            self.weight_bits,
            self.bounds,
            self.members.starts,
            self.members.runs,
            self.order,
            buffer,
        )
        at = 0
        for size, count in self.size_classes:
            stop = at + draws * count * size
            buffer[at:stop].reshape(-1, size).sort()
            at = stop
        if self.weight_bits is None:
            add_unweighted(self.incomes, draws, self.order, self.sizes, self.entropies, sums)
        else:
            _add_weighted(
                self.keys, draws, self.order, self.sizes, self.linear, self.entropies, sums
            )

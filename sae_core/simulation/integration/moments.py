"""Adding a row's three moments to its bin, as one vector.

This is the innermost step of a bootstrap. Numba would add the three numbers one by one, which takes
twice as long, so the step is written in the compiler's own terms. It runs on any processor.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from sae_core.arrays import FloatArray
from sae_core.compiling import kernel

# The powers 0, 1 and 2, and a column of padding.
MOMENT_COLUMNS = 4
_VECTOR = ir.VectorType(ir.DoubleType(), MOMENT_COLUMNS)
_LANE = ir.IntType(32)


def _in_every_lane(builder: ir.IRBuilder, number: ir.Value) -> ir.Value:
    first = builder.insert_element(_VECTOR(ir.Undefined), number, _LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_LANE, MOMENT_COLUMNS)(None))


def _emit(context: Any, builder: ir.IRBuilder, signature: Any, values: Sequence[ir.Value]) -> None:
    """`moments[row] += weight * [1, fraction, fraction², 0]`, by Horner's rule in every lane."""
    moments, row, fraction, weight = values
    fractions = _in_every_lane(builder, fraction)
    powers = _VECTOR([0.0, 0.0, 1.0, 0.0])
    for coefficients in ([0.0, 1.0, 0.0, 0.0], [1.0, 0.0, 0.0, 0.0]):
        product = builder.fmul(powers, fractions, flags=["contract"])
        powers = builder.fadd(product, _VECTOR(coefficients), flags=["contract"])
    weighted = builder.fmul(powers, _in_every_lane(builder, weight))
    start = context.make_array(signature.args[0])(context, builder, moments).data
    place = builder.gep(builder.bitcast(start, _VECTOR.as_pointer()), [row])
    builder.store(builder.fadd(builder.load(place, align=8), weighted), place, align=8)


@intrinsic
def _add_powers(
    typing_context: Any, moments: Any, row: Any, fraction: Any, weight: Any
) -> tuple[Any, Callable[..., None]]:
    array = types.Array(types.float64, 2, "C")
    return types.none(array, types.uint64, types.float64, types.float64), _emit


@kernel
def add_moments(
    bins: NDArray[np.uint32], fractions: FloatArray, weights: FloatArray | None, moments: FloatArray
) -> None:
    """Add each row's weight, times its fraction to the powers 0, 1 and 2, to its bin.

    `moments` has `MOMENT_COLUMNS`. Two rows are read before either is stored: a processor that does
    not guess past stores would otherwise wait for each address in turn.
    """
    for i in range(np.uint64(0), np.uint64(bins.size - bins.size % 2), np.uint64(2)):
        j = i + np.uint64(1)
        bin_i, fraction_i, weight_i = bins[i], fractions[i], 1.0 if weights is None else weights[i]
        bin_j, fraction_j, weight_j = bins[j], fractions[j], 1.0 if weights is None else weights[j]
        _add_powers(moments, bin_i, fraction_i, weight_i)  # type: ignore[call-arg]
        _add_powers(moments, bin_j, fraction_j, weight_j)
    for k in range(bins.size - bins.size % 2, bins.size):
        weight = 1.0 if weights is None else weights[k]
        _add_powers(moments, bins[k], fractions[k], weight)  # type: ignore[call-arg]

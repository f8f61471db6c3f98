"""The array types that the package passes around, and their order."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.floating[Any]]
SingleArray = NDArray[np.float32]
IntArray = NDArray[np.int64]
CodeArray = NDArray[np.int32]
KeyArray = NDArray[np.uint64]
BoolArray = NDArray[np.bool_]


def stable_order(codes: IntArray | CodeArray) -> IntArray:
    """The order that sorts codes and keeps ties; NumPy's radix sort takes 16 bits at a time."""
    order = np.argsort(codes.astype(np.uint16), kind="stable")
    if codes.max(initial=0) >= 2**16:
        order = order[np.argsort((codes[order] >> 16).astype(np.uint16), kind="stable")]
    return order


def bounds_of(sorted_codes: IntArray) -> IntArray:
    """Where each code's rows start, and at last where they all end."""
    return np.append(0, np.cumsum(np.bincount(sorted_codes)))

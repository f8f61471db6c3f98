"""The array types that the package passes around, and their order."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.floating[Any]]
SingleArray = NDArray[np.float32]
IntArray = NDArray[np.int64]
CodeArray = NDArray[np.int32]
KeyArray = NDArray[np.uint64]
BoolArray = NDArray[np.bool_]

# The model matrix of so many rows stays in the processor's cache.
SLICE_ROWS = 16_384


def stable_order(codes: IntArray | CodeArray) -> IntArray:
    """The order that sorts codes and keeps ties; NumPy's radix sort takes 16 bits at a time."""
    order = np.argsort(codes.astype(np.uint16), kind="stable")
    if codes.max(initial=0) >= 2**16:
        order = order[np.argsort((codes[order] >> 16).astype(np.uint16), kind="stable")]
    return order


def bounds_of(sorted_codes: IntArray) -> IntArray:
    """Where each code's rows start, and at last where they all end."""
    return np.append(0, np.cumsum(np.bincount(sorted_codes)))


def row_slices(rows: int) -> list[slice]:
    """To work through a long matrix without a second one of its size."""
    return [slice(start, start + SLICE_ROWS) for start in range(0, rows, SLICE_ROWS)]


def triangle_of(slices: Iterable[FloatArray]) -> FloatArray:
    """R of the QR decomposition of a matrix, from the slices of its rows."""
    triangles = [np.asarray(np.linalg.qr(part, mode="r")) for part in slices]
    return triangles[0] if len(triangles) == 1 else triangle_of([np.vstack(triangles)])


def column_norms(matrix: FloatArray) -> FloatArray:
    """Each column's length, without the matrix of squares that NumPy's norm makes."""
    return np.asarray(np.sqrt(np.einsum("ij,ij->j", matrix, matrix)))

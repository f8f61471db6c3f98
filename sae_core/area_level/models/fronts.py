"""The kernels of the sparse Cholesky factorisation, which work one supernode at a time.

A supernode's rows of U are a triangle and a block over its border. The factor stores the inverse of
the triangle's transpose, so that every later step is a product that BLAS can do.
"""

import numpy as np
from numba.extending import register_jitable

from sae_core.area_level.models.supernodes import Supernodes
from sae_core.arrays import FloatArray
from sae_core.compiling import kernel

# An update is symmetric. Formed so many rows at a time, most of its lower triangle is never computed.
STRIP = 48


@register_jitable
def _block(store: FloatArray, start: int, rows: int, columns: int) -> FloatArray:
    return store[start : start + rows * columns].reshape(rows, columns)


@register_jitable
def _blocks_of(layout: Supernodes, factor: FloatArray, node: int) -> tuple[FloatArray, FloatArray]:
    """A supernode's inverted triangle, and its block over the border."""
    width = layout.starts[node + 1] - layout.starts[node]
    border = layout.border_starts[node + 1] - layout.border_starts[node]
    start = layout.block_starts[node]
    return _block(factor, start, width, width), _block(factor, start + width * width, width, border)


@register_jitable
def _invert_root(front: FloatArray, inverse: FloatArray) -> float:
    """Factor the front's leading square as LL', write L's inverse, and return log det LL'."""
    width = len(inverse)
    log_determinant = 0.0
    for i in range(width):
        for j in range(width):
            inverse[i, j] = 1.0 if i == j else 0.0
    for i in range(width):
        pivot = front[i, i]
        if not 0 < pivot < np.inf:
            return np.nan
        log_determinant += np.log(pivot)
        # Unsigned positions spare the test for negative ones, which would stop vector instructions.
        for below in range(i + 1, width):
            multiple = front[i, below] / pivot
            for j in range(np.uint64(below), np.uint64(width)):
                front[below, j] -= multiple * front[i, j]
            for j in range(np.uint64(i + 1)):
                inverse[below, j] -= multiple * inverse[i, j]
        scale = 1 / np.sqrt(pivot)
        for j in range(i + 1):
            inverse[i, j] *= scale
    return log_determinant


@kernel
def factorise(layout: Supernodes, values: FloatArray, factor: FloatArray) -> float:
    """Fill `factor` by the multifrontal method, and return log det; NaN if a pivot is not above 0."""
    stack = np.empty(layout.stack_size)
    room = np.empty(layout.largest_front**2)
    spare = np.empty(layout.largest_front**2)
    strip = np.empty(layout.largest_front * STRIP)
    log_determinant = 0.0
    for node in range(layout.last_child.size):
        inverse, beside = _blocks_of(layout, factor, node)
        width, border = beside.shape
        # Only the upper triangle of a front is used.
        front = _block(room, 0, width + border, width + border)
        for i in range(width + border):
            for j in range(np.uint64(i), np.uint64(width + border)):
                front[i, j] = 0.0
        for entry in range(layout.entry_starts[node], layout.entry_starts[node + 1]):
            room[layout.entry_places[entry]] = values[entry]
        child = layout.last_child[node]
        while child >= 0:
            places = layout.in_parent[layout.border_starts[child] : layout.border_starts[child + 1]]
            update = _block(stack, layout.stack_starts[child], places.size, places.size)
            for i in range(places.size):
                row = np.uint64(places[i])
                for j in range(np.uint64(i), np.uint64(places.size)):
                    front[row, np.uint64(places[j])] += update[i, j]
            child = layout.earlier_sibling[child]

        log_determinant += _invert_root(front, inverse)
        if np.isnan(log_determinant):
            break
        if border == 0:
            continue
        unsolved = _block(spare, 0, width, border)
        shift = np.uint64(width)
        for i in range(width):
            for j in range(np.uint64(border)):
                unsolved[i, j] = front[i, shift + j]
        np.dot(inverse, unsolved, beside)
        update = _block(stack, layout.stack_starts[node], border, border)
        transposed = _block(spare, 0, border, width)
        for i in range(border):
            for k in range(width):
                transposed[i, k] = beside[k, i]
        for top in range(0, border, STRIP):
            height = min(STRIP, border - top)
            taken = _block(strip, 0, height, border - top)
            np.dot(transposed[top : top + height], transposed[top:].T, taken)
            left = np.uint64(top)
            for i in range(height):
                for j in range(np.uint64(i), np.uint64(border - top)):
                    update[top + i, left + j] = (
                        front[width + top + i, shift + left + j] - taken[i, j]
                    )
    return log_determinant


@kernel
def solve_lower(layout: Supernodes, factor: FloatArray, columns: FloatArray) -> None:
    """Replace the columns b by the x of U'x = b."""
    count = columns.shape[1]
    room = np.empty(layout.largest_front * count)
    for node in range(layout.last_child.size):
        inverse, beside = _blocks_of(layout, factor, node)
        width, border = beside.shape
        own = columns[layout.starts[node] : layout.starts[node + 1]]
        solved = _block(room, 0, width, count)
        np.dot(inverse, own, solved)
        for i in range(width):
            for j in range(count):
                own[i, j] = solved[i, j]
        if border > 0:
            passed_on = _block(room, 0, border, count)
            np.dot(beside.T, own, passed_on)
            for i in range(border):
                row = layout.borders[layout.border_starts[node] + i]
                for j in range(count):
                    columns[row, j] -= passed_on[i, j]


@kernel
def solve_upper(layout: Supernodes, factor: FloatArray, columns: FloatArray) -> None:
    """Replace the columns b by the x of Ux = b."""
    count = columns.shape[1]
    room = np.empty(layout.largest_front * count)
    for node in range(layout.last_child.size - 1, -1, -1):
        inverse, beside = _blocks_of(layout, factor, node)
        width, border = beside.shape
        own = columns[layout.starts[node] : layout.starts[node + 1]]
        rest = _block(room, 0, width, count)
        if border > 0:
            known = _block(room, width * count, border, count)
            for i in range(border):
                row = layout.borders[layout.border_starts[node] + i]
                for j in range(count):
                    known[i, j] = columns[row, j]
            np.dot(beside, known, rest)
        for i in range(width):
            for j in range(count):
                rest[i, j] = own[i, j] - rest[i, j] if border > 0 else own[i, j]
        np.dot(inverse.T, rest, own)


@kernel
def invert_selected(layout: Supernodes, factor: FloatArray, values: FloatArray) -> None:
    """Fill `values` with the inverse at the matrix's entries (Takahashi, Fagan and Chin 1973).

    The inverse over a front follows from that over its border, which the parent's front holds.
    """
    stack = np.empty(layout.stack_size)
    room = np.empty(layout.largest_front**2)
    for node in range(layout.last_child.size - 1, -1, -1):
        inverse, beside = _blocks_of(layout, factor, node)
        width, border = beside.shape
        front = _block(room, 0, width + border, width + border)
        own = np.dot(inverse.T, inverse)
        if border > 0:
            of_border = _block(stack, layout.stack_starts[node], border, border)
            slopes = np.dot(inverse.T, beside)
            between = np.dot(slopes, of_border)
            inherited = np.dot(between, slopes.T)
            shift = np.uint64(width)
            for i in range(width):
                for j in range(width):
                    own[i, j] += inherited[i, j]
                for j in range(border):
                    front[i, width + j] = front[width + j, i] = -between[i, j]
            for i in range(border):
                for k in range(np.uint64(border)):
                    front[width + i, shift + k] = of_border[i, k]
        for i in range(width):
            for j in range(i, width):
                front[i, j] = front[j, i] = own[i, j]
        for entry in range(layout.entry_starts[node], layout.entry_starts[node + 1]):
            values[entry] = room[layout.entry_places[entry]]
        child = layout.last_child[node]
        while child >= 0:
            places = layout.in_parent[layout.border_starts[child] : layout.border_starts[child + 1]]
            handed_down = _block(stack, layout.stack_starts[child], places.size, places.size)
            for i in range(places.size):
                row = np.uint64(places[i])
                for j in range(places.size):
                    handed_down[i, j] = front[row, np.uint64(places[j])]
            child = layout.earlier_sibling[child]

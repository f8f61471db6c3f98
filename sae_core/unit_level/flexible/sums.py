"""The sums that each sweep of the sampler takes over all the survey's rows or areas, as kernels."""

import numpy as np
from numba.extending import register_jitable

from sae_core.arrays import FloatArray, IntArray
from sae_core.compiling import kernel, summing_kernel

# So many rows of all columns stay in the cache while each pair of columns uses them.
ROWS_PER_STRIP = 512
# A running product is moved into a sum of logarithms before it can overflow or vanish.
LARGEST_PRODUCT = 1e100


@summing_kernel
def cross_products(columns: FloatArray, weights: FloatArray) -> FloatArray:
    """`(columns * weights) @ columns.T`, without a weighted copy of the columns."""
    width, rows = columns.shape
    products = np.zeros((width, width))
    buffer = np.empty(ROWS_PER_STRIP)
    for low in range(0, rows, ROWS_PER_STRIP):
        own_weights = weights[low : low + ROWS_PER_STRIP]
        for i in range(width):
            first = columns[i, low : low + ROWS_PER_STRIP]
            for k in range(first.size):
                buffer[k] = own_weights[k] * first[k]
            for j in range(i + 1):
                second = columns[j, low : low + ROWS_PER_STRIP]
                total = 0.0
                for k in range(second.size):
                    total += buffer[k] * second[k]
                products[i, j] += total
                products[j, i] = products[i, j]
    return products


@kernel
def group_sums(
    columns: FloatArray, weights: FloatArray, factors: FloatArray, bounds: IntArray
) -> FloatArray:
    """Each group's weighted sums of the columns, plain and times `factors`: groups by 2 by columns.

    `columns` has a row for each column. Groups are too short for vector instructions, so three
    columns are taken at a time, whose six sums need not wait for each other.
    """
    last = len(columns) - 1
    sums = np.empty((bounds.size - 1, 2, len(columns)))
    for i in range(0, len(columns), 3):
        j, k = min(i + 1, last), min(i + 2, last)
        first, second, third = columns[i], columns[j], columns[k]
        for group in range(bounds.size - 1):
            plain_i = plain_j = plain_k = scaled_i = scaled_j = scaled_k = 0.0
            # Unsigned, so that no index is tested for counting from the end.
            for row in range(np.uint64(bounds[group]), np.uint64(bounds[group + 1])):
                weight = weights[row]
                scaled = weight * factors[row]
                plain_i += weight * first[row]
                plain_j += weight * second[row]
                plain_k += weight * third[row]
                scaled_i += scaled * first[row]
                scaled_j += scaled * second[row]
                scaled_k += scaled * third[row]
            sums[group, 0, i], sums[group, 0, j], sums[group, 0, k] = plain_i, plain_j, plain_k
            sums[group, 1, i], sums[group, 1, j], sums[group, 1, k] = scaled_i, scaled_j, scaled_k
    return sums


@kernel
def pair_products(matrices: FloatArray, pairs: FloatArray) -> FloatArray:
    """`matrices @ pairs` for a stack of 2 by 2 matrices, where NumPy would call BLAS for each."""
    out = np.empty(pairs.shape)
    for area in range(len(pairs)):
        for i in range(2):
            of_first, of_second = matrices[area, i, 0], matrices[area, i, 1]
            for j in range(pairs.shape[2]):
                out[area, i, j] = of_first * pairs[area, 0, j] + of_second * pairs[area, 1, j]
    return out


@register_jitable
def sum_of_logs(values: FloatArray) -> float:
    """Of positive values. A logarithm costs many products, so it is taken of many values at once."""
    total, product = 0.0, 1.0
    for value in values:
        product *= value
        if not 1 / LARGEST_PRODUCT < product < LARGEST_PRODUCT:
            total += np.log(product)
            product = 1.0
    return float(total + np.log(product))


@kernel
def sums_of_logs(values: FloatArray) -> FloatArray:
    """`np.log(values).sum(axis=1)`."""
    sums = np.empty(len(values))
    for k in range(sums.size):
        sums[k] = sum_of_logs(values[k])
    return sums

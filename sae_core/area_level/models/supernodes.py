"""Where a sparse Cholesky factor has its entries, found from the matrix's pattern alone.

The factor is U, upper triangular, with U'U the reordered matrix. Consecutive rows of U that reach
much the same later columns form a supernode, which is stored and computed as dense blocks (Liu 1992).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from sae_core.arrays import IntArray
from sae_core.compiling import kernel

# Wider supernodes would move work from BLAS's products to the plain loops of the diagonal block.
WIDEST = 96
# A supernode may store this many zeros, or this share of its entries, to take in one more row.
FREE_ZEROS = 96
ZERO_SHARE = 0.12


class Supernodes(NamedTuple):
    """The layout of a factor. Children come before their parent.

    A supernode's front is its own positions followed by its border, the later ones that it reaches.
    Each array of starts has one more element than there are supernodes.

    Attributes:
        starts: Each supernode's first position.
        border_starts: Where its part of `borders` and of `in_parent` starts.
        borders: The positions of its border, rising.
        in_parent: Their places in the parent's front.
        last_child: Its last child, or -1.
        earlier_sibling: The child of the same parent that comes before it, or -1.
        block_starts: Where its square block starts in the factor; the border's block follows.
        stack_starts: Where the square over its border waits, between it and its parent.
        entry_starts: Where its entries start among those of the matrix's upper triangle.
        entry_places: The place of each entry in its front, a square stored by rows.
        stack_size: The room that the waiting squares need.
        largest_front: The most positions in one front.
    """

    starts: IntArray
    border_starts: IntArray
    borders: IntArray
    in_parent: IntArray
    last_child: IntArray
    earlier_sibling: IntArray
    block_starts: IntArray
    stack_starts: IntArray
    entry_starts: IntArray
    entry_places: IntArray
    stack_size: int
    largest_front: int


def _starts_of(sizes: IntArray) -> IntArray:
    return np.concatenate([[0], np.cumsum(sizes)])


def _lower_triangle(links: sparse.csr_array, order: IntArray) -> tuple[IntArray, IntArray]:
    """The reordered pattern below its diagonal: where each row starts, and the columns."""
    lower = sparse.tril(links[order][:, order], k=-1, format="csr")
    return lower.indptr.astype(np.int64), lower.indices.astype(np.int64)


@kernel
def _elimination_tree(row_starts: IntArray, columns: IntArray) -> tuple[IntArray, IntArray]:
    """Each position's parent, or -1, and how many later positions its row of U reaches."""
    size = row_starts.size - 1
    parents = np.empty(size, np.int64)
    reach = np.empty(size, np.int64)
    visited_by = np.empty(size, np.int64)
    for row in range(size):
        parents[row] = -1
        reach[row] = 0
        visited_by[row] = row
        for entry in range(row_starts[row], row_starts[row + 1]):
            node = columns[entry]
            while visited_by[node] != row:
                visited_by[node] = row
                reach[node] += 1
                if parents[node] < 0:
                    parents[node] = row
                node = parents[node]
    return parents, reach


def _postorder(parents: IntArray) -> IntArray:
    """An order with the same fill, in which every subtree is consecutive."""
    size = parents.size
    # One more node, which -1 also indexes, is the parent of all roots.
    parent_of = parents.tolist()
    subtree = [1] * (size + 1)
    for node, parent in enumerate(parent_of):
        subtree[parent] += subtree[node]
    place = [0] * size
    free_below = [0] * size + [size]
    for node in reversed(range(size)):
        parent = parent_of[node]
        place[node] = free_below[node] = free_below[parent] - 1
        free_below[parent] -= subtree[node]
    return np.argsort(place)


def minimum_degree_order(links: sparse.csr_array) -> IntArray:
    """An order that keeps the factor sparse: SuperLU's multiple minimum degree (Liu 1985).

    SciPy gives it only with a factorisation, so it gets one that drops all but the diagonal.
    """
    size = links.shape[0]
    dominant = sparse.csc_array(links + sparse.diags_array(np.full(size, 1e3 * size)))
    dominant.indices = dominant.indices.astype(np.intc)
    dominant.indptr = dominant.indptr.astype(np.intc)
    dropped = spilu(
        dominant,
        drop_tol=0.5,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    return np.argsort(dropped.perm_c)


def _grouped(parents: IntArray, reach: IntArray) -> IntArray:
    """The supernodes' starts. A position joins its last child's, if that stores few zeros."""
    starts = [0]
    zeros = 0
    parent_of, reach_of = parents.tolist(), reach.tolist()
    for node in range(1, parents.size):
        width = node - starts[-1]
        zeros += width * (reach_of[node] + 1 - reach_of[node - 1])
        allowed = max(FREE_ZEROS, ZERO_SHARE * width * (width / 2 + reach_of[node]))
        if parent_of[node - 1] != node or width == WIDEST or zeros > allowed:
            starts.append(node)
            zeros = 0
    return np.array([*starts, parents.size])


@kernel
def _borders(
    row_starts: IntArray,
    columns: IntArray,
    owners: IntArray,
    parents: IntArray,
    border_starts: IntArray,
) -> IntArray:
    """A position is in the border of each supernode between its earlier neighbours' and its own."""
    borders = np.empty(border_starts[-1], np.int64)
    filled = border_starts.copy()
    for row in range(owners.size):
        for entry in range(row_starts[row], row_starts[row + 1]):
            node = owners[columns[entry]]
            while node != owners[row]:
                if filled[node] > border_starts[node] and borders[filled[node] - 1] == row:
                    break
                borders[filled[node]] = row
                filled[node] += 1
                node = parents[node]
    return borders


def _family(parents: IntArray, squares: IntArray) -> tuple[IntArray, IntArray, IntArray]:
    """Each supernode's last child, earlier sibling and start on the stack."""
    last_child = [-1] * parents.size
    earlier_sibling = [-1] * parents.size
    stack_starts = [0] * parents.size
    top = 0
    for node, (parent, square) in enumerate(zip(parents.tolist(), squares.tolist(), strict=True)):
        child = last_child[node]
        while child >= 0:
            top = stack_starts[child]
            child = earlier_sibling[child]
        stack_starts[node] = top
        top += square
        if parent >= 0:
            earlier_sibling[node] = last_child[parent]
            last_child[parent] = node
    return np.array(last_child), np.array(earlier_sibling), np.array(stack_starts)


def analyse(links: sparse.csr_array, order: IntArray) -> tuple[IntArray, IntArray, Supernodes]:
    """Lay out the factor of a symmetric pattern that holds its diagonal.

    Returns:
        An order with the fill of the given one; the entries of the reordered upper triangle, each
        as row × size + column, rising; and the layout.
    """
    size = order.size
    tree, reach = _elimination_tree(*_lower_triangle(links, order))
    moved = _postorder(tree)
    order, reach = order[moved], reach[moved]
    tree = np.append(np.argsort(moved), -1)[tree[moved]]
    row_starts, columns = _lower_triangle(links, order)

    starts = _grouped(tree, reach)
    widths = np.diff(starts)
    nodes = np.arange(widths.size)
    owners = np.repeat(nodes, widths)
    parents = np.append(owners, -1)[tree[starts[1:] - 1]]
    border_sizes = reach[starts[1:] - 1]
    border_starts = _starts_of(border_sizes)
    borders = _borders(row_starts, columns, owners, parents, border_starts)
    border_owners = np.repeat(nodes, border_sizes)
    border_keys = border_owners * size + borders

    def place_in_front(node: IntArray, position: IntArray) -> IntArray:
        in_border = np.searchsorted(border_keys, node * size + position) - border_starts[node]
        is_own = position < starts[node + 1]
        return np.where(is_own, position - starts[node], widths[node] + in_border)

    positions = np.arange(size)
    above = columns * size + np.repeat(positions, np.diff(row_starts))
    keys = np.sort(np.concatenate([above, positions * (size + 1)]))
    entry_rows, entry_columns = np.divmod(keys, size)
    entry_owners = owners[entry_rows]
    fronts = widths + border_sizes
    row_places = (entry_rows - starts[entry_owners]) * fronts[entry_owners]
    last_child, earlier_sibling, stack_starts = _family(parents, border_sizes**2)
    layout = Supernodes(
        starts=starts,
        border_starts=border_starts,
        borders=borders,
        in_parent=place_in_front(parents[border_owners], borders),
        last_child=last_child,
        earlier_sibling=earlier_sibling,
        block_starts=_starts_of(widths * fronts),
        stack_starts=stack_starts,
        entry_starts=np.searchsorted(entry_rows, starts),
        entry_places=row_places + place_in_front(entry_owners, entry_columns),
        stack_size=int((stack_starts + border_sizes**2).max()),
        largest_front=int(fronts.max()),
    )
    return order, keys, layout

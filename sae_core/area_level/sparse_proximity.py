"""A labelled proximity matrix for a map that is too large for a square table."""

from dataclasses import dataclass

import pandas as pd
from scipy import sparse

from sae_core.errors import DataError


@dataclass(frozen=True, eq=False, repr=False)
class SparseProximity:
    """A proximity matrix that stores only the weights of neighbours.

    `proximity` returns one for more than 4,000 areas. Make one yourself to label a SciPy matrix, so
    that `cor_matrix` matches it to the areas by label and not by position.

    Attributes:
        weights: A square SciPy sparse matrix.
        index: The areas of its rows, which are also those of its columns.

    Example:
        >>> import sae_core as sae
        >>> import pandas as pd
        >>> from scipy import sparse
        >>> sae.SparseProximity(sparse.csr_array([[0, 1], [1, 0]]), pd.Index(["a", "b"]))
        SparseProximity(2 areas, 2 weights)
    """

    weights: sparse.csr_array
    index: pd.Index

    def __post_init__(self) -> None:
        if not sparse.issparse(self.weights) or self.weights.shape != self.shape:
            raise DataError("weights must be a sparse matrix with a row and a column per label.")

    @property
    def columns(self) -> pd.Index:
        """The same labels as `index`."""
        return self.index

    @property
    def shape(self) -> tuple[int, int]:
        """The number of areas, twice."""
        return len(self.index), len(self.index)

    def __repr__(self) -> str:
        return f"SparseProximity({len(self.index):,} areas, {self.weights.nnz:,} weights)"

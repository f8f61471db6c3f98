"""Generalised least squares with spatial effects, by one sparse factorisation.

With P for the diagonal matrix of sampling precisions, V⁻¹ = K (K + sigma2_u P)⁻¹ P, and det V is
det(K + sigma2_u P) / (det K det P). An unsampled area has 0 in P, and so drops out of both but still
gets an effect from its neighbours.
"""

from dataclasses import dataclass

import numpy as np

from sae_core.area_level.models.least_squares import CorrelatedLeastSquares
from sae_core.area_level.models.neighbours import Neighbours
from sae_core.arrays import FloatArray


@dataclass(frozen=True, kw_only=True)
class PreparedColumns:
    """(X, r) over the covered areas, and its products with P and with K's two terms."""

    precisions: FloatArray
    plain: FloatArray
    weighted: FloatArray
    by_linear: FloatArray
    by_quadratic: FloatArray


class SpatialRegression:
    """The regressions of one search. It remembers log det K, since a search returns to each rho."""

    def __init__(self, neighbours: Neighbours) -> None:
        self._neighbours = neighbours
        self._log_determinants: dict[float, float] = {0.0: 0.0}

    def prepared(self, columns: FloatArray, precisions: FloatArray) -> PreparedColumns:
        """All that does not depend on `sigma2_u` or rho."""
        return PreparedColumns(
            precisions=precisions,
            plain=columns,
            weighted=columns * precisions[:, None],
            by_linear=self._neighbours.linear_term @ columns,
            by_quadratic=self._neighbours.quadratic_term @ columns,
        )

    def at(
        self, sigma2_u: float, rho: float, columns: PreparedColumns, *, constant: float
    ) -> CorrelatedLeastSquares:
        """Its `solved` is (K + sigma2_u P)⁻¹ P (X, r). `constant` stands for -log det P."""
        pattern = self._neighbours.precision.pattern
        prior = self._neighbours.precision.at(rho)
        try:
            if rho not in self._log_determinants:
                self._log_determinants[rho] = pattern.factor_values(prior).log_determinant
            factor = pattern.factor_values(prior, sigma2_u * columns.precisions)
        except np.linalg.LinAlgError:
            # I - rho W is singular, as it can be if the rows of W add up to more than 1.
            return CorrelatedLeastSquares(
                cross_products=np.eye(columns.plain.shape[1]),
                solved=columns.weighted,
                log_determinant=np.nan,
            )
        solved = factor.solve(columns.weighted)
        by_precision = columns.plain - rho * columns.by_linear + rho**2 * columns.by_quadratic
        return CorrelatedLeastSquares(
            cross_products=by_precision.T @ solved,
            solved=solved,
            log_determinant=constant + factor.log_determinant - self._log_determinants[rho],
        )

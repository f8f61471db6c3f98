"""Each area's series of AR(1) effects plus sampling errors, whose covariance is R.

The effects' precision J, for innovations of variance 1, is tridiagonal. With P for the sampling
precisions, R⁻¹ = J (J + variance P)⁻¹ P. All areas' series are laid end to end and solved at once.
"""

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from sae_core.arrays import FloatArray


class TimeSeries:
    """R at one variance and rho. Arrays are by area and period, and a gap has a precision of 0."""

    def __init__(self, precisions: FloatArray, variance: float, rho: float) -> None:
        self.precisions = precisions
        self.variance = variance
        self.rho = rho
        areas, periods = precisions.shape
        self._diagonal = np.full(periods, 1 + rho**2)
        self._diagonal[[0, -1]] = 1
        beside = np.full((areas, periods), -rho, dtype=float)
        # An area's last period is not linked to the next area's first.
        beside[:, -1] = 0
        self._pivots, self._multiples, _ = dpttrf(
            (self._diagonal + variance * precisions).ravel(), beside.ravel()[:-1]
        )

    @property
    def log_determinant(self) -> float:
        """log det R + log det P, over the periods that have a direct estimate."""
        return float(np.log(self._pivots).sum() - len(self.precisions) * np.log1p(-(self.rho**2)))

    def _smoothed(self, columns: FloatArray) -> FloatArray:
        weighted = (self.precisions[..., None] * columns).reshape(self.precisions.size, -1)
        return dpttrs(self._pivots, self._multiples, weighted)[0].reshape(columns.shape)

    def effects(self, residuals: FloatArray) -> FloatArray:
        """The predicted effects, in the gaps too."""
        return self.variance * self._smoothed(residuals[..., None])[..., 0]

    def solve(self, columns: FloatArray) -> FloatArray:
        """R⁻¹ times columns that lie along a third axis; 0 in the gaps."""
        smoothed = self._smoothed(columns)
        solved = self._diagonal[:, None] * smoothed
        solved[:, 1:] -= self.rho * smoothed[:, :-1]
        solved[:, :-1] -= self.rho * smoothed[:, 1:]
        return solved * (self.precisions > 0)[..., None]

    def slopes(self) -> list[FloatArray]:
        """The derivatives of one area's R in the variance and in rho."""
        periods = np.arange(self.precisions.shape[1])
        lags = np.abs(periods[:, None] - periods)
        stationary = 1 / (1 - self.rho**2)
        by_variance = stationary * self.rho**lags
        of_powers = lags * self.rho ** np.maximum(lags - 1, 0)
        return [by_variance, self.variance * stationary * (of_powers + 2 * self.rho * by_variance)]

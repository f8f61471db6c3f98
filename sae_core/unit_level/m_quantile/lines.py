"""The coefficients of M-quantiles of one outcome, for hundreds of orders that lie close together."""

import numpy as np
from scipy.special import logit

from sae_core.arrays import FloatArray
from sae_core.compiling import kernel
from sae_core.errors import FitError, phrase

HUBER = 1.345
MAD_OF_NORMAL = 0.6745
MOST_ITERATIONS = 2000
MOST_NEWTON_STEPS = 25
# One matrix of derivatives serves the orders whose logits lie this near its own.
LOGITS_PER_MATRIX = 0.1


def huber_bound(residuals: FloatArray) -> float:
    """The size beyond which a residual's influence grows no further."""
    sizes = np.abs(residuals)
    middle = sizes.size // 2
    # `np.median` selects two places of an even number, and is then several times slower.
    sizes.partition(middle)
    median = sizes[middle] if sizes.size % 2 else (sizes[middle] + sizes[:middle].max()) / 2
    return float(HUBER * median / MAD_OF_NORMAL)


def reweighted_line(
    x: FloatArray, t: FloatArray, order: float, start: FloatArray, tolerance: float
) -> FloatArray:
    """The coefficients of one M-quantile of `t`, by reweighted least squares: slow and sure."""
    residuals: FloatArray = t - x @ start
    for _ in range(MOST_ITERATIONS):
        bound = huber_bound(residuals)
        if not bound > 0:
            break
        huber_weights = bound / np.maximum(np.abs(residuals), bound)
        weighted = x.T * (huber_weights * np.where(residuals > 0, order, 1 - order))
        beta = np.linalg.solve(weighted @ x, weighted @ t)
        before = residuals
        residuals = t - x @ beta
        if np.linalg.norm(residuals - before) < tolerance * np.linalg.norm(before):
            return beta
    raise FitError(
        phrase(f"The M-quantile {order:.2f} did not converge. Try another transformation.")
    )


@kernel
def _to_influences(residuals: FloatArray, bound: float, order: float) -> None:
    for k in range(residuals.size):
        cut = min(max(residuals[k], -bound), bound)
        residuals[k] = cut * (order if cut > 0 else 1 - order)


class LineSolver:
    """Solves the equations that reweighting does, by Broyden's form of Newton's method.

    A step then needs no matrix of cross products, and a few steps do the work of twenty or more.
    The equations have kinks, so where the steps do not settle, reweighting takes over.
    """

    def __init__(self, basis: FloatArray, t: FloatArray, tolerance: float) -> None:
        """`basis` has orthonormal columns. `tolerance` is for the residuals' relative change."""
        self.basis = np.asfortranarray(basis)
        self.t = t
        self.tolerance = tolerance
        self._inverse: FloatArray | None = None
        self._logit_of_inverse = np.inf

    def line(self, order: float, start: FloatArray) -> FloatArray:
        """The coefficients of an order. It is fastest if the last order was near."""
        found = self._by_newton(order, start)
        if found is None:
            return reweighted_line(self.basis, self.t, order, start, self.tolerance)
        return found

    def _inverse_near(self, order: float, residuals: FloatArray, bound: float) -> FloatArray | None:
        """That of the equations' derivatives at a fixed bound; None if it is nearly singular."""
        if abs(logit(order) - self._logit_of_inverse) > LOGITS_PER_MATRIX:
            slopes = np.where(residuals > 0, order, 1 - order) * (np.abs(residuals) < bound)
            values, vectors = np.linalg.eigh((self.basis.T * slopes) @ self.basis)
            self._inverse = (
                (vectors / values) @ vectors.T if values[0] > 1e-6 * values[-1] else None
            )
            self._logit_of_inverse = logit(order)
        return self._inverse

    def _by_newton(self, order: float, start: FloatArray) -> FloatArray | None:
        residuals = self.t - self.basis @ start
        first_bound = bound = huber_bound(residuals)
        # In an orthonormal basis, a step is as long as the change that it makes in the residuals.
        short_enough = self.tolerance**2 * (residuals @ residuals)
        inverse = self._inverse_near(order, residuals, bound)
        if inverse is None:
            return None
        beta = start
        last_step = None
        for _ in range(MOST_NEWTON_STEPS):
            # A bound near 0 would solve the equations too, with any coefficients.
            if not first_bound / 2 < bound < 2 * first_bound:
                return None
            _to_influences(residuals, bound, order)
            step = inverse @ (residuals @ self.basis)
            if last_step is not None:
                achieved = last_step @ (last_step - step)
                if not achieved > 0.1 * (last_step @ last_step):
                    return None
                inverse = inverse + np.outer(step / achieved, last_step @ inverse)
                step = step * (1 + (last_step @ step) / achieved)
            beta = beta + step
            if step @ step < short_enough:
                return beta
            last_step = step
            residuals = self.t - self.basis @ beta
            bound = huber_bound(residuals)
        return None

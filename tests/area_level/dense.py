"""The linear mixed model by its textbook formulas, with dense matrices and no short cuts."""

import numpy as np
from scipy import stats


class DenseFit:
    """Generalised least squares and the BLUP, for effects with the covariance `g` over all areas."""

    def __init__(self, data, y, g):
        self.data = data
        self.y = y
        self.g = g
        picks = np.eye(len(g))[data.sampled]
        self.v = picks @ g @ picks.T + np.diag(data.psi)
        v_inverse = np.linalg.inv(self.v)
        self.information = data.x.T @ v_inverse @ data.x
        to_beta = np.linalg.solve(self.information, data.x.T @ v_inverse)
        to_effects = g @ picks.T @ v_inverse @ (np.eye(y.size) - data.x @ to_beta)
        self.beta = to_beta @ y
        self.to_estimates = data.x_all @ to_beta + to_effects
        self.estimates = self.to_estimates @ y
        self._misses = self.to_estimates @ picks - np.eye(len(g))

    def loglike(self, restricted=False):
        value = stats.multivariate_normal(self.data.x @ self.beta, self.v).logpdf(self.y)
        return value - np.log(np.linalg.det(self.information)) / 2 if restricted else value

    def mse(self):
        """Exact, since the estimates are linear in the effects and the sampling errors."""
        return (
            np.diag(self._misses @ self.g @ self._misses.T) + self.to_estimates**2 @ self.data.psi
        )


def sar_covariance(neighbours, rho):
    spreading = np.linalg.inv(np.eye(neighbours.size) - rho * neighbours.weights.toarray())
    return spreading @ spreading.T

"""Sharing each row's weight among several domains, so that each meets its own totals."""

from dataclasses import dataclass

import numpy as np

from sae_core.arrays import FloatArray


@dataclass(frozen=True)
class Sharing:
    """`weights` are rows by domains; `misses` each domain's and control's gap, in tolerances."""

    weights: FloatArray
    misses: FloatArray

    @property
    def is_met(self) -> bool:
        """Whether every total is met."""
        return bool(self.misses.max() <= 1)


def share_weights(
    x: FloatArray, weights: FloatArray, totals: FloatArray, *, tolerance: float, rounds: int
) -> Sharing:
    """Weights that add up to each row's own and, if it can be, to each domain's row of `totals`.

    A row's weight in a domain goes with exp(x'b), where b is the domain's own (Schirm and Zaslavsky
    1997). The first column of `x` is the intercept.
    """
    # On one scale, no column is lost to the pseudo-inverse for being small.
    units = np.abs(x).mean(axis=0)
    units[units == 0] = 1
    x = x / units
    totals = totals / units
    # At the start, each domain has a share of every row in proportion to its size.
    exponents = np.tile(np.log(totals[:, 0]), (len(x), 1))
    for _ in range(rounds):
        shares = np.exp(exponents - exponents.max(axis=1, keepdims=True))
        shared = shares * (weights / shares.sum(axis=1))[:, None]
        gaps = totals - shared.T @ x
        allowed = np.maximum(tolerance * (shared.T @ np.abs(x)), 1e-300)
        sharing = Sharing(weights=shared, misses=np.abs(gaps) / allowed)
        if sharing.is_met:
            break
        # Each domain takes a Newton step as if the others stood still, and a short one at first.
        information = np.array([(shared * column[:, None]).T @ x for column in x.T]).swapaxes(0, 1)
        coefficients = (np.linalg.pinv(information, hermitian=True) @ gaps[..., None])[..., 0]
        steps = x @ coefficients.T
        exponents += steps / np.maximum(np.abs(steps).max(axis=0), 1)
    return sharing

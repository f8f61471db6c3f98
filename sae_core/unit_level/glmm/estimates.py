"""An outcome's means with their precision, and the same adjusted to a benchmark."""

from dataclasses import dataclass

import numpy as np

from sae_core.arrays import FloatArray, SingleArray
from sae_core.unit_level.targets import Benchmarker, GivenTargets


@dataclass(frozen=True, kw_only=True)
class Means:
    """By group. `draws` is draws by groups; it and `mse` are None unless they were asked for."""

    values: FloatArray
    mse: FloatArray | None = None
    draws: SingleArray | None = None

    def times(self, factors: FloatArray) -> "Means":
        """Totals, from each group's population."""
        return Means(
            values=self.values * factors,
            mse=None if self.mse is None else self.mse * factors**2,
            draws=None if self.draws is None else (self.draws * factors).astype(np.float32),
        )


def benchmarked(means: Means, benchmarker: Benchmarker, targets: FloatArray) -> Means:
    """`targets` has one row, with a value for each of the benchmark's groups."""

    def adjusted(values: FloatArray) -> FloatArray:
        return benchmarker(values.astype(float)[:, None], targets)[:, 0]

    values = adjusted(means.values)
    if means.mse is None or means.draws is None:
        return Means(values=values)
    if not isinstance(benchmarker.targets, GivenTargets):
        # The survey's own targets tell nothing that the model has not seen, so the move is pure
        # error under the model (Datta, Ghosh, Steorts and Maples 2011).
        moves = values - means.values
        draws = (means.draws + moves).clip(*benchmarker.bounds)
        return Means(values=values, mse=means.mse + moves**2, draws=draws.astype(np.float32))
    # Given targets are taken to be true, so every draw of the truth meets them too.
    draws = np.array([adjusted(draw) for draw in means.draws])
    # A ratio cannot adjust a draw in which a whole group has no case; that one stays as it was.
    draws = np.where(np.isnan(draws) & np.isfinite(values), means.draws, draws)
    before = ((means.draws - means.values) ** 2).mean(axis=0)
    after = ((draws - values) ** 2).mean(axis=0)
    mse = means.mse * after / np.where(before > 0, before, np.inf)
    return Means(values=values, mse=mse, draws=draws.astype(np.float32))

"""An outcome's means with their precision, and the same adjusted to a benchmark."""

from dataclasses import dataclass

import numpy as np

from sae_core.arrays import FloatArray, SingleArray
from sae_core.unit_level.glmm.families import Family
from sae_core.unit_level.glmm.survey_targets import likely_gaps, true_targets
from sae_core.unit_level.targets import Benchmarker


@dataclass(frozen=True, kw_only=True)
class Means:
    """By group. `draws` is draws by groups; it and `mse` are None unless they were asked for.

    If a benchmark's targets are the survey's, `drawn_targets` has those of each draw's own survey.
    """

    values: FloatArray
    mse: FloatArray | None = None
    draws: SingleArray | None = None
    drawn_targets: FloatArray | None = None

    def times(self, factors: FloatArray) -> "Means":
        """Totals, from each group's population."""
        return Means(
            values=self.values * factors,
            mse=None if self.mse is None else self.mse * factors**2,
            draws=None if self.draws is None else (self.draws * factors).astype(np.float32),
        )


def benchmarked(
    means: Means, benchmarker: Benchmarker, targets: FloatArray, family: Family
) -> Means:
    """`targets` has one row, with a value for each of the benchmark's groups."""
    values = benchmarker(means.values[:, None], targets)[:, 0]
    if means.mse is None or means.draws is None:
        return Means(values=values)
    plain = means.draws.astype(float)
    if means.drawn_targets is None:
        # Given targets are taken to be true, so every draw of the truth meets them too.
        draws = _meeting(benchmarker, plain, np.repeat(targets, len(plain), axis=0), values)
        before = ((plain - means.values) ** 2).mean(axis=0)
        after = ((draws - values) ** 2).mean(axis=0)
        mse = means.mse * after / np.where(before > 0, before, np.inf)
    else:
        # The survey's are not, so each draw meets its own draw of the means that they stand for.
        true = np.array([benchmarker.means_of_groups(draw) for draw in plain])
        own_targets = true_targets(targets, means.drawn_targets, true, family)
        draws = _meeting(benchmarker, plain, own_targets, values)
        # They tell nothing that the model has not seen, so a move is pure error under the model
        # (Datta, Ghosh, Steorts and Maples 2011). This survey's own would be one noisy draw of it.
        gaps = likely_gaps(means.drawn_targets, true)
        likely = (benchmarker.means_of_groups(means.values) + gaps).clip(*benchmarker.bounds)
        moved = _meeting(benchmarker, np.broadcast_to(means.values, plain.shape), likely, values)
        squared_moves = ((moved - means.values) ** 2).mean(axis=0)
        mse = np.where(np.isnan(values), np.nan, means.mse + squared_moves)
    return Means(values=values, mse=mse, draws=draws.astype(np.float32))


def _meeting(
    benchmarker: Benchmarker, draws: FloatArray, targets: FloatArray, estimates: FloatArray
) -> FloatArray:
    """Each draw, adjusted to its own row of targets. `estimates` are the benchmarked ones."""
    pairs = zip(draws, targets, strict=True)
    adjusted = np.array([benchmarker(draw[:, None], own[None])[:, 0] for draw, own in pairs])
    # A ratio cannot adjust a draw in which a whole group has no case; that one stays as it was.
    return np.where(np.isnan(adjusted) & np.isfinite(estimates), draws, adjusted)

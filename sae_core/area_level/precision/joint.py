"""The errors of all areas together, which the MSEs of regions and of benchmarked areas need.

Areas share the error of β, and neighbours more. So a nation's MSE can be twice what its areas' own
would add up to.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from sae_core.area_level.adjustment import Adjustment
from sae_core.area_level.fitted_model import FittedModel
from sae_core.area_level.groupings import Grouping
from sae_core.area_level.models.model import quadratic
from sae_core.area_level.precision.limits import FEWEST_REPLICATES
from sae_core.area_level.precision.populations import REFITS_PER_TASK, NormalPopulations, Resampling
from sae_core.arrays import FloatArray, SingleArray
from sae_core.bootstrap import refits_in_rounds
from sae_core.streams import generator


class JointErrors(Protocol):
    """The MSE of weighted sums of the estimates."""

    def mse(self, groups: Grouping) -> FloatArray:
        """That of the groups' figures."""

    def benchmarked_mse(self, levels: list[Grouping], adjustment: Adjustment) -> list[FloatArray]:
        """That of each level's figures, once the areas' are adjusted."""


@dataclass(frozen=True, kw_only=True, repr=False)
class BasicErrors:
    """The basic model's, in closed form: their covariance is a diagonal plus β's part.

    `area_mse` is each area's reported MSE, which the diagonal is made to give.
    """

    fitted: FittedModel
    area_mse: FloatArray

    @property
    def _gamma(self) -> FloatArray:
        gamma = self.fitted.solution.gamma
        assert gamma is not None
        return gamma

    @cached_property
    def _loadings(self) -> FloatArray:
        """How each area's error follows that of β."""
        return (1 - self._gamma)[:, None] * self.fitted.model.data.x_all

    def _through_beta(self, loadings: FloatArray) -> FloatArray:
        return quadratic(loadings, self.fitted.solution.covariance)

    @cached_property
    def _own(self) -> FloatArray:
        return np.maximum(self.area_mse - self._through_beta(self._loadings), 0)

    def mse(self, groups: Grouping) -> FloatArray:
        matrix = groups.matrix
        return np.asarray(matrix**2 @ self._own + self._through_beta(matrix @ self._loadings))

    def benchmarked_mse(self, levels: list[Grouping], adjustment: Adjustment) -> list[FloatArray]:
        of_level = (
            self._to_true_targets if adjustment.survey_weights is None else self._to_the_survey
        )
        estimates = self.fitted.solution.estimates
        return [np.maximum(of_level(groups, adjustment, estimates), 0) for groups in levels]

    def _to_true_targets(
        self, groups: Grouping, adjustment: Adjustment, estimates: FloatArray
    ) -> FloatArray:
        """A region's gap is minus its error, so the adjustment takes that error out of its areas."""
        matrix, regions = groups.matrix, adjustment.regions.matrix
        moves = matrix @ adjustment.gains(estimates)
        with_regions = (matrix * self._own) @ regions.T
        own = matrix**2 @ self._own - 2 * (moves * with_regions).sum(axis=1)
        own += moves**2 @ (regions**2 @ self._own)
        loadings = matrix @ self._loadings - moves @ (regions @ self._loadings)
        return np.asarray(own + self._through_beta(loadings))

    def _to_the_survey(
        self, groups: Grouping, adjustment: Adjustment, estimates: FloatArray
    ) -> FloatArray:
        """A gap is a sum of residuals, which no estimate's error is correlated with.

        Where the survey weights the areas otherwise than their populations do, as when some are
        unsampled, the gap also holds the difference that this makes to x'β.
        """
        data, solution, regions = self.fitted.model.data, self.fitted.solution, adjustment.regions
        assert adjustment.survey_weights is not None
        moves = groups.matrix @ adjustment.gains(estimates)
        on_residuals = regions.matrix_of(adjustment.survey_weights - self._gamma * regions.weights)
        variances = data.everywhere(solution.sigma2_u + data.psi)
        of_residuals = moves**2 @ (on_residuals**2 @ variances)
        of_residuals -= self._through_beta(moves @ (on_residuals @ data.x_all))
        imbalance = moves @ (
            regions.matrix_of(adjustment.survey_weights - regions.weights) @ data.x_all
        )
        with_errors = (groups.matrix @ self._loadings @ solution.covariance * imbalance).sum(axis=1)
        of_imbalance = (imbalance @ solution.beta) ** 2 + 2 * with_errors
        return np.asarray(self.mse(groups) + of_residuals + of_imbalance)


def _replicate(number: int, populations: NormalPopulations) -> FloatArray:
    """Three rows on the estimates' scale: the estimates, their errors, and the direct ones' errors."""
    fitted, population = populations.fitted, populations.draw("joint", number)
    data, transformation = fitted.model.data, fitted.transformation
    estimates = fitted.refitted(population.y).estimates()
    truth = population.truth[data.sampled]
    # A direct estimate is unbiased on its own scale, which the inverse of a drawn one would not be.
    slopes = np.sqrt(transformation.delta_method(truth, np.ones(truth.size)))
    errors = estimates - transformation.inverse(population.truth)
    return np.array([estimates, errors, data.everywhere(slopes * (population.y - truth))])


@dataclass(frozen=True, kw_only=True, repr=False)
class ReplicatedErrors:
    """Any model's, from a parametric bootstrap, which is run when it is first needed.

    It gives the errors' correlations. Their sizes are scaled to the areas' reported MSE, `area_mse`.
    """

    fitted: FittedModel
    area_mse: FloatArray
    resampling: Resampling

    @cached_property
    def _replicates(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        count = max(self.resampling.replicates, FEWEST_REPLICATES)
        populations = NormalPopulations(self.fitted, self.resampling.seed)
        rounds = refits_in_rounds(
            _replicate, populations, count, per_round=count, per_task=REFITS_PER_TASK, label="joint"
        )
        estimates, errors, direct_errors = np.stack([x for own in rounds for x in own], axis=1)
        squares = (errors**2).mean(axis=0)
        is_known = np.isfinite(self.area_mse) & (squares > 0)
        scales = np.sqrt(np.divide(self.area_mse, squares, np.ones(squares.size), where=is_known))
        return estimates, errors * scales, direct_errors

    def mse(self, groups: Grouping) -> FloatArray:
        _, errors, _ = self._replicates
        return np.asarray((groups.figures(errors) ** 2).mean(axis=0))

    def benchmarked_mse(self, levels: list[Grouping], adjustment: Adjustment) -> list[FloatArray]:
        adjusted_errors = []
        for estimates, errors, direct_errors in zip(*self._replicates, strict=True):
            truth = estimates - errors
            targets = adjustment.targets_from(truth, direct=truth + direct_errors)
            adjusted_errors.append(adjustment.of_replicate(estimates, targets) - truth)
        return [(x.figures(np.array(adjusted_errors)) ** 2).mean(axis=0) for x in levels]


@dataclass(frozen=True, kw_only=True, repr=False)
class PosteriorErrors:
    """A Bayesian model's, from joint draws of the true values: draws by areas.

    `sampling_variances` are the direct estimates', and 0 for an unsampled area.
    """

    estimates: FloatArray
    area_mse: FloatArray
    draws: SingleArray
    sampling_variances: FloatArray
    seed: int

    def _mean_squares(
        self, groups: Grouping, draws: SingleArray, estimates: FloatArray
    ) -> FloatArray:
        return np.asarray(((groups.figures(draws) - groups.figures(estimates)) ** 2).mean(axis=0))

    def mse(self, groups: Grouping) -> FloatArray:
        # What the areas' own variances add up to is known exactly, so only the rest has any noise.
        drawn = np.square(self.draws - self.estimates.astype(np.float32)).mean(axis=0, dtype=float)
        squared = groups.matrix**2
        noise = squared @ drawn
        exactness = np.divide(squared @ self.area_mse, noise, np.ones(noise.size), where=noise > 0)
        return np.asarray(exactness * self._mean_squares(groups, self.draws, self.estimates))

    def benchmarked_draws(self, adjustment: Adjustment) -> SingleArray:
        """Each draw of the true values, adjusted to its own draw of the regions' true figures."""
        targets = np.tile(adjustment.targets, (len(self.draws), 1))
        if adjustment.survey_weights is not None:
            # The survey's target is off by its sampling error, and by what its weights miss of a region.
            regions, weights = adjustment.regions, adjustment.survey_weights
            errors = np.sqrt(regions.matrix_of(weights**2) @ self.sampling_variances)
            targets -= errors * generator(self.seed, "targets").standard_normal(targets.shape)
            targets -= (regions.matrix_of(weights - regions.weights) @ self.draws.T).T
        draws = np.empty_like(self.draws)
        for number, (draw, own) in enumerate(zip(self.draws, targets, strict=True)):
            draws[number] = adjustment.of_replicate(draw.astype(float), own)
        return draws

    def benchmarked_mse(self, levels: list[Grouping], adjustment: Adjustment) -> list[FloatArray]:
        draws, adjusted = self.benchmarked_draws(adjustment), adjustment.applied(self.estimates)
        return [self._mean_squares(groups, draws, adjusted) for groups in levels]

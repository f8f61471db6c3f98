"""The one-fold nested error model (Battese, Harter and Fuller 1988), by REML or ML."""

from dataclasses import dataclass

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.simulation.scenario import Effects
from sae_core.unit_level.nested_error.group_sums import GroupSums, Moments
from sae_core.unit_level.nested_error.model_fit import NO_RESCALING, ModelFit, Rescaling
from sae_core.unit_level.nested_error.profiling import best_ratio


class FoldedGroups:
    """The groups' means in fewer columns, with the same likelihood.

    Groups of one size have one weight at any ratio, so only the sum of their means' cross products
    matters. A rotation puts that sum into as many columns as (x, t) has. Most surveys take the same
    number of households in every cluster, so thousands of groups may fold into a dozen columns.

    Attributes:
        sizes: The size of the groups behind each column.
        copies: How many groups each stands for in the determinant. A fold's first column counts all.
    """

    # Folding fewer groups than this for each new column would save little.
    LEAST_GROUPS_PER_COLUMN = 4

    def __init__(self, sizes: FloatArray, x_means: FloatArray) -> None:
        width = x_means.shape[1] + 1
        distinct, counts = np.unique(sizes, return_counts=True)
        common = distinct[counts > self.LEAST_GROUPS_PER_COLUMN * width]
        self._unfolded = np.flatnonzero(~np.isin(sizes, common))
        self._folds = [np.flatnonzero(sizes == size) for size in common]
        self._rotations = [np.linalg.qr(x_means[members]).Q for members in self._folds]
        self.sizes = np.concatenate([sizes[self._unfolded], np.repeat(common, width)])
        fold_copies = np.zeros((common.size, width))
        fold_copies[:, 0] = [members.size for members in self._folds]
        self.copies = np.concatenate([np.ones(self._unfolded.size), fold_copies.ravel()])

    def columns(self, means: FloatArray) -> FloatArray:
        """Fold a column of means per group."""
        width = len(means)
        parts = [means[:, self._unfolded]]
        for members, rotation in zip(self._folds, self._rotations, strict=True):
            own = means[:, members]
            folded = np.zeros((width, width))
            folded[:, :-1] = own @ rotation
            # The rotation spans the means of x. What it leaves of t's takes the last column.
            folded[-1, -1] = np.linalg.norm(own[-1] - rotation @ folded[-1, :-1])
            parts.append(folded)
        return np.ascontiguousarray(np.hstack(parts))


@dataclass(frozen=True, slots=True)
class _Optimum:
    ratio: float
    deviance: float
    factor: FloatArray


class NestedError:
    """REML, or ML, profiled over the ratio sigma2_u / sigma2_e.

    Attributes:
        freedom: What the residual sum of squares is divided by.
    """

    def __init__(
        self,
        x: FloatArray,
        domains: IntArray,
        precisions: FloatArray | None = None,
        *,
        restricted: bool = True,
    ) -> None:
        rows, coefficients = x.shape
        self.sums = GroupSums(x, domains, precisions)
        self.restricted = restricted
        self.freedom = rows - coefficients if restricted else rows
        self._folded = FoldedGroups(self.sums.sizes, self.sums.x_means)

    def _search(self, moments: Moments) -> _Optimum:
        factor = np.zeros_like(moments.within)
        ratio, deviance = best_ratio(
            within=moments.within,
            means=self._folded.columns(moments.means),
            sizes=self._folded.sizes,
            copies=self._folded.copies,
            freedom=float(self.freedom),
            restricted=self.restricted,
            near=0.0,
            factor=factor,
        )
        # The kernel leaves out the terms that do not depend on the ratio.
        of_basis = self.sums.log_determinant if self.restricted else 0.0
        deviance += of_basis - self.sums.log_precisions
        return _Optimum(ratio=ratio, deviance=deviance, factor=factor)

    def deviance(self, t: FloatArray) -> float:
        """-2 times the maximised log-likelihood, as nlme reports it."""
        return self._search(self.sums.moments(t)).deviance

    def fit(self, t: FloatArray, rescaling: Rescaling = NO_RESCALING) -> ModelFit:
        """Fit the model to these values."""
        moments = self.sums.moments(t)
        best = self._search(moments)
        solution = self.sums.solution(t, moments, best.factor, self.freedom)
        signal = best.ratio * self.sums.sizes
        shrinkage = signal / (1 + signal)
        sigma2_u = best.ratio * solution.sigma2_e
        return ModelFit(
            beta=solution.beta,
            covariance=solution.covariance,
            sigma2_u=sigma2_u,
            sigma2_e=solution.sigma2_e,
            areas=Effects.given(
                mean=shrinkage * solution.mean_residuals,
                variance=(1 - shrinkage) * sigma2_u,
                prior=sigma2_u,
            ),
            deviance=best.deviance,
        )

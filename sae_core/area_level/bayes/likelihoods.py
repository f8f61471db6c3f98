"""What the direct estimates say of the areas' values, under each likelihood."""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
from scipy.special import expit, logit

from sae_core.area_level.bayes.effects import Conditional, Effects, Observed
from sae_core.arrays import BoolArray, FloatArray
from sae_core.errors import FitError

# On the logit scale, the prior of σ² is flat as the normal model's is, until σ nears this. A prior that
# draws σ towards 0, such as P(σ > 1) = 0.01, gives rare shares limits that cover about 85%.
SIGMA_SCALE = 2.5
MOST_ROUNDS = 200
# In standard deviations: how far a round may still move an area's mean.
TOLERANCE = 1e-4
NODES = np.linspace(-1, 1, 41)
# In standard deviations of the law without the area's own sample, which is never the narrower.
REACH = 7.0


@dataclass(frozen=True, kw_only=True)
class Slice:
    """The posterior at one value of σ and φ.

    Attributes:
        observed: The normal observations that give it, or that stand in for the true ones.
        log_evidence: The log of the data's density, up to a constant.
        beta: The coefficients' mean, and `covariance` their covariance.
        centres: Each area's mean on the model's scale; `deviations` and `skews` go with it.
        means: Its mean on the estimates' scale, and `variances` its variance there.
    """

    observed: Observed
    log_evidence: float
    beta: FloatArray
    covariance: FloatArray
    centres: FloatArray
    deviations: FloatArray
    skews: FloatArray
    means: FloatArray
    variances: FloatArray


class Likelihood(Protocol):
    """The sampled areas' direct estimates, with their law given the true values."""

    @property
    def typical_sigma(self) -> float:
        """Where the search for σ starts."""

    @property
    def largest_sigma(self) -> float:
        """Where σ's prior ends."""

    def sampling_variances(self, means: FloatArray, variances: FloatArray) -> FloatArray:
        """The direct estimates', if the true values have these means and variances."""

    def log_prior(self, sigma: float) -> float:
        """The log of σ's prior density, up to a constant."""

    def inverse(self, values: FloatArray) -> FloatArray:
        """From the model's scale to the estimates'."""

    def slice_at(self, effects: Effects, sigma: float, phi: float, near: Slice | None) -> Slice:
        """`near` is the slice at other values, to start from."""

    def with_direct(self, direct: FloatArray) -> Self:
        """The same, for other direct estimates of the sampled areas."""

    def drawn_direct(self, truth: FloatArray, normals: FloatArray) -> FloatArray:
        """Direct estimates of these true values, from a standardised error for each."""


def _everywhere(values: FloatArray, sampled: BoolArray) -> FloatArray:
    out = np.zeros(sampled.size)
    out[sampled] = values
    return out


@dataclass(frozen=True, kw_only=True)
class Normal:
    """Fay and Herriot's. The prior of σ² is flat, so the response's unit does not matter."""

    sampled: BoolArray
    direct: FloatArray
    variances: FloatArray
    typical_sigma: float
    largest_sigma: float = np.inf

    def sampling_variances(self, means: FloatArray, variances: FloatArray) -> FloatArray:
        return self.variances

    def log_prior(self, sigma: float) -> float:
        return float(np.log(sigma))

    def inverse(self, values: FloatArray) -> FloatArray:
        return values

    def slice_at(self, effects: Effects, sigma: float, phi: float, near: Slice | None) -> Slice:
        observed = Observed(
            values=_everywhere(self.direct, self.sampled),
            precisions=_everywhere(1 / self.variances, self.sampled),
        )
        law = Conditional(effects, observed, sigma, phi)
        return Slice(
            observed=observed,
            log_evidence=law.log_evidence,
            beta=law.beta,
            covariance=law.covariance,
            centres=law.means,
            deviations=np.sqrt(law.variances),
            skews=np.zeros(law.means.size),
            means=law.means,
            variances=law.variances,
        )

    def with_direct(self, direct: FloatArray) -> Self:
        return replace(self, direct=direct)

    def drawn_direct(self, truth: FloatArray, normals: FloatArray) -> FloatArray:
        return truth + np.sqrt(self.variances) * normals


class _Tilted:
    """Each area's law from its own binomial sample, times a normal law for all else that is known."""

    def __init__(
        self, cases: FloatArray, sizes: FloatArray, law: Conditional, observed: Observed
    ) -> None:
        # The cavity: the law with the area's own observation taken out again.
        self.precisions = np.maximum(1 / law.variances - observed.precisions, 1e-6)
        self.means = (
            law.means + observed.precisions * (law.means - observed.values) / self.precisions
        )
        # Nodes lie close where the law is, and far apart in the tail that a share of 0 leaves open.
        scales = np.sqrt(law.variances)[:, None]
        reaches = np.arcsinh(REACH * self.precisions[:, None] ** -0.5 / scales)
        reaches = np.minimum(reaches, np.arcsinh(5 * REACH))
        self.points = law.means[:, None] + scales * np.sinh(reaches * NODES)
        logs = cases[:, None] * self.points - sizes[:, None] * np.logaddexp(0, self.points)
        logs -= self.precisions[:, None] * (self.points - self.means[:, None]) ** 2 / 2
        highest = logs.max(axis=1)
        masses = np.exp(logs - highest[:, None]) * scales * reaches * np.cosh(reaches * NODES)
        totals = masses.sum(axis=1)
        self.chances = masses / totals[:, None]
        self.log_totals = highest + np.log(totals * np.sqrt(self.precisions))
        self.centres = self.mean_of(self.points)
        self.variances = self.mean_of((self.points - self.centres[:, None]) ** 2)

    def mean_of(self, by_node: FloatArray) -> FloatArray:
        return np.asarray((self.chances * by_node).sum(axis=1))

    def log_ratio_to(self, observed: Observed) -> FloatArray:
        """How much likelier the binomial sample is than the normal observation that stands in."""
        shrinkage = self.precisions / (self.precisions + observed.precisions)
        squares = observed.precisions * shrinkage * (observed.values - self.means) ** 2
        return np.asarray(self.log_totals - (np.log(shrinkage) - squares) / 2)


@dataclass(frozen=True, kw_only=True)
class Binomial:
    """size * direct share ~ Binomial(size, true share), on the logit scale.

    Expectation propagation (Minka 2001) finds the normal observations that give each area the mean
    and variance that its binomial sample does. A Laplace approximation would put rare shares too high.
    """

    sampled: BoolArray
    direct: FloatArray
    sizes: FloatArray
    typical_sigma: float = 0.4
    # Under a wider effect, nearly every share is 0 or 1.
    largest_sigma: float = 8.0

    def sampling_variances(self, means: FloatArray, variances: FloatArray) -> FloatArray:
        return np.maximum(means * (1 - means) - variances, 0) / self.sizes

    def log_prior(self, sigma: float) -> float:
        return float(np.log(sigma) - 1.5 * np.log1p((sigma / SIGMA_SCALE) ** 2))

    def inverse(self, values: FloatArray) -> FloatArray:
        return np.asarray(expit(values))

    def _first_observations(self) -> Observed:
        shares = (self.sizes * self.direct + 0.5) / (self.sizes + 1)
        return Observed(
            values=_everywhere(logit(shares), self.sampled),
            precisions=_everywhere(self.sizes * shares * (1 - shares), self.sampled),
        )

    def slice_at(self, effects: Effects, sigma: float, phi: float, near: Slice | None) -> Slice:
        sizes = _everywhere(self.sizes, self.sampled)
        cases = _everywhere(self.sizes * self.direct, self.sampled)
        observed = self._first_observations() if near is None else near.observed
        last_move, damping = np.inf, 1.0
        for _ in range(MOST_ROUNDS):
            law = Conditional(effects, observed, sigma, phi)
            tilted = _Tilted(cases, sizes, law, observed)
            move = (np.abs(tilted.centres - law.means) / np.sqrt(law.variances))[self.sampled].max()
            if move < TOLERANCE:
                return self._slice(law, tilted, observed)
            # All areas move at once, which overshoots where they inform one coefficient together.
            damping = max(damping / 2, 0.1) if move > last_move else min(1.2 * damping, 1)
            last_move = move
            observed = self._matched(law, tilted, observed, damping)
        raise FitError(
            "The binomial model's posterior could not be found. Use fewer covariates, or larger areas."
        )

    def _matched(
        self, law: Conditional, tilted: _Tilted, observed: Observed, damping: float
    ) -> Observed:
        # Nodes that were laid for another law may miss this one, and then see no width at all.
        variances = np.maximum(tilted.variances, law.variances / 4)
        precisions = np.maximum(1 / variances - tilted.precisions, 1e-9 * tilted.precisions)
        weighted = (
            precisions + tilted.precisions
        ) * tilted.centres - tilted.precisions * tilted.means
        precisions = damping * precisions + (1 - damping) * observed.precisions
        weighted = damping * weighted + (1 - damping) * observed.precisions * observed.values
        return Observed(
            values=np.where(self.sampled, weighted / precisions, 0),
            precisions=np.where(self.sampled, precisions, 0),
        )

    def _slice(self, law: Conditional, tilted: _Tilted, observed: Observed) -> Slice:
        shares = expit(tilted.points)
        means = tilted.mean_of(shares)
        deviations = np.sqrt(tilted.variances)
        standard = (tilted.points - tilted.centres[:, None]) / deviations[:, None]
        return Slice(
            observed=observed,
            log_evidence=law.log_evidence
            + float(tilted.log_ratio_to(observed)[self.sampled].sum()),
            beta=law.beta,
            covariance=law.covariance,
            centres=tilted.centres,
            deviations=deviations,
            skews=tilted.mean_of(standard**2 * standard),
            means=means,
            variances=tilted.mean_of((shares - means[:, None]) ** 2),
        )

    def with_direct(self, direct: FloatArray) -> Self:
        if not direct.any() or (direct == 1).all():
            raise FitError("Every direct share is 0, or every one is 1, so nothing can be fitted.")
        return replace(self, direct=direct)

    def drawn_direct(self, truth: FloatArray, normals: FloatArray) -> FloatArray:
        from scipy import stats

        trials = np.maximum(np.rint(self.sizes), 1)
        return np.asarray(stats.binom.ppf(stats.norm.cdf(normals), trials, truth).clip(0) / trials)

"""The joint normal law of coefficients and areas' values, given σ, φ and normal observations."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sae_core.area_level.models.model import quadratic
from sae_core.area_level.models.neighbours import Neighbours
from sae_core.area_level.models.sparse_cholesky import Factor, Pattern
from sae_core.arrays import BoolArray, FloatArray, IntArray

# Added to the diagonal, so that a part without any survey has a factor. It bears on the part's mean
# alone, which the constraint then takes out.
RIDGE = 1e-8


@dataclass(frozen=True)
class Observed:
    """By area: a normal observation of its value. A precision of 0 means that there is none."""

    values: FloatArray
    precisions: FloatArray


@dataclass(frozen=True, kw_only=True)
class _Constrained:
    """A normal law with the precision that `factor` has, given that each part adds up to 0."""

    factor: Factor
    membership: sparse.csr_array
    solved_ones: FloatArray
    part_variances: FloatArray

    @classmethod
    def of(cls, factor: Factor, membership: sparse.csr_array) -> Self:
        # Parts do not touch, so one solve serves all their constraints.
        solved_ones = factor.solve(membership.sum(axis=0))
        return cls(
            factor=factor,
            membership=membership,
            solved_ones=solved_ones,
            part_variances=membership @ solved_ones,
        )

    def centred(self, columns: FloatArray) -> FloatArray:
        """Solutions or draws without the constraint, moved to meet it (Rue and Held 2005)."""
        excess = self.membership.T @ (self.membership @ columns / self.part_variances[:, None])
        return np.asarray(columns - self.solved_ones[:, None] * excess)

    @property
    def variances(self) -> FloatArray:
        taken = self.solved_ones**2 * (self.membership.T @ (1 / self.part_variances))
        return np.asarray(np.maximum(self.factor.inverse_diagonal() - taken, 0))

    @property
    def log_determinant(self) -> float:
        """That of the precision within the constraint, up to a constant."""
        return float(self.factor.log_determinant + np.log(self.part_variances).sum())


@dataclass(frozen=True, kw_only=True)
class SpatialPrior:
    """The intrinsic CAR of BYM2 (Riebler, Sørbye, Simpson and Rue 2016).

    Each connected part adds up to 0, and is scaled so that its variances have the geometric mean 1.

    Attributes:
        precision: That of s. An island has a 1 there, and its s is not used.
        membership: Parts by areas. Islands are in none.
    """

    precision: sparse.csr_array
    pattern: Pattern
    membership: sparse.csr_array
    is_island: BoolArray

    @classmethod
    def of(cls, neighbours: Neighbours) -> Self:
        """Two areas are neighbours if either has any weight on the other."""
        count, places = neighbours.covered.size, np.flatnonzero(neighbours.covered)
        rows, columns = (places[side] for side in neighbours.weights.nonzero())
        touching = sparse.csr_array((np.ones(rows.size), (rows, columns)), shape=(count, count))
        touching = ((touching + touching.T) > 0).astype(float)
        degrees = touching.sum(axis=1)
        is_island = degrees == 0
        linked: IntArray = np.flatnonzero(~is_island)
        _, parts = np.unique(connected_components(touching)[1][linked], return_inverse=True)
        membership = sparse.csr_array(
            (np.ones(linked.size), (parts, linked)), shape=(parts.max() + 1, count)
        )
        unscaled = (sparse.diags_array(degrees + is_island + RIDGE) - touching).tocsr()
        pattern = Pattern.of(unscaled)
        variances = _Constrained.of(pattern.factor(unscaled), membership).variances
        scales = np.exp(membership.T @ (membership @ np.log(variances) / membership.sum(axis=1)))
        return cls(
            precision=(sparse.diags_array(scales) @ unscaled).tocsr(),
            pattern=pattern,
            membership=membership,
            is_island=is_island,
        )

    def given(self, added_precisions: FloatArray) -> _Constrained:
        """The law of s, with what observations add to its precision."""
        matrix = self.precision + sparse.diags_array(added_precisions)
        return _Constrained.of(self.pattern.factor(matrix), self.membership)


@dataclass(frozen=True, kw_only=True)
class Effects:
    """What the model says before the survey is seen.

    Attributes:
        x: All areas' covariates.
        coefficient_precision: That of β's normal prior about 0; all 0 for a flat one.
        spatial: None if the effects are independent.
    """

    x: FloatArray
    coefficient_precision: FloatArray
    spatial: SpatialPrior | None

    def deviations(self, sigma: float, phi: float) -> tuple[FloatArray, FloatArray]:
        """By area: what multiplies its v, and its s. An island's whole variance is its own."""
        shares = np.zeros(len(self.x)) if self.spatial is None else phi * ~self.spatial.is_island
        return sigma * np.sqrt(1 - shares), sigma * np.sqrt(shares)

    def drawn(self, sigma: float, phi: float, rng: np.random.Generator) -> FloatArray:
        """A draw of every area's effect."""
        own, shared = self.deviations(sigma, phi)
        effects = own * rng.standard_normal(own.size)
        if self.spatial is not None:
            law = self.spatial.given(np.zeros(own.size))
            effects += (
                shared * law.centred(law.factor.correlate(rng.standard_normal((own.size, 1))))[:, 0]
            )
        return effects


class Conditional:
    """The law given the observations.

    Attributes:
        beta: The coefficients' mean.
        covariance: Their covariance.
        means: Each area's value's mean.
        variances: Its variance.
        log_evidence: The log of the mean, over the prior, of exp(-precision * error² / 2) for all
            observations; up to a constant that depends on neither them nor σ and φ.
    """

    def __init__(self, effects: Effects, observed: Observed, sigma: float, phi: float) -> None:
        own, self._shared = effects.deviations(sigma, phi)
        # Each area's v is integrated out, and joins its observation's error.
        self._on_prior = 1 / (1 + own**2 * observed.precisions)
        weights = observed.precisions * self._on_prior
        self._own_variances = own**2 * self._on_prior
        columns = np.column_stack([effects.x, observed.values])
        log_determinant = -np.log(self._on_prior).sum()
        self._spatial = None
        # Each column less the spatial effect that it would predict.
        left = columns
        if effects.spatial is not None:
            self._spatial = law = effects.spatial.given(self._shared**2 * weights)
            solved = law.centred(law.factor.solve((self._shared * weights)[:, None] * columns))
            left = columns - self._shared[:, None] * solved
            log_determinant += law.log_determinant
        self._loadings = left[:, :-1]
        weighted = effects.x.T * weights
        information = weighted @ self._loadings + effects.coefficient_precision
        self._root = np.linalg.inv(np.linalg.cholesky((information + information.T) / 2)).T
        self.covariance = self._root @ self._root.T
        self.beta = self.covariance @ (weighted @ left[:, -1])
        residuals = left[:, -1] - self._loadings @ self.beta
        self.means = observed.values - self._on_prior * residuals

        shared_variances = quadratic(self._loadings, self.covariance)
        if self._spatial is not None:
            shared_variances += self._shared**2 * self._spatial.variances
        self.variances = self._own_variances + self._on_prior**2 * shared_variances
        squares = (weights * (observed.values - effects.x @ self.beta)) @ residuals
        squares += self.beta @ effects.coefficient_precision @ self.beta
        self.log_evidence = float(
            np.log(self._root.diagonal()).sum() - (log_determinant + squares) / 2
        )

    def standardised_draws(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Areas by draws: each value less its mean, over its standard deviation."""
        areas = self.means.size
        shared = self._loadings @ self._root @ rng.standard_normal((self.beta.size, count))
        if (law := self._spatial) is not None:
            spatial = law.centred(law.factor.correlate(rng.standard_normal((areas, count))))
            shared += self._shared[:, None] * spatial
        draws = np.sqrt(self._own_variances)[:, None] * rng.standard_normal((areas, count))
        return np.asarray(
            (draws + self._on_prior[:, None] * shared) / np.sqrt(self.variances)[:, None]
        )

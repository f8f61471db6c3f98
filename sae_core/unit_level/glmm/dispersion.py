"""Whether outcomes vary about the model as much as their family says."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtr, chdtrc

from sae_core.arrays import FloatArray
from sae_core.unit_level.glmm.families import Family
from sae_core.unit_level.glmm.fitting import Maximum
from sae_core.unit_level.glmm.outcomes import LOG_OF_NO_EXPOSURE

SIGNIFICANT = 0.01
# A ratio of variances nearer 1 than this moves no limit by 5%.
NOTABLE = 1.1
# Where nearly every total is 1, the ratio given the totals says too little to be taken further.
MOST_CORRECTION = 5


@dataclass(frozen=True)
class Dispersion:
    """The outcomes' variance over that of their family, and the test that it is 1."""

    ratio: float
    p_value: float = 1.0

    @property
    def is_over(self) -> bool:
        """Whether they clearly vary more."""
        return self.p_value < SIGNIFICANT and self.ratio > NOTABLE

    @property
    def is_under(self) -> bool:
        """Whether they clearly vary less."""
        return self.p_value < SIGNIFICANT and self.ratio < 1 / NOTABLE

    def allowed_for(self, family: Family) -> float:
        """The ratio that the precision assumes. It is never below 1, which errs on the safe side."""
        return max(self.ratio, 1.0) if self.is_over or family.learns_dispersion else 1.0


def dispersion_of(found: Maximum) -> Dispersion:
    """Pearson's statistic over its degrees of freedom.

    A yes or no has the variance that its mean gives it, so there the ratio only describes the fit.
    """
    rows, fitted = found.rows, found.likelihood.fitted
    if rows.family.is_count:
        return _of_counts(found)
    return Dispersion(float(((rows.y - fitted) ** 2).sum() / rows.family.variance(fitted).sum()))


def _of_counts(found: Maximum) -> Dispersion:
    """Given its cluster's total, Poisson counts are multinomial whatever the effects are.

    So the effects cannot hide extra variance by taking it up, nor feign it by being shrunk.
    """
    rows = found.rows
    totals = np.bincount(rows.clusters, rows.y)[rows.clusters]
    is_telling = (totals > 0) & (rows.offset > LOG_OF_NO_EXPOSURE + 1)
    clusters, totals = rows.clusters[is_telling], totals[is_telling]
    means = found.likelihood.fitted[is_telling]
    expected = totals * means / np.bincount(clusters, means)[clusters]
    sizes = np.bincount(clusters)[clusters]
    freedom = (1 - 1 / sizes).sum() - (found.width - 1)
    if freedom < 1:
        return Dispersion(1.0)
    ratio = float(((rows.y[is_telling] - expected) ** 2 / expected).sum() / freedom)
    # Haldane's (1937) variance: small expected counts make it larger than a chi-square's.
    added = (1 / expected - (sizes + 2 - 2 / sizes) / totals).sum()
    effective = 2 * freedom**2 / max(2 * freedom + added, 2)
    tail = min(chdtr(effective, effective * ratio), chdtrc(effective, effective * ratio))
    if ratio > 1:
        expected_totals = np.bincount(clusters, means).astype(float)[clusters]
        ratio = _unconditional(ratio, 1 - 1 / sizes, totals.astype(float), expected_totals)
    return Dispersion(ratio, p_value=float(2 * tail))


def _unconditional(
    ratio: float, freedoms: FloatArray, totals: FloatArray, expected_totals: FloatArray
) -> float:
    """A small total leaves counts little room to vary, so the ratio given the totals is too low.

    Negative binomial counts are Dirichlet-multinomial given their total, which says by how much.
    """
    from scipy.optimize import brentq

    def shortfall(dispersion: float) -> float:
        correlations = (dispersion - 1) / (dispersion - 1 + expected_totals)
        return ratio - float(np.average(1 + (totals - 1) * correlations, weights=freedoms))

    most = MOST_CORRECTION * ratio
    return most if shortfall(most) > 0 else float(brentq(shortfall, 1, most))

"""From an area table to a Bayesian model's prior and likelihood."""

from dataclasses import dataclass

import numpy as np

from sae_core.area_level.bayes.effects import Effects, SpatialPrior
from sae_core.area_level.bayes.likelihoods import Binomial, Likelihood, Normal
from sae_core.area_level.models.model import VARIANCE_FLOOR, AreaData
from sae_core.area_level.observations import Observations
from sae_core.area_level.proximity_matching import ProximityMatrix, matched_neighbours
from sae_core.arrays import FloatArray
from sae_core.data.areas import Areas
from sae_core.errors import DataError, counted

# Under a flat prior, σ² has a finite mean only with so many more sampled areas than coefficients.
FEWEST_SPARE_AREAS = 5
# Of a coefficient on the logit scale: per standard deviation of its column, or between its two values.
COEFFICIENT_DEVIATION = 5.0


@dataclass(frozen=True, kw_only=True, repr=False)
class BayesModel:
    """A model that is ready to be integrated. `data` has the basis of its coefficients."""

    data: AreaData
    effects: Effects
    likelihood: Likelihood


@dataclass(frozen=True, kw_only=True, repr=False)
class BayesSpec:
    """`cor_matrix` gives the neighbours of BYM2; without it the effects are independent."""

    cor_matrix: ProximityMatrix | None

    def model_of(
        self, areas: Areas, observations: Observations, sizes: FloatArray | None
    ) -> BayesModel:
        """The likelihood is binomial if there are effective sample `sizes`."""
        data = AreaData.of(areas.x_all, areas.sampled, observations.psi)
        spatial = None
        if self.cor_matrix is not None:
            spatial = SpatialPrior.of(
                matched_neighbours(
                    self.cor_matrix,
                    areas.labels,
                    areas.sampled,
                    sampled_only=False,
                    uses_weights=False,
                )
            )
        likelihood: Likelihood
        precisions: FloatArray
        if sizes is None:
            likelihood = _normal(areas, data, observations.y)
            precisions = np.zeros(data.x.shape[1])
        else:
            likelihood = Binomial(sampled=areas.sampled, direct=areas.y, sizes=sizes)
            precisions = _weak_precisions(areas.x)
        effects = Effects(
            x=data.x_all,
            coefficient_precision=(data.rotation.T * precisions) @ data.rotation,
            spatial=spatial,
        )
        return BayesModel(data=data, effects=effects, likelihood=likelihood)


def _normal(areas: Areas, data: AreaData, y: FloatArray) -> Normal:
    count, width = data.x.shape
    if count < width + FEWEST_SPARE_AREAS:
        raise DataError(
            f"{areas.labels.source}: method='hb' needs {width + FEWEST_SPARE_AREAS} sampled areas for "
            f"{counted(width, 'coefficient')}, and there are {count}. Shorten the formula."
        )
    typical = data.typical_variance(y)
    return Normal(
        sampled=areas.sampled,
        direct=y,
        variances=np.maximum(data.psi, VARIANCE_FLOOR * typical),
        typical_sigma=float(np.sqrt(typical / 2)),
    )


def _weak_precisions(x: FloatArray) -> FloatArray:
    """A flat prior would have no posterior where all of a category's shares are 0.

    A constant column keeps the flat prior, so the level is the data's own.
    """
    has_two_values = np.array([np.unique(column).size == 2 for column in x.T])
    units = np.where(has_two_values, np.ptp(x, axis=0), x.std(axis=0))
    return np.asarray((units / COEFFICIENT_DEVIATION) ** 2)

"""The MSE from refits to populations whose true values are known."""

import numpy as np

from sae_core.area_level.models.bias_correction import never_negative
from sae_core.area_level.models.spatial import SpatialModel
from sae_core.area_level.precision.populations import REFITS_PER_TASK, Populations
from sae_core.arrays import FloatArray
from sae_core.bootstrap import mean_of_refits


def _squared_errors(number: int, populations: Populations) -> FloatArray:
    fitted = populations.fitted
    population = populations.draw("mse", number)
    truth = fitted.transformation.inverse(population.truth)
    return (fitted.refitted(population.y).estimates() - truth) ** 2


def bootstrap_mse(populations: Populations, replicates: int) -> FloatArray:
    """The mean squared error of the refits' estimates, on the original scale."""
    return mean_of_refits(_squared_errors, populations, replicates, per_task=REFITS_PER_TASK)


def _terms_of_refit(number: int, populations: Populations) -> FloatArray:
    """Two rows: g1 + g2 at the refit's parameters, and the squared effect of estimating those."""
    model = populations.fitted.model
    assert isinstance(model, SpatialModel)
    y = populations.draw("mse", number).y
    refit = model.fit(y)
    with_true_parameters = model.estimates_under(populations.fitted.solution, y)
    return np.array(
        [model.known_variance_mse(refit), (refit.estimates - with_true_parameters) ** 2]
    )


def bias_corrected_mse(populations: Populations, replicates: int) -> FloatArray:
    """The spatial model's g1 + g2 less its bias, plus g3 (Molina, Salvati and Pratesi 2009)."""
    model = populations.fitted.model
    assert isinstance(model, SpatialModel)
    of_refits, g3 = mean_of_refits(
        _terms_of_refit, populations, replicates, per_task=REFITS_PER_TASK
    )
    known = model.known_variance_mse(populations.fitted.solution)
    return never_negative(2 * known - of_refits + g3, known + g3)

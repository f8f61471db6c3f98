"""Bootstraps and jackknives on a few areas, and what becomes of refits that fail."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from sae_core.area_level.criteria import bootstrap_criteria
from sae_core.area_level.fitted_model import FittedModel
from sae_core.area_level.models.fay_herriot import FayHerriotModel
from sae_core.area_level.models.model import AreaData
from sae_core.area_level.models.variance_methods import REML
from sae_core.area_level.precision.limits import BootstrapLimits
from sae_core.area_level.precision.mse import MSE_TYPES
from sae_core.area_level.precision.populations import Resampling
from sae_core.area_level.transformations import AreaTransformation
from sae_core.errors import FitError, SaeWarning
from tests.area_level.dense import DenseFit


class Known:
    """A variance method that is never wrong."""

    def estimate(self, data, y, low, high):
        return 0.5


@dataclass(frozen=True, kw_only=True)
class Failing(FayHerriotModel):
    """It has no fit where the first area's direct estimate is above a limit."""

    limit: float

    def fit(self, y):
        if y[0] > self.limit:
            raise FitError("No fit.")
        return super().fit(y)


def fitted(model, y):
    return FittedModel.of(model, AreaTransformation(), y)


def test_with_a_known_variance_the_bootstrap_gives_the_exact_mse(few, y):
    model = FayHerriotModel(data=few, method=Known(), interval=(0, 1))
    ours = MSE_TYPES["boot"].estimate(fitted(model, y), Resampling(replicates=2000, seed=1))
    # Four standard errors of a mean of 2,000 squares.
    assert ours == pytest.approx(DenseFit(few, y, 0.5 * np.eye(12)).mse(), rel=4 * 0.001**0.5)


def test_the_jackknife_follows_its_definition_in_the_balanced_model():
    def g1_and_estimates(sample):
        gamma = 1 - 1 / sample.var(ddof=1)
        return gamma, sample.mean() + gamma * (y - sample.mean())

    y = np.array([1.0, 4, 2, 8, 5, 7])
    g1, estimates = g1_and_estimates(y)
    expected = g1
    for area in range(6):
        own_g1, own_estimates = g1_and_estimates(np.delete(y, area))
        expected = expected + 5 / 6 * (g1 - own_g1 + (own_estimates - estimates) ** 2)
    data = AreaData.of(np.ones((6, 1)), np.ones(6, dtype=bool), np.ones(6))
    model = FayHerriotModel(data=data, method=REML)
    assert MSE_TYPES["jackknife"].estimate(fitted(model, y), None) == pytest.approx(expected)


def limits(fit, resampling):
    return BootstrapLimits.of(fit, resampling, column="FH", index=pd.RangeIndex(12), bounds=(0, 99))


def failing_above(few, y, limit):
    real = fitted(FayHerriotModel(data=few, method=Known(), interval=(0, 1)), y)
    model = Failing(data=few, method=REML, limit=real.synthetic()[0] + limit)
    return FittedModel(model=model, transformation=real.transformation, y=y, solution=real.solution)


@pytest.mark.parametrize("bootstrap", [MSE_TYPES["boot"].estimate, bootstrap_criteria, limits])
def test_every_bootstrap_has_the_one_policy_for_failed_refits(few, y, bootstrap):
    resampling = Resampling(replicates=40, seed=1)
    with pytest.warns(SaeWarning, match=r"leaves out \d+ failed refits of \d+\. No fit"):
        bootstrap(failing_above(few, y, 1), resampling)
    with pytest.raises(FitError, match="bootstrap refits failed"):
        bootstrap(failing_above(few, y, -1), resampling)


@pytest.mark.parametrize("name", ["jackknife", "weighted_jackknife"])
def test_a_jackknife_can_spare_no_refit(few, y, name):
    # Only without the first area does the second, which is above the limit, come first.
    y[1] = y[0] + 1
    model = Failing(data=few, method=REML, limit=y[0])
    with pytest.raises(FitError, match="1 of 10 refits of the jackknife failed"):
        MSE_TYPES[name].estimate(fitted(model, y), None)

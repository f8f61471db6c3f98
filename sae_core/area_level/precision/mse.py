"""Each type of MSE, by its name. `COMBINATIONS` says which models may ask for which."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

from sae_core.area_level.combinations import MseTypeName
from sae_core.area_level.fitted_model import FittedModel
from sae_core.area_level.models.model import EblupModel
from sae_core.area_level.models.robust import RobustModel
from sae_core.area_level.precision.bootstrap_mse import bias_corrected_mse, bootstrap_mse
from sae_core.area_level.precision.jackknife import jackknife_mse, weighted_jackknife_mse
from sae_core.area_level.precision.populations import (
    NormalPopulations,
    Populations,
    ResampledPopulations,
    Resampling,
)
from sae_core.arrays import FloatArray


class MseType(Protocol):
    """A way to estimate the MSE."""

    @property
    def is_bootstrap(self) -> bool:
        """Whether it needs replicates."""

    @property
    def resamples_residuals(self) -> bool:
        """Whether it draws from the fit's own effects, which only sampled areas have."""

    def estimate(self, fitted: FittedModel, resampling: Resampling) -> FloatArray:
        """Every area's MSE on the original scale; missing where this type gives none."""


@dataclass(frozen=True)
class _WithoutDraws:
    function: Callable[[FittedModel], FloatArray]
    is_bootstrap = False
    resamples_residuals = False

    def estimate(self, fitted: FittedModel, resampling: Resampling) -> FloatArray:
        return self.function(fitted)


@dataclass(frozen=True)
class _Bootstrap:
    function: Callable[[Populations, int], FloatArray]
    resamples_residuals: bool = False
    is_bootstrap = True

    def estimate(self, fitted: FittedModel, resampling: Resampling) -> FloatArray:
        kind = ResampledPopulations if self.resamples_residuals else NormalPopulations
        return self.function(kind(fitted, resampling.seed), resampling.replicates)


def _analytical_mse(fitted: FittedModel) -> FloatArray:
    assert isinstance(fitted.model, EblupModel)
    return fitted.transformation.analytical_mse(fitted.model, fitted.y, fitted.solution)


def _pseudo_mse(fitted: FittedModel) -> FloatArray:
    assert isinstance(fitted.model, RobustModel)
    return fitted.model.pseudo_mse(fitted.y, fitted.solution)


MSE_TYPES: Mapping[MseTypeName, MseType] = {
    "analytical": _WithoutDraws(_analytical_mse),
    "jackknife": _WithoutDraws(jackknife_mse),
    "weighted_jackknife": _WithoutDraws(weighted_jackknife_mse),
    "boot": _Bootstrap(bootstrap_mse),
    "pseudo": _WithoutDraws(_pseudo_mse),
    "spatialparboot": _Bootstrap(bootstrap_mse),
    "spatialparbootbc": _Bootstrap(bias_corrected_mse),
    "spatialnonparboot": _Bootstrap(bootstrap_mse, resamples_residuals=True),
    "spatialnonparbootbc": _Bootstrap(bias_corrected_mse, resamples_residuals=True),
}

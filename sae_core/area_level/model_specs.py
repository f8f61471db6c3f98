"""Each model that `fh` offers, as its own arguments and the way to set it up on a table.

A new model is a class here, an `AreaModel` in `models/`, and its rows in `COMBINATIONS`.
"""

from dataclasses import dataclass
from typing import Protocol

from sae_core.area_level.models.fay_herriot import FayHerriotModel
from sae_core.area_level.models.measurement_error import (
    ErrorVariances,
    MeasurementErrorModel,
    error_covariances,
)
from sae_core.area_level.models.model import AreaData, AreaModel, Convergence
from sae_core.area_level.models.robust import RobustModel
from sae_core.area_level.models.spatial import SpatialModel
from sae_core.area_level.models.variance_methods import VarianceMethod
from sae_core.area_level.proximity_matching import ProximityMatrix, matched_neighbours
from sae_core.data.areas import Areas
from sae_core.errors import OptionError
from sae_core.options import is_number, switch


class ModelSpec(Protocol):
    """A model's own arguments."""

    def model_of(self, areas: Areas, data: AreaData, *, sampled_only: bool) -> AreaModel:
        """Set the model up, and refuse data that it cannot take.

        With `sampled_only`, the MSE needs the effects to be correlated among sampled areas alone.
        """


@dataclass(frozen=True, kw_only=True)
class BasicSpec:
    """Independent effects, whose variance `method` looks for in `interval`."""

    method: VarianceMethod
    interval: tuple[float, float] | None

    def model_of(self, areas: Areas, data: AreaData, *, sampled_only: bool) -> FayHerriotModel:
        return FayHerriotModel(data=data, method=self.method, interval=self.interval)


def checked_interval(value: object) -> tuple[float, float] | None:
    """The argument `interval`: two rising variances, or nothing."""
    if value is None:
        return None
    if isinstance(value, list | tuple) and len(value) == 2:
        low, high = value
        if is_number(low) and is_number(high) and 0 <= low < high:
            return float(low), float(high)
    raise OptionError(f"interval must be two rising variances from 0 up, not {value!r}.")


@dataclass(frozen=True, kw_only=True, repr=False)
class SpatialSpec:
    """Effects that are correlated between neighbours, by ML or, if `restricted`, by REML."""

    cor_matrix: ProximityMatrix
    spatial_unsampled: bool
    restricted: bool
    convergence: Convergence

    def model_of(self, areas: Areas, data: AreaData, *, sampled_only: bool) -> SpatialModel:
        neighbours = matched_neighbours(
            self.cor_matrix,
            areas.labels,
            data.sampled,
            sampled_only=sampled_only or not switch("spatial_unsampled", self.spatial_unsampled),
        )
        if sampled_only:
            neighbours.require_few(
                "The nonparametric spatial bootstrap", instead="mse_type='spatialparboot'"
            )
        return SpatialModel(
            data=data,
            neighbours=neighbours,
            restricted=self.restricted,
            convergence=self.convergence,
        )


@dataclass(frozen=True, kw_only=True, repr=False)
class RobustSpec:
    """A robust model, spatial if it has a `cor_matrix`. The other fields are `RobustModel`'s."""

    cor_matrix: ProximityMatrix | None
    k: float
    band: float | None
    convergence: Convergence

    def model_of(self, areas: Areas, data: AreaData, *, sampled_only: bool) -> RobustModel:
        neighbours = None
        if self.cor_matrix is not None:
            # The robust equations have a term for each direct estimate, and no others.
            neighbours = matched_neighbours(
                self.cor_matrix, areas.labels, data.sampled, sampled_only=True
            )
        areas.refuse(
            data.psi == 0, "the sampling variance is 0", "A robust model needs it above 0."
        )
        return RobustModel(
            data=data, neighbours=neighbours, k=self.k, band=self.band, convergence=self.convergence
        )


@dataclass(frozen=True, kw_only=True, repr=False)
class MeasurementErrorSpec:
    """Covariates that are themselves estimates."""

    error_variances: ErrorVariances
    convergence: Convergence

    def model_of(
        self, areas: Areas, data: AreaData, *, sampled_only: bool
    ) -> MeasurementErrorModel:
        errors = error_covariances(self.error_variances, areas)
        return MeasurementErrorModel(
            data=data, errors=data.rotation.T @ errors @ data.rotation, convergence=self.convergence
        )

"""A model together with the response that it was fitted to."""

from dataclasses import dataclass, replace
from typing import Self

from sae_core.area_level.models.model import AreaModel, EblupModel, Solution
from sae_core.area_level.transformations import AreaTransformation
from sae_core.arrays import FloatArray


@dataclass(frozen=True, kw_only=True)
class FittedModel:
    """What every MSE starts from. `y` and `solution` are on the scale of `transformation`."""

    model: AreaModel
    transformation: AreaTransformation
    y: FloatArray
    solution: Solution

    @classmethod
    def of(cls, model: AreaModel, transformation: AreaTransformation, y: FloatArray) -> Self:
        """Fit the model."""
        return cls(model=model, transformation=transformation, y=y, solution=model.fit(y))

    def refitted(self, y: FloatArray) -> Self:
        """The same model, fitted to another response."""
        return replace(self, y=y, solution=self.model.fit(y))

    def estimates(self) -> FloatArray:
        """Every area's estimate on the original scale."""
        return self.transformation.estimates(self.model, self.y, self.solution)

    def synthetic(self) -> FloatArray:
        """Every area's x'β, on the model's scale."""
        return self.model.data.x_all @ self.solution.beta

    def mse_on_model_scale(self) -> FloatArray:
        """The analytical MSE before any back-transformation; the model must have one."""
        assert isinstance(self.model, EblupModel)
        return self.model.analytical_mse(self.y, self.solution)

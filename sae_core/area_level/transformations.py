"""The scales that an area-level model is fitted on, each with its naive way back."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit

from sae_core.area_level.models.model import AreaModel, EblupModel, Solution
from sae_core.arrays import FloatArray
from sae_core.data.areas import Areas
from sae_core.errors import counted, warn

# How far a share of exactly 0 or 1 is moved in, so that it has a logit.
LOGIT_MARGIN = 0.001


@dataclass(frozen=True, kw_only=True)
class Transformed:
    """The sampled areas' direct estimates and their variances, on the model's scale."""

    y: FloatArray
    psi: FloatArray


@dataclass(frozen=True, kw_only=True)
class Tangent:
    """A transformation's value and slope at each of some points."""

    value: FloatArray
    slope: FloatArray


class AreaTransformation:
    """No transformation, and the interface of the others.

    Attributes:
        name: Its value of the argument `transformation`.
        bounds: The range of the values that it takes, unless it takes all.
        model_bounds: That range on the model's scale.
    """

    name: ClassVar[str] = "no"
    bounds: ClassVar[tuple[float, float] | None] = None
    model_bounds: ClassVar[tuple[float, float]] = (-np.inf, np.inf)

    @property
    def is_identity(self) -> bool:
        """Whether the model's scale is the estimates' own."""
        return self.bounds is None

    @property
    def is_for_shares(self) -> bool:
        """Whether it takes values from 0 to 1 only."""
        return self.bounds == (0, 1)

    def forward(self, areas: Areas, variances: FloatArray, sizes: FloatArray | None) -> Transformed:
        """Transform each direct estimate by itself. `sizes` are effective sample sizes."""
        return Transformed(y=areas.y, psi=variances)

    def tangent(self, means: FloatArray) -> Tangent:
        """The transformation near values that lie inside its range."""
        return Tangent(value=means, slope=np.ones(means.size))

    def inverse(self, values: FloatArray) -> FloatArray:
        """From the model's scale to the estimates', with no correction of bias."""
        return values

    def estimates(self, model: AreaModel, y: FloatArray, solution: Solution) -> FloatArray:
        """Every area's estimate on the original scale."""
        return self.inverse(solution.estimates)

    def analytical_mse(self, model: EblupModel, y: FloatArray, solution: Solution) -> FloatArray:
        """The MSE of `estimates`, for the transformations that `COMBINATIONS` gives one."""
        return model.analytical_mse(y, solution)

    def delta_method(self, values: FloatArray, mse: FloatArray) -> FloatArray:
        """From the MSE of values on the model's scale to that of their `inverse`."""
        return mse / self.tangent(self.inverse(values)).slope ** 2


class Log(AreaTransformation):
    """log(y), for amounts above 0."""

    name = "log"
    bounds = (0, np.inf)

    def forward(self, areas: Areas, variances: FloatArray, sizes: FloatArray | None) -> Transformed:
        areas.refuse(areas.y <= 0, "the direct estimate is 0 or below", "Use no transformation.")
        return Transformed(y=np.log(areas.y), psi=variances / areas.y**2)

    def tangent(self, means: FloatArray) -> Tangent:
        return Tangent(value=np.log(means), slope=1 / means)

    def inverse(self, values: FloatArray) -> FloatArray:
        return np.exp(values)


def _require_shares(areas: Areas) -> None:
    areas.refuse(
        (areas.y < 0) | (areas.y > 1),
        "the direct estimate is no share",
        "Use another transformation, or give shares between 0 and 1.",
    )


class Arcsin(AreaTransformation):
    """asin(sqrt(y)). A share's variance on that scale depends on its sample size alone."""

    name = "arcsin"
    bounds = (0, 1)
    model_bounds = (0, np.pi / 2)

    def forward(self, areas: Areas, variances: FloatArray, sizes: FloatArray | None) -> Transformed:
        assert sizes is not None
        _require_shares(areas)
        return Transformed(y=np.arcsin(np.sqrt(areas.y)), psi=1 / (4 * sizes))

    def tangent(self, means: FloatArray) -> Tangent:
        return Tangent(value=np.arcsin(np.sqrt(means)), slope=0.5 / np.sqrt(means * (1 - means)))

    def inverse(self, values: FloatArray) -> FloatArray:
        # Beyond its bounds the sine would turn back.
        return np.sin(np.clip(values, *self.model_bounds)) ** 2

    def delta_method(self, values: FloatArray, mse: FloatArray) -> FloatArray:
        # Written out, since the tangent is vertical at shares of 0 and 1.
        shares = self.inverse(values)
        return 4 * shares * (1 - shares) * mse


class Logit(AreaTransformation):
    """log(y / (1 - y)), for shares."""

    name = "logit"
    bounds = (0, 1)

    def forward(self, areas: Areas, variances: FloatArray, sizes: FloatArray | None) -> Transformed:
        _require_shares(areas)
        shares = areas.y.copy()
        shares[areas.y == 0] = LOGIT_MARGIN
        shares[areas.y == 1] = 1 - LOGIT_MARGIN
        if moved := int((shares != areas.y).sum()):
            warn(
                f"A share of exactly 0 or 1 is moved in by {LOGIT_MARGIN} for the logit, in "
                f"{counted(moved, 'area')}."
            )
        return Transformed(y=logit(shares), psi=variances / (shares * (1 - shares)) ** 2)

    def tangent(self, means: FloatArray) -> Tangent:
        return Tangent(value=logit(means), slope=1 / (means * (1 - means)))

    def inverse(self, values: FloatArray) -> FloatArray:
        return expit(values)

"""What a fitted model says about every household: all that the engine knows of a model.

On the working scale a household has

    t = its centre + its area's effect + its sub-area's effect + its spread * an error,

and its income is the transformation's inverse of t. Each part is the model's to give.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol, TypeAlias

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.simulation.households import Households
from sae_core.simulation.lattice import HISTOGRAM_STEPS, STEPS, IncomeTable
from sae_core.simulation.laws import ErrorLaw, Normal, OutcomeLaw, is_normal
from sae_core.transformations import Transformation

# Far above any income, and far enough below float32's largest that sums of it stay finite.
LARGEST_INCOME = 1e30

ErrorVariances: TypeAlias = Callable[[FloatArray, FloatArray], FloatArray]


class Centres(Protocol):
    """Where a model puts each household, before effects and errors."""

    def at(self, households: Households) -> FloatArray:
        """Each row's centre on the working scale. It may not depend on the other rows."""


@dataclass(frozen=True)
class LinearCentres:
    """x'beta. The engine works these out for many scenarios in one pass over x."""

    beta: FloatArray

    def at(self, households: Households) -> FloatArray:
        return households.x @ self.beta


@dataclass(frozen=True)
class PartlyLinearCentres:
    """x'beta and a further part. The first still shares one pass over x with other scenarios."""

    beta: FloatArray
    rest: Centres

    def at(self, households: Households) -> FloatArray:
        return households.x @ self.beta + self.rest.at(households)


class Spreads(Protocol):
    """How widely each household's error varies."""

    def variances(self, households: Households) -> FloatArray:
        """Each row's error variance on the working scale. It may not depend on the other rows."""


@dataclass(frozen=True)
class CovariateSpreads:
    """Variances that are a function of the two design matrices, x and z."""

    function: ErrorVariances

    def variances(self, households: Households) -> FloatArray:
        if households.z is None:
            raise ValueError("These spreads need z: give the plan a variance_design.")
        return self.function(households.x, households.z)


@dataclass(frozen=True)
class Effects:
    """A mean and variance per sampled area or sub-area; the last entry serves all unsampled ones.

    A sub-area's effect is `mean` + `loading` * (its area's deviation) + a deviation of its own.
    """

    mean: FloatArray
    variance: FloatArray
    loading: FloatArray | None = None

    @classmethod
    def given(
        cls, mean: FloatArray, variance: FloatArray, prior: float, loading: FloatArray | None = None
    ) -> "Effects":
        """The laws given the survey; an unsampled area keeps the prior variance."""
        loadings = None if loading is None else np.append(loading, 1.0)
        return cls(np.append(mean, 0.0), np.append(variance, prior), loadings)

    def unconditional(self) -> "Effects":
        """The laws before the survey is seen."""
        return Effects(np.zeros(self.mean.size), np.full(self.mean.size, self.variance[-1]))


@dataclass(frozen=True)
class RunEffects:
    """The sum of each run's effects: its mean, and the standard deviations of its two parts.

    The `shared` part is one draw for the whole area, and the `own` part one for the sub-area.
    """

    mean: FloatArray
    shared: FloatArray
    own: FloatArray

    @property
    def variance(self) -> FloatArray:
        """That of both parts."""
        return self.shared**2 + self.own**2

    def in_steps(self, step: float) -> "RunEffects":
        """The same on the lattice."""
        return RunEffects(mean=self.mean / step, shared=self.shared / step, own=self.own / step)


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """One fitted model, or one draw of its parameters. It is pickled for the workers.

    Attributes:
        transformation: The map between the working scale and incomes.
        origin: A typical value on the working scale, from which positions are counted so that
            float32 keeps their digits.
        centres: Each row's centre.
        error_variance: That of every row's error; with `spreads`, a typical one. It sets the
            lattice's step.
        spreads: Each row's own error variance. Integration takes one below 1/64 of
            `error_variance` as that much.
        errors: The law of the errors, or of the outcomes.
        areas: The mean and variance of each area's effect.
        area_law: The law of those effects. It is drawn with centres of 0.
        subareas: The mean and variance of each sub-area's effect, which is normal.
        lines: The poverty lines.
        observed: The survey's incomes, for linked households.
    """

    transformation: Transformation
    origin: float
    centres: Centres
    error_variance: float
    spreads: Spreads | None = None
    errors: ErrorLaw | OutcomeLaw = field(default_factory=Normal)
    areas: Effects
    area_law: ErrorLaw = field(default_factory=Normal)
    subareas: Effects | None = None
    lines: FloatArray
    observed: FloatArray | None = None

    def __post_init__(self) -> None:
        if isinstance(self.errors, OutcomeLaw) and self.spreads is not None:
            raise ValueError(f"The {self.errors.name} law of outcomes would ignore the spreads.")

    @property
    def is_normal(self) -> bool:
        """Whether every household is normal on the working scale."""
        return is_normal(self.errors) and is_normal(self.area_law)

    @property
    def step(self) -> float:
        """The lattice's step on the working scale."""
        return float(np.sqrt(self.error_variance)) / STEPS

    def effects(self, areas: IntArray, subareas: IntArray) -> RunEffects:
        """The effects of runs in these areas and sub-areas, on the working scale."""
        mean = self.areas.mean[areas]
        shared = np.sqrt(self.areas.variance[areas])
        if self.subareas is None:
            return RunEffects(mean=mean, shared=shared, own=np.zeros(mean.size))
        if self.subareas.loading is not None:
            shared = shared * self.subareas.loading[subareas]
        return RunEffects(
            mean=mean + self.subareas.mean[subareas],
            shared=shared,
            own=np.sqrt(self.subareas.variance[subareas]),
        )

    def working(self, positions: FloatArray) -> FloatArray:
        """Positions on the lattice as values on the working scale."""
        return self.origin + self.step * positions

    def positions(self, working: FloatArray) -> FloatArray:
        """Values on the working scale as positions on the lattice."""
        return (working - self.origin) / self.step

    def position_of(self, y: float | FloatArray) -> FloatArray:
        """Incomes as positions on the lattice."""
        return self.positions(self.transformation.position_of(y))

    def incomes(self, positions: FloatArray) -> FloatArray:
        """Positions on the lattice as incomes."""
        with np.errstate(over="ignore", divide="ignore"):
            y = self.transformation.inverse(self.working(positions))
        return np.clip(y, -LARGEST_INCOME, LARGEST_INCOME)

    def table(self, low: float, high: float, ceiling: float = np.inf) -> IncomeTable:
        """The income at each step from below the position `low` to above `high`."""
        # It starts at the edge of a histogram's bin, so that all blocks' bins line up. Two bins to
        # spare on each side cover interpolation and rounding.
        spare = 2 * HISTOGRAM_STEPS
        first = (int(low) - spare) // HISTOGRAM_STEPS * HISTOGRAM_STEPS
        y = self.incomes(np.arange(first, int(high) + HISTOGRAM_STEPS + spare, dtype=float))
        return IncomeTable(np.minimum(y, ceiling).astype(np.float32), first)

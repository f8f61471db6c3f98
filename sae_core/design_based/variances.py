"""What every way of estimating a direct estimate's variance takes and gives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from sae_core.arrays import FloatArray
from sae_core.design_based.survey import Survey
from sae_core.indicators.measures import Measures


@dataclass(frozen=True)
class Variances:
    """A row per domain and a column per indicator. A method that learns more has a subclass."""

    values: FloatArray


# A function of the survey, the columns that were asked for, and their estimates.
VarianceMethod: TypeAlias = Callable[[Survey, Measures, FloatArray], Variances]

"""How a survey was drawn, and whom its rows count.

An estimator makes one `SurveyDesign` from its arguments. Direct estimates, benchmark targets,
threshold functions and the checks of a model all take their weights and clusters from it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from sae_core.arrays import BoolArray, FloatArray
from sae_core.data.columns import Columns, column_list, has_column, weights_of
from sae_core.data.labels import ByLabel, Labels
from sae_core.data.persons import person_weights
from sae_core.data.replicate_scheme import ReplicateScales, ReplicateScheme
from sae_core.data.replicate_weights import Replicates
from sae_core.errors import OptionError, listing, warn
from sae_core.options import choose

# What to do with a stratum of one PSU, as in the R package survey.
LonelyRule = Literal["fail", "certainty", "remove", "adjust", "average"]
LONELY_RULES: tuple[LonelyRule, ...] = get_args(LonelyRule)
# How far the sum of expansion weights may lie from a known size, as a share of it.
SIZE_TOLERANCE = 0.1
# The same for one area, whose sample size is partly chance.
AREA_TOLERANCE = 0.5

# The finite population correction: a column, or a number for each stratum.
Fpc: TypeAlias = str | ByLabel | None


@dataclass(frozen=True)
class SurveyDesign:
    """The columns of a survey's design. `persons` is that of the persons whom a row stands for."""

    weights: str | None = None
    strata: tuple[str, ...] = ()
    psu: tuple[str, ...] = ()
    fpc: Fpc = None
    lonely_psu: LonelyRule = "fail"
    persons: str | None = None
    replicates: ReplicateScheme | None = None

    @classmethod
    def of(
        cls,
        *,
        weights: str | None = None,
        strata: Columns | None = None,
        psu: Columns | None = None,
        fpc: Fpc = None,
        lonely_psu: str = "fail",
        persons: str | None = None,
        replicate_weights: Columns | None = None,
        replicate_type: str | None = None,
        rho: float | None = None,
        replicate_centre: str | None = None,
        replicate_scales: ReplicateScales | None = None,
    ) -> "SurveyDesign":
        """From the arguments of these names."""
        if replicate_weights is not None and fpc is not None:
            raise OptionError(
                "fpc does not go with replicate_weights, which stand for the whole design. Give one."
            )
        return cls(
            weights=weights,
            strata=tuple(column_list(strata)),
            psu=tuple(column_list(psu)),
            fpc=fpc,
            lonely_psu=choose("lonely_psu", lonely_psu, {rule: rule for rule in LONELY_RULES}),
            persons=persons,
            replicates=ReplicateScheme.of(
                replicate_weights=replicate_weights,
                replicate_type=replicate_type,
                rho=rho,
                replicate_centre=replicate_centre,
                replicate_scales=replicate_scales,
            ),
        )

    @property
    def is_complex(self) -> bool:
        """Whether it says more than weights do."""
        return bool(self.strata or self.psu or self.fpc is not None or self.replicates)

    @property
    def placing_columns(self) -> list[str]:
        """The columns that place a row in its stratum and PSU."""
        columns = [*self.strata, *self.psu]
        return [*columns, self.fpc] if isinstance(self.fpc, str) else columns

    @property
    def columns(self) -> list[str]:
        """All its columns but the replicate weights, which decide nothing about which rows are used."""
        return [*column_list(self.weights), *self.placing_columns, *column_list(self.persons)]

    def replicates_in(self, table: pd.DataFrame, taken: Sequence[str] = ()) -> Replicates | None:
        """The replicate weights of these rows. `taken` are columns that have another role."""
        if self.replicates is None:
            return None
        return Replicates.of(table, self.replicates, self.weights, [*self.columns, *taken])

    def counted_weights(
        self,
        table: pd.DataFrame,
        y: FloatArray,
        domains: Columns,
        whole: pd.DataFrame | None = None,
    ) -> FloatArray:
        """How many each row counts for: its weight, times its persons unless it has them already.

        `whole` is the table before any rows were dropped from it.
        """
        weights = weights_of(table, self.weights)
        if self.persons is None or self.persons == self.weights:
            return weights
        if not has_column(table, self.persons):
            return weights
        return person_weights(
            table,
            y,
            weights,
            whole=table if whole is None else whole,
            persons=self.persons,
            weights_name=self.weights,
            places=[*column_list(domains), *self.strata, *self.psu],
        )


def warn_unless_expanding(source: str, weight_sum: float, size: float, user: str) -> None:
    """An estimate that divides a weighted total by a known size is off by the ratio of the two."""
    if abs(weight_sum / size - 1) > SIZE_TOLERANCE:
        warn(
            f"{source}: the weights add up to {weight_sum:,.6g}, and the population that "
            f"they stand for is {size:,.0f}. {user} takes them as they are, though they are "
            f"{weight_sum / size:.3g} times what it needs. Rescale the weights to add up to the "
            "population, in the same unit: households or persons."
        )


def warn_unless_covering(
    source: str, weight_sum: float, sizes: FloatArray, sampled: BoolArray, user: str
) -> None:
    """As `warn_unless_expanding`, for weights that may stand for the unsampled domains too."""
    nearest = np.clip(weight_sum, np.nansum(sizes[sampled]), np.nansum(sizes))
    warn_unless_expanding(source, weight_sum, float(nearest), user)


def warn_of_uneven_expansion(
    labels: Labels, weight_sums: FloatArray, sizes: FloatArray, user: str
) -> None:
    """Weights may add up overall and not by area, which is where they are divided by a size."""
    sampled = weight_sums > 0
    total = float(np.nansum(weight_sums))
    size = float(sizes[sampled].sum())
    if abs(total / size - 1) > SIZE_TOLERANCE:
        warn_unless_expanding(labels.source, total, size, user)
    elif (off := sampled & (np.abs(weight_sums - sizes) > AREA_TOLERANCE * sizes)).any():
        warn(
            f"{labels.source!s}: the weights add up to over {AREA_TOLERANCE:.0%} more or less than the "
            f"population in {listing(labels.values[off])}. {user} is off by as much there. Calibrate "
            "the weights, or use an estimator that divides by their sum."
        )

"""A call of `fh`, checked: what its stages read, and what `step` and `validate_fh` refit from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from sae_core.area_level.back_transformations import AREA_TRANSFORMATIONS
from sae_core.area_level.bayes.setup import BayesSpec
from sae_core.area_level.combinations import ModelOptions, MseTypeName
from sae_core.area_level.model_specs import ModelSpec
from sae_core.area_level.precision.mse import MSE_TYPES, MseType
from sae_core.area_level.precision.populations import Resampling
from sae_core.area_level.transformations import AreaTransformation, Logit
from sae_core.data.columns import Columns
from sae_core.formulas.terms import Formula, parse_formula
from sae_core.options import whole_number
from sae_core.results import Result

FEWEST_REPLICATES = 2
# Of a posterior. Another seed then moves a limit by about 1/16 of the standard error.
FEWEST_DRAWS = 2_000


@dataclass(frozen=True, kw_only=True, repr=False)
class TableSpec:
    """Where the areas, their direct estimates and the precision of those are found.

    The fields are the arguments of `fh` that have the same names. `variance_formula` is
    `smooth_variances` if that is a formula, and `is_binomial` stands for `likelihood`.
    """

    combined_data: pd.DataFrame | None
    domains: Columns | None
    direct: Result | None
    vardir: str | None
    eff_smpsize: str | None
    smooth_variances: bool
    variance_formula: Formula | None = None
    is_binomial: bool = False


@dataclass(frozen=True, kw_only=True)
class PrecisionSpec:
    """What the bootstrap stage is to find.

    Attributes:
        mse: Whether there is such a stage.
        mse_type: The given type or the model's default, even while `mse` is off.
        replicates: Those of a bootstrap MSE, and of the limits.
        bootstrap_limits: Whether intervals come from the replicates' quantiles.
    """

    mse: bool
    mse_type: MseTypeName
    replicates: int
    bootstrap_limits: bool

    @property
    def method(self) -> MseType | None:
        """How the MSE is estimated, if it is; None too where the posterior gives it."""
        return MSE_TYPES.get(self.mse_type) if self.mse else None

    @property
    def needs_replicates(self) -> bool:
        """Whether the MSE or the limits come from a bootstrap."""
        return self.bootstrap_limits or (self.method is not None and self.method.is_bootstrap)


@dataclass(frozen=True, kw_only=True, repr=False)
class FhSpec:
    """The arguments of `fh`, as far as they can be checked without reading the table.

    Attributes:
        formula: The model's response and terms.
        table: Where the data are.
        options: The names of the method, the correlation and the transformation.
        model: Sets up the model that they name, with its own arguments.
        precision: The MSE and the limits.
        criteria_replicates: Those of the bootstrap criteria; with under two there are none.
        seed: Keys every random stream.
        arguments: The call as the user wrote it, for `result.arguments`. No stage reads it.
        given: The names of the arguments that were not left at their defaults.
        smoothed_by: Another formula to smooth the variances by. Smoothed variances depend on the
            formula, and likelihoods compare only if the candidates of `step` all share them.
        levels: The columns of each level of `aggregate_to`; none if the areas alone are reported.
        population: The column that weights the areas in those.
    """

    formula: Formula
    table: TableSpec
    options: ModelOptions
    model: ModelSpec | BayesSpec
    precision: PrecisionSpec
    criteria_replicates: int
    seed: int
    arguments: Mapping[str, object]
    given: frozenset[str]
    smoothed_by: Formula | None = None
    levels: tuple[tuple[str, ...], ...] = ()
    population: str | None = None

    @property
    def transformation(self) -> AreaTransformation:
        """The model's scale, with the chosen way back from it."""
        if self.table.is_binomial:
            return Logit()
        return AREA_TRANSFORMATIONS[self.options.transformation, self.options.backtransformation]

    @property
    def resampling(self) -> Resampling:
        """That of the MSE and the limits."""
        return Resampling(replicates=self.precision.replicates, seed=self.seed)

    @property
    def has_closed_covariance(self) -> bool:
        """Whether the errors of all areas together are known without replicates."""
        is_plain = self.options.is_basic and self.transformation.is_identity
        return is_plain and self.precision.mse_type == "analytical"

    @property
    def replicates_jointly(self) -> bool:
        """Whether the MSE of its levels comes from a bootstrap."""
        return bool(self.levels) and self.precision.mse and not self.has_closed_covariance

    def with_formula(self, fixed: str) -> Self:
        """The same call with another formula."""
        return replace(
            self,
            formula=parse_formula(fixed, response=True),
            arguments={**self.arguments, "fixed": fixed},
        )

    def with_mse(self) -> Self:
        """The same call with mse=True, which must then pass the checks that it was spared."""
        self.options.require_mse_type(self.precision.mse_type)
        if is_bootstrap(self.precision.mse_type):
            whole_number("B", self.precision.replicates, least=FEWEST_REPLICATES)
        return replace(self, precision=replace(self.precision, mse=True))

    def without_mse(self) -> Self:
        """The same call with no bootstrap stage."""
        return replace(self, precision=replace(self.precision, mse=False, bootstrap_limits=False))


def is_bootstrap(mse_type: MseTypeName) -> bool:
    """Whether this type of MSE needs replicates."""
    return mse_type in MSE_TYPES and MSE_TYPES[mse_type].is_bootstrap


def replicate_counts(value: int | Sequence[int], *, for_mse: bool) -> tuple[int, int]:
    """The argument `B`, as the replicates of the MSE and those of the criteria."""
    of_mse, of_criteria = (
        value if isinstance(value, list | tuple) and len(value) == 2 else (value, 0)
    )
    return (
        whole_number("B", of_mse, least=FEWEST_REPLICATES if for_mse else 0),
        whole_number("B", of_criteria, least=0),
    )

"""Every estimator, with all that the rest of Saeflow needs to know of it.

Configs, regions, `sae check`, `sae select`, validation, the report and the manual's tables read
this table, and test no estimator's name. So a new estimator is one entry here.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from inspect import Parameter, signature
from typing import Any, Literal

from sae_core.area_level import fh
from sae_core.area_level.fh_spacetime import fh_spacetime
from sae_core.area_level.results import COLUMN_TITLES, MODEL_COLUMN, RESPONSE_COLUMNS
from sae_core.design_based.direct import direct
from sae_core.design_based.horvitz_thompson import horvitz_thompson
from sae_core.errors import phrase
from sae_core.indirect.broad_area import (
    BROAD_AREA_RATIO_STAGES,
    broad_area_ratio,
    broad_area_ratio_from_rate,
)
from sae_core.indirect.composite import composite
from sae_core.indirect.reallocation import REALLOCATION_STAGES, reallocate_weights
from sae_core.indirect.regression.linear import regression_synthetic
from sae_core.indirect.regression.logistic import logistic_regression
from sae_core.indirect.regression.poisson import poisson_regression
from sae_core.indirect.synthetic import SYNTHETIC_STAGES, synthetic
from sae_core.options import choose
from sae_core.results import Result
from sae_core.stages import StagedCall, Stages, single_stage
from sae_core.transformations import TransformationName
from sae_core.trials import setups
from sae_core.trials.setups import UnitLevelSetup
from sae_core.trials.trial import Trial
from sae_core.unit_level.ell import estimator as ell
from sae_core.unit_level.flexible import estimator as flexible
from sae_core.unit_level.glmm import estimator as glmm
from sae_core.unit_level.m_quantile import estimator as m_quantile
from sae_core.unit_level.nested_error import eblup, ebp

InputKind = Literal[
    "survey_and_census",
    "survey_and_means",
    "survey",
    "survey_and_sizes",
    "sizes",
    "outcome_and_census",
    "direct_and_synthetic",
    "area_table",
    "area_panel",
]
"""What an estimator is called with, and so how a config's sections become its arguments.

- survey_and_census: `fixed`, `pop_data`, `pop_domains`, `smp_data` and `smp_domains`, as `ebp`.
- survey_and_means: `formula`, `dom`, `data`, and a census or its means, as `eblup_bhf`.
- survey: `y`, `smp_data` and `smp_domains`, as `direct`.
- survey_and_sizes: `y`, `dom`, `data` and `domsize`, as `horvitz_thompson`.
- sizes: `population` alone, as `broad_area_ratio_from_rate`.
- outcome_and_census: `y`, and both tables with their domains, as `synthetic`.
- direct_and_synthetic: the results of those two, as `composite`.
- area_table: `fixed` and `combined_data`, as `fh`. A config may build that table from microdata.
- area_panel: likewise, but a row per area and period, which must be given ready.
"""

RegionalModel = Literal["national", "regional"]


@dataclass(frozen=True, kw_only=True)
class Estimator:
    """An entry of the registry.

    Attributes:
        function: The public function. Its name is the config's `kind`.
        inputs: What it is called with.
        description: A sentence on the method, for a reader of the report.
        stages: Those that the flow runs one at a time. Without them, the whole call is the fit.
        regions: The values of `[regions] model` that it goes with.
        takes_benchmark: Whether a config may have [benchmark].
        setup: Its call in a validation, if it can take part in one.
        is_baseline: Whether a validation compares with it, unless told otherwise.
        rivals: Further estimators that a validation of its model compares with, unless told otherwise.
        selection_scale: The transformation under which `sae select` judges its covariates, if it
            takes none as an argument.
        is_area_model: Whether it is a model of `fh`'s family, which `select_areas` and
            `validate_fh` take.
        is_design_based: Whether an area's estimate rests on its own survey rows alone.
        mixes_in_direct: Whether it is a weighted mean of the direct estimate and of a figure that like
            areas share. It is withheld where the direct estimate is.
        keeps_surveyed: Whether surveyed households count in their area's estimate with their own
            values or residuals. Its figures of surveyed areas with very few households are withheld.
        matches_domains: Whether the survey's domains must be among the census's.
        has_totals: Whether its default indicators include totals.
        main_column: The column that a report leads with, where that is not the poverty rate.
        response_columns: Those that estimate the response of its formula, whatever that is.
        column_titles: Words for its columns that are not indicators.
    """

    function: Callable[..., Result]
    inputs: InputKind
    description: str
    stages: Stages[Any] | None = None
    regions: tuple[RegionalModel, ...] = ()
    takes_benchmark: bool = False
    setup: Callable[[Trial], Result] | None = None
    is_baseline: bool = False
    rivals: tuple[str, ...] = ()
    selection_scale: TransformationName | None = None
    is_area_model: bool = False
    is_design_based: bool = False
    mixes_in_direct: bool = False
    keeps_surveyed: bool = False
    matches_domains: bool = True
    has_totals: bool = False
    main_column: str | None = None
    response_columns: tuple[str, ...] = ()
    column_titles: Mapping[str, str] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """The function's name, which is also its result's `estimator`."""
        return self.function.__name__

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        """The function's parameters by name."""
        return signature(self.function).parameters

    @property
    def has_poverty_line(self) -> bool:
        """Whether its estimates can rest on a poverty line: its own, or that of what it is given."""
        builds_on_direct = self.inputs in ("area_table", "direct_and_synthetic")
        return builds_on_direct or "threshold" in self.parameters

    @property
    def has_families(self) -> bool:
        """Whether it models yes-or-no outcomes and counts by a `family`, and may take several."""
        return self.inputs == "survey_and_census" and "family" in self.parameters

    def call(self, arguments: Mapping[str, object]) -> StagedCall[Any]:
        """Check a call's arguments. None of its stages has run yet."""
        return StagedCall.of(self.function, self.stages or single_stage(self.function), arguments)


# The options that mean the same to every unit-level model.
_SHARED = ("transformation", "interval", "pop_weights", "aggregate_to")

_ENTRIES = (
    Estimator(
        function=direct,
        inputs="survey",
        description=phrase(
            "Direct estimates: each area's figures come from its own survey households alone."
        ),
        regions=("regional",),
        setup=setups.direct_setup,
        is_baseline=True,
        is_design_based=True,
    ),
    Estimator(
        function=horvitz_thompson,
        inputs="survey_and_sizes",
        description=phrase(
            "Horvitz-Thompson estimates: each area's weighted survey total is divided by its "
            "population."
        ),
        is_design_based=True,
    ),
    Estimator(
        function=ebp.ebp,
        inputs="survey_and_census",
        description=phrase(
            "The empirical best predictor: a model of income is fitted to the survey, "
            "and applied to every household of the census."
        ),
        stages=ebp.STAGES,
        regions=("national", "regional"),
        takes_benchmark=True,
        setup=UnitLevelSetup(ebp.ebp),
    ),
    Estimator(
        function=flexible.flexible_ebp,
        inputs="survey_and_census",
        description=phrase(
            "The flexible best predictor: a model that learns the shape of incomes from the "
            "survey, and lets areas differ in level and in spread, is applied to every household of the "
            "census."
        ),
        stages=flexible.STAGES,
        regions=("national", "regional"),
        takes_benchmark=True,
        rivals=(ebp.ebp.__name__,),
        selection_scale="ordernorm",
        keeps_surveyed=True,
        setup=UnitLevelSetup(
            flexible.flexible_ebp,
            is_always_weighted=True,
            borrowed=(
                "pop_weights",
                "aggregate_to",
                "custom_indicator",
                "design_weights",
                "strata",
                "psu",
                "unmatched_domains",
                "benchmark",
                "benchmark_type",
                "benchmark_level",
                "benchmark_weights",
            ),
        ),
    ),
    Estimator(
        function=glmm.ebp_glmm,
        inputs="survey_and_census",
        description=phrase(
            "The empirical best predictor for yes-or-no outcomes and counts: a logistic or "
            "Poisson mixed model is fitted to the survey, and applied to every row of the census."
        ),
        stages=glmm.STAGES,
        regions=("national", "regional"),
        takes_benchmark=True,
        setup=UnitLevelSetup(glmm.ebp_glmm, is_always_weighted=True),
    ),
    Estimator(
        function=ell.ell,
        inputs="survey_and_census",
        description=phrase(
            "The method of Elbers, Lanjouw and Lanjouw: a model of income is fitted to the "
            "survey, and incomes are drawn from it for the census, without regard to an area's own "
            "survey households."
        ),
        stages=ell.STAGES,
        regions=("national", "regional"),
        setup=UnitLevelSetup(
            ell.ell, borrowed=(*_SHARED, "weights", "alpha", "custom_indicator", "lambda_method")
        ),
        matches_domains=False,
    ),
    Estimator(
        function=m_quantile.m_quantile,
        inputs="survey_and_census",
        description=phrase(
            "The M-quantile estimator: each area gets a regression of income that resists "
            "outliers, and that is applied to its households in the census."
        ),
        stages=m_quantile.STAGES,
        keeps_surveyed=True,
        regions=("national", "regional"),
        setup=UnitLevelSetup(
            m_quantile.m_quantile, borrowed=(*_SHARED, "B"), is_additive_only=True
        ),
    ),
    Estimator(
        function=eblup.eblup_bhf,
        inputs="survey_and_means",
        description=phrase(
            "The empirical best linear predictor: a model of income is fitted to the survey, "
            "and applied to each area's means of the covariates."
        ),
        stages=eblup.STAGES,
        regions=("regional",),
        setup=setups.eblup_setup,
        keeps_surveyed=True,
    ),
    Estimator(
        function=fh.fh,
        inputs="area_table",
        description=phrase(
            "The Fay-Herriot model: each area's survey estimate is mixed with a prediction "
            "from area data, the more so the noisier it is."
        ),
        stages=fh.STAGES,
        regions=("regional",),
        takes_benchmark=True,
        setup=setups.fh_setup,
        is_baseline=True,
        is_area_model=True,
        main_column=MODEL_COLUMN,
        response_columns=RESPONSE_COLUMNS,
        column_titles=COLUMN_TITLES,
    ),
    Estimator(
        function=fh_spacetime,
        inputs="area_panel",
        description=phrase(
            "The Fay-Herriot model over space and time: each area's survey estimate is mixed "
            "with a prediction from area data, from its neighbours and from other periods."
        ),
        main_column=MODEL_COLUMN,
        response_columns=RESPONSE_COLUMNS,
        column_titles=COLUMN_TITLES,
    ),
    Estimator(
        function=synthetic,
        inputs="outcome_and_census",
        description=phrase(
            "Synthetic estimates: the survey's rates for classes of households are applied "
            "to each area's numbers in those classes."
        ),
        stages=SYNTHETIC_STAGES,
        regions=("regional",),
        setup=setups.synthetic_setup,
        has_totals=True,
    ),
    Estimator(
        function=broad_area_ratio,
        inputs="outcome_and_census",
        description=phrase(
            "Broad area ratio estimates: the survey's rate for a large area is applied to "
            "each small area within it."
        ),
        stages=BROAD_AREA_RATIO_STAGES,
        regions=("regional",),
        has_totals=True,
    ),
    Estimator(
        function=broad_area_ratio_from_rate,
        inputs="sizes",
        description=phrase(
            "Broad area ratio estimates: one given rate is applied to each area's population."
        ),
    ),
    Estimator(
        function=composite,
        inputs="direct_and_synthetic",
        description=phrase(
            "Composite estimates: a weighted mean of each area's direct and synthetic estimates."
        ),
        regions=("regional",),
        setup=setups.composite_setup,
        mixes_in_direct=True,
    ),
    Estimator(
        function=reallocate_weights,
        inputs="outcome_and_census",
        description=phrase(
            "Reallocated weights: each survey household's weight is shared among the areas, "
            "so that they meet each area's known totals."
        ),
        stages=REALLOCATION_STAGES,
        regions=("regional",),
        setup=setups.reallocation_setup,
    ),
    Estimator(
        function=regression_synthetic,
        inputs="area_table",
        description=phrase(
            "A regression of the areas' survey estimates on area data, whose prediction is "
            "each area's estimate."
        ),
        setup=setups.regression_setup,
    ),
    Estimator(
        function=poisson_regression,
        inputs="area_table",
        description=phrase(
            "A Poisson regression of the areas' counts on area data, whose prediction is "
            "each area's estimate."
        ),
    ),
    Estimator(
        function=logistic_regression,
        inputs="area_table",
        description=phrase(
            "A logistic regression on area data, whose prediction is each area's estimate."
        ),
    ),
)

ESTIMATORS: dict[str, Estimator] = {entry.name: entry for entry in _ENTRIES}
DEFAULT_ESTIMATOR = ebp.ebp.__name__


def estimator_named(argument: str, name: object) -> Estimator:
    """The entry that an argument or a config's key names."""
    return choose(argument, name, ESTIMATORS)


def names_where(condition: Callable[[Estimator], object]) -> list[str]:
    """The estimators of which something holds, for a message or a table."""
    return [name for name, entry in ESTIMATORS.items() if condition(entry)]

"""The arguments that unit-level estimators share, checked and sorted by what they steer.

An estimator passes the options that it offers. A field's default here is what holds for an
estimator that has no such option; the defaults that users see are in the public functions alone.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Self, TypeAlias

import numpy as np
import pandas as pd

from sae_core.benchmarking import Benchmark
from sae_core.data.census import BLOCK_ROWS, CensusSource
from sae_core.data.census_description import CensusDescription, reported_levels
from sae_core.data.columns import Columns, column_list
from sae_core.data.replicate_scheme import ReplicateCentre, ReplicateScales, ReplicateType
from sae_core.data.survey_design import SurveyDesign
from sae_core.errors import OptionError, listing, warn
from sae_core.formulas.terms import Formula, parse_formula
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import Threshold
from sae_core.options import choose, is_number, one_of, switch, whole_number
from sae_core.transformations import (
    TRANSFORMATIONS,
    BoxCox,
    Log,
    LogShift,
    Transformation,
    TransformationName,
)
from sae_core.unit_level.nested_error import combinations

LambdaMethod = Literal["reml", "skewness"]
VarianceMethod = Literal["reml", "henderson3"]
Likelihood = Literal["REML", "ML"]
WeightsType = Literal["Guadarrama", "nlme", "nlme_lambda"]
Unmatched = Literal["error", "fit", "drop"]

PovertyLine: TypeAlias = float | Sequence[float] | str | Callable[..., float] | None
Interval: TypeAlias = Sequence[float] | Literal["default"]
ReportedLevels: TypeAlias = str | Sequence[Columns] | None
CustomIndicators: TypeAlias = Mapping[str, Callable[..., float]] | None


@dataclass(frozen=True)
class DataOptions:
    """Which columns are read, and how.

    Attributes:
        weights: Those of the fit. The survey's design may have others.
        alpha: The model of household variances.
        link: The column that identifies households in both files.
        unmatched: What becomes of survey domains that the census lacks.
        matches_domains: False where the two files' domains have nothing to do with each other, as
            with ELL's clusters.
        exposure: The column, in both files, to which a count's mean is proportional.
    """

    formula: Formula
    census: CensusDescription
    survey: SurveyDesign
    smp_domains: tuple[str, ...]
    smp_subdomains: tuple[str, ...]
    weights: str | None
    benchmark_weights: str | None
    alpha: Formula | None
    link: str | None
    na_rm: bool
    unmatched: Unmatched
    matches_domains: bool
    block_rows: int
    exposure: str | None = None

    @classmethod
    def of(
        cls,
        *,
        fixed: str,
        pop_domains: Columns,
        smp_domains: Columns,
        na_rm: bool,
        unmatched_domains: Unmatched = "fit",
        matches_domains: bool = True,
        pop_subdomains: Columns | None = None,
        smp_subdomains: Columns | None = None,
        aggregate_to: ReportedLevels = None,
        pop_weights: str | None = None,
        pop_counts: str | None = None,
        weights: str | None = None,
        design_weights: str | None = None,
        benchmark_weights: str | None = None,
        strata: Columns | None = None,
        psu: Columns | None = None,
        replicate_weights: Columns | None = None,
        replicate_type: ReplicateType | None = None,
        rho: float | None = None,
        replicate_centre: ReplicateCentre | None = None,
        replicate_scales: ReplicateScales | None = None,
        alpha: str | None = None,
        link: str | None = None,
        block_rows: int = BLOCK_ROWS,
    ) -> Self:
        """From the arguments of `ebp` that have these names."""
        domains = tuple(column_list(pop_domains))
        subdomains = tuple(column_list(pop_subdomains))
        own_domains = tuple(column_list(smp_domains))
        own_subdomains = tuple(column_list(smp_subdomains))
        if not domains or len(domains) != len(own_domains):
            raise OptionError("pop_domains and smp_domains must each name a column, or as many.")
        if len(subdomains) != len(own_subdomains):
            raise OptionError(
                "pop_subdomains and smp_subdomains must each name a column, or as many."
            )
        return cls(
            census=CensusDescription(
                domains=domains,
                levels=reported_levels(aggregate_to) or (domains,),
                subdomains=subdomains,
                persons=pop_weights,
                households=pop_counts,
            ),
            survey=SurveyDesign.of(
                weights=design_weights or weights or benchmark_weights,
                strata=strata,
                psu=psu,
                replicate_weights=replicate_weights,
                replicate_type=replicate_type,
                rho=rho,
                replicate_centre=replicate_centre,
                replicate_scales=replicate_scales,
                # The design serves checks here, and a lone PSU must not stop the model for them.
                lonely_psu="adjust",
                persons=pop_weights,
            ),
            formula=parse_formula(fixed, response=True),
            smp_domains=own_domains,
            smp_subdomains=own_subdomains,
            weights=weights,
            benchmark_weights=benchmark_weights,
            alpha=None if alpha is None else _alpha_formula(alpha),
            link=link,
            na_rm=switch("na_rm", na_rm),
            unmatched=one_of("unmatched_domains", unmatched_domains, Unmatched),
            matches_domains=matches_domains,
            block_rows=whole_number("block_rows", block_rows, least=1),
        )

    def in_survey(self, columns: tuple[str, ...]) -> tuple[str, ...]:
        """Columns of the census, as the survey calls them."""
        names = dict(zip(self.census.domains, self.smp_domains, strict=True))
        names |= zip(self.census.subdomains, self.smp_subdomains, strict=True)
        # Domains that are not matched, such as ELL's clusters, are other things in the two files.
        return tuple(names.get(x, x) for x in columns) if self.matches_domains else columns


def _alpha_formula(text: str) -> Formula:
    """Parse the alpha model, and warn if it depends on the unit of income.

    Another currency adds a constant to a predicted log income, which only lower terms can absorb.
    """
    alpha = parse_formula(text, response=False)
    present = {frozenset[str](), *(term.members for term in alpha.terms)}
    lower_powers: dict[str, list[set[str]]] = {
        "name:yhat": [set()],
        "name:yhat2": [set(), {"name:yhat"}],
    }
    bare = [
        term
        for term in alpha.terms
        for power in term.members & set(lower_powers)
        if any(term.members - {power} | lower not in present for lower in lower_powers[power])
    ]
    if bare:
        warn(
            f"alpha: {listing(bare)} stands without its lower terms, so the estimates depend a little "
            "on the unit of income. With x beside x:yhat, and both beside x:yhat2, they do not."
        )
    return alpha


@dataclass(frozen=True)
class FitOptions:
    """How λ is chosen and the nested error model is fitted. The defaults give plain REML.

    Attributes:
        interval: Where to look for λ, if the user said.
        by_skewness: Choose the λ that removes skewness, and not the likeliest.
        henderson: Estimate the variances by Henderson's method III.
        restricted: REML, and not ML, in the final fit.
        as_precisions: Take survey weights as the errors' precisions, as nlme does.
        weighted_search: Use those precisions in the search for λ too.
    """

    transformation: type[Transformation]
    interval: tuple[float, float] | None = None
    by_skewness: bool = False
    henderson: bool = False
    restricted: bool = True
    as_precisions: bool = False
    weighted_search: bool = False
    rescale_weights: bool = False

    @classmethod
    def of(
        cls,
        *,
        transformation: TransformationName,
        interval: Interval,
        lambda_method: LambdaMethod = "reml",
    ) -> Self:
        """Plain REML under a transformation. `replace` adds what an estimator offers beyond that."""
        kind = choose("transformation", transformation, TRANSFORMATIONS)
        options = cls(
            transformation=kind,
            interval=_checked_interval(interval, kind),
            by_skewness=one_of("lambda_method", lambda_method, LambdaMethod) == "skewness",
        )
        combinations.check_combination(options.features)
        return options

    @property
    def method(self) -> str:
        """The name of the way in which the variances are estimated."""
        if self.henderson:
            return "henderson3"
        return "reml" if self.restricted else "ml"

    @property
    def features(self) -> set[str]:
        """Those of the table of combinations that these options have."""
        present = {
            combinations.HENDERSON: self.henderson,
            combinations.ML: not self.restricted,
            combinations.NLME: self.as_precisions,
            combinations.RESCALED: self.rescale_weights,
            combinations.SKEWNESS: self.by_skewness,
            combinations.SKEWABLE: self.transformation in (BoxCox, LogShift),
            combinations.LOG_FAMILY: issubclass(self.transformation, Log),
        }
        return {feature for feature, is_present in present.items() if is_present}


def _checked_interval(value: object, kind: type[Transformation]) -> tuple[float, float] | None:
    if value is None or (isinstance(value, str) and value.casefold() == "default"):
        return None
    ends = list(value) if isinstance(value, list | tuple | np.ndarray) else []
    if len(ends) != 2 or not all(map(is_number, ends)) or ends[0] >= ends[1]:
        raise OptionError(f"interval must be two rising numbers or 'default', not {value!r}.")
    if not kind.has_parameter:
        warn(f"interval is not used: the transformation {kind.name!r} has no parameter.")
    return float(ends[0]), float(ends[1])


def replicates_of(mse: bool, count: int) -> int:
    """The size of the bootstrap, from the arguments `mse` and `B`; 0 if there is none."""
    return whole_number("B", count, least=2) if switch("mse", mse) else 0


@dataclass(frozen=True, kw_only=True)
class CensusSpec:
    """What every model of a survey and a census is asked: from which data, which figures."""

    pop_data: pd.DataFrame | CensusSource
    smp_data: pd.DataFrame
    data: DataOptions
    threshold: Threshold
    measures: Measures
    benchmark: Benchmark | None = None

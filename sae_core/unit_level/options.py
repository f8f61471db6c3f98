"""The arguments of the unit-level estimators, checked and sorted by what they steer."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sae_core.benchmarking import BENCHMARK_TYPES, Benchmark
from sae_core.data.census import EVERYONE
from sae_core.data.census_description import CensusDescription
from sae_core.data.columns import column_list
from sae_core.data.survey_design import SurveyDesign
from sae_core.errors import OptionError, listing, warn
from sae_core.formulas.terms import Formula, parse_formula
from sae_core.indicators.catalogue import INDICATORS, select
from sae_core.indicators.custom import custom_indicators
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import Threshold
from sae_core.options import choose, is_number, named, switch, whole_number
from sae_core.transformations import TRANSFORMATIONS, BoxCox, Log, LogShift, Transformation
from sae_core.unit_level.nested_error import combinations as c


@dataclass(frozen=True)
class DataOptions:
    """Which columns are read, and how. `weights` are those of the fit; the design's may be others."""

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
    unmatched: str
    block_rows: int


@dataclass(frozen=True)
class FitOptions:
    """How the model is fitted."""

    transformation: type[Transformation]
    interval: tuple[float, float] | None
    by_skewness: bool
    henderson: bool
    restricted: bool
    as_precisions: bool
    weighted_search: bool
    rescale_weights: bool


@dataclass(frozen=True)
class Options:
    """All of one call."""

    data: DataOptions
    fit: FitOptions
    threshold: Threshold
    measures: Measures
    benchmark: Benchmark | None
    predictor: str
    draws: int
    replicates: int
    wild: bool
    seed: int


def _interval(value: Any, transformation: type[Transformation]) -> tuple[float, float] | None:
    if value is None or (isinstance(value, str) and value.casefold() == "default"):
        return None
    pair = isinstance(value, list | tuple | np.ndarray) and len(value) == 2
    if not pair or not all(map(is_number, value)) or value[0] >= value[1]:
        raise OptionError(f"interval must be two rising numbers or 'default', not {value!r}.")
    if not transformation.has_parameter:
        warn(f"interval is not used: the transformation {transformation.name!r} has no parameter.")
    return float(value[0]), float(value[1])


def _data_options(a: Mapping[str, Any]) -> DataOptions:
    def columns(name: str) -> tuple[str, ...]:
        return tuple(column_list(a.get(name)))

    for kind in ("domains", "subdomains"):
        if len(columns(f"pop_{kind}")) != len(columns(f"smp_{kind}")) or not columns("pop_domains"):
            raise OptionError(f"pop_{kind} and smp_{kind} must each name a column, or as many.")
    levels = [tuple(column_list(x)) for x in columns("aggregate_to")] or [columns("pop_domains")]
    census = CensusDescription(
        domains=columns("pop_domains"),
        levels=tuple(dict.fromkeys(() if level == (EVERYONE,) else level for level in levels)),
        subdomains=columns("pop_subdomains"),
        persons=a["pop_weights"],
        households=a["pop_counts"],
    )
    survey = SurveyDesign.of(
        weights=a["design_weights"] or a.get("weights") or a.get("benchmark_weights"),
        strata=a["strata"],
        psu=a["psu"],
        # The design serves checks here, and a lone PSU must not stop the model for their sake.
        lonely_psu="adjust",
        persons=census.persons,
    )
    return DataOptions(
        formula=parse_formula(a["fixed"], response=True),
        census=census,
        survey=survey,
        smp_domains=columns("smp_domains"),
        smp_subdomains=columns("smp_subdomains"),
        weights=a.get("weights"),
        benchmark_weights=a.get("benchmark_weights"),
        alpha=None if a.get("alpha") is None else parse_formula(a["alpha"], response=False),
        link=a.get("link"),
        na_rm=switch("na_rm", a["na_rm"]),
        unmatched=named(
            "unmatched_domains", a.get("unmatched_domains", "fit"), "error", "fit", "drop"
        ),
        block_rows=whole_number("block_rows", a["block_rows"], least=1),
    )


def _fit_options(a: Mapping[str, Any]) -> FitOptions:
    def chosen(argument: str, *names: str) -> int:
        return names.index(named(argument, a.get(argument, names[0]), *names))

    transformation = choose("transformation", a["transformation"], TRANSFORMATIONS)
    weights_type = chosen("weights_type", "Guadarrama", "nlme", "nlme_lambda")
    return FitOptions(
        transformation,
        _interval(a["interval"], transformation),
        by_skewness=chosen("lambda_method", "reml", "skewness") == 1,
        henderson=chosen("method", "reml", "henderson3") == 1,
        restricted=chosen("nlme_method", "REML", "ML") == 0,
        as_precisions=weights_type > 0,
        weighted_search=weights_type == 2,
        rescale_weights=switch("rescale_weights", a.get("rescale_weights", False)),
    )


def options_of(a: Mapping[str, Any]) -> Options:
    """Check a call's arguments, each alone and then together."""
    data = _data_options(a)
    threshold = Threshold.of(a["threshold"])
    benchmark = None
    indicators = select(a["indicators"])
    level = column_list(a.get("benchmark_level"))
    choose("benchmark_type", a.get("benchmark_type", "ratio"), BENCHMARK_TYPES)
    if a.get("benchmark") is not None:
        benchmark = Benchmark.of(a["benchmark"], a["benchmark_type"], level)
        indicators = tuple(
            dict.fromkeys([*indicators, *map(INDICATORS.__getitem__, benchmark.indicators)])
        )
    custom = custom_indicators(a.get("custom_indicator"), weighted=data.census.persons is not None)
    options = Options(
        data,
        _fit_options(a),
        threshold,
        Measures(indicators, threshold.suffixes, custom),
        benchmark,
        named("predictor", a.get("predictor", "monte_carlo"), "auto", "monte_carlo", "integration"),
        whole_number("L", a.get("L", 1), least=1),
        whole_number("B", a["B"], least=2) if switch("mse", a.get("mse", False)) else 0,
        named("boot_type", a.get("boot_type", "parametric"), "parametric", "wild") == "wild",
        whole_number("seed", a["seed"], least=0),
    )
    c.check_combination(_features(options, bool(level)))
    if data.alpha is not None:
        _warn_of_bare_yhat(data.alpha)
    return options


def _warn_of_bare_yhat(alpha: Formula) -> None:
    """Another currency adds a constant to a predicted log income, which only lower terms can absorb."""
    present = {frozenset[str](), *(term.members for term in alpha.terms)}
    lower: dict[str, list[set[str]]] = {"name:yhat": [set()], "name:yhat2": [set(), {"name:yhat"}]}
    bare = [
        term
        for term in alpha.terms
        for power in term.members & set(lower)
        if any(term.members - {power} | rest not in present for rest in lower[power])
    ]
    if bare:
        warn(
            f"alpha: {listing(bare)} stands without its lower terms, so the estimates depend a little "
            "on the unit of income. With x beside x:yhat, and both beside x:yhat2, they do not."
        )


def _features(o: Options, has_level: bool) -> list[str]:
    targets = o.benchmark.indicators if o.benchmark else ()
    present = {
        c.WEIGHTS: o.data.weights,
        c.SUBDOMAINS: o.data.census.subdomains,
        c.ALPHA: o.data.alpha,
        c.LINK: o.data.link,
        c.COUNTS: o.data.census.households,
        c.CUSTOM: o.measures.custom,
        c.RANKED: o.measures.any_ranked,
        c.WILD: o.wild,
        c.HENDERSON: o.fit.henderson,
        c.ML: not o.fit.restricted,
        c.NLME: o.fit.as_precisions,
        c.RESCALED: o.fit.rescale_weights,
        c.SKEWNESS: o.fit.by_skewness,
        c.SKEWABLE: o.fit.transformation in (BoxCox, LogShift),
        c.LOG_FAMILY: issubclass(o.fit.transformation, Log),
        c.INTEGRATION: o.predictor == "integration",
        c.OWN_LINES: o.threshold.column,
        c.SEVERAL_LINES: len(o.threshold.suffixes) > 1,
        c.BENCHMARK: o.benchmark,
        c.BENCHMARK_LEVEL: has_level,
        c.BENCHMARK_WEIGHTS: o.data.benchmark_weights,
        c.EXTERNAL: o.benchmark and o.benchmark.given is not None,
        c.COMPLEMENT: o.benchmark and o.benchmark.spreading is BENCHMARK_TYPES["ratio_complement"],
        c.MEAN_TARGET: "Mean" in targets,
        c.RATE_TARGET: "Head_Count" in targets,
    }
    return [option for option, given in present.items() if given]

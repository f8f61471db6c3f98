"""From a config's sections to an estimator's arguments: one function for each kind of input."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

import sae_core as sae
from sae_core.data.census import EVERYONE
from sae_core.data.columns import column_list
from sae_core.data.replicate_scheme import REPLICATE_KEYS
from sae_core.design_based.result import DirectResult
from sae_core.errors import OptionError, phrase, warn
from sae_core.formulas.terms import parse_formula
from sae_core.options import warn_unused
from sae_core.registry import ESTIMATORS, Estimator, InputKind, names_where
from sae_core.results import Result
from sae_core.stages import StagedCall
from sae_flows.config.area_table import (
    CensusCovariates,
    CensusMeans,
    DomainSizes,
    GivenCovariates,
    TableBuilder,
    proximity_of,
)
from sae_flows.config.benchmark_section import AreaBenchmark, benchmark_keys
from sae_flows.config.inputs import Inputs
from sae_flows.config.model_section import (
    call_with,
    check_keys,
    estimator_of,
    formula_in,
    model_keys,
    names_in,
)

DESIGN = ("weights", "strata", "psu", "fpc", "lonely_psu", *REPLICATE_KEYS)
# Keys of a model that its direct estimates must share, to be estimates of the same thing.
SHARED_WITH_DIRECT = ("threshold", "indicators", "na_rm", "add_totals", "pop_weights", *DESIGN)
# Keys of an area-level model that say how its table is built, and are no arguments of its own.
MICRODATA_KEYS = ("y", "threshold", "na_rm", "pop_weights", "pop_counts")
COMPOSITE_KEYS = ("rule", "delta", "weight")


@dataclass(frozen=True)
class Pending:
    """A call that waits for a table. `call_with` takes the arguments that hold that table."""

    table: TableBuilder
    call_with: Callable[[Mapping[str, object]], StagedCall[Any]]


@dataclass(frozen=True)
class Work:
    """An estimator's call, and what the flow does beside it.

    Attributes:
        outcome: The survey's column of which direct estimates are made, if any are. Of
            several outcomes it is the first; the model's ingest stage gives them all.
        direct_options: Their arguments, where they differ from what [survey] says.
        adjust: The benchmark stage of an estimator that has none of its own.
        finish: Makes the published result from the call's and those direct estimates.
    """

    call: StagedCall[Any] | Pending
    outcome: str | None = None
    direct_options: Mapping[str, object] = field(default_factory=dict)
    adjust: Callable[[Result], Result] | None = None
    finish: Callable[[Result, Sequence[DirectResult]], Result] | None = None


def _call(
    estimator: Estimator,
    inputs: Inputs,
    keys: Mapping[str, object],
    *,
    supplied: Mapping[str, object],
    defaults: Mapping[str, object],
) -> StagedCall[Any]:
    """`supplied` come from other sections; `defaults` do too, but [model] may replace them."""
    offered = {**defaults, "seed": inputs.config.seed}
    arguments = {k: v for k, v in offered.items() if k in estimator.parameters} | dict(keys)
    check_keys(estimator, arguments, supplied=supplied)
    return estimator.call(arguments | dict(supplied))


def _survey(inputs: Inputs) -> dict[str, object]:
    return {"smp_data": inputs.survey, "smp_domains": inputs.survey_section.domain}


def _survey_as_in_sae(inputs: Inputs) -> dict[str, object]:
    """Under the names that the R package sae has for them."""
    return {"data": inputs.survey, "dom": inputs.survey_section.domain}


def _census(inputs: Inputs) -> dict[str, object]:
    return {"pop_data": inputs.census, "pop_domains": inputs.census_section.domain}


def design_of(inputs: Inputs) -> dict[str, object]:
    """The survey's design, as arguments of `direct`."""
    return {name: getattr(inputs.survey_section, name) for name in DESIGN}


def _model_design(inputs: Inputs) -> dict[str, object]:
    """The survey's design, as arguments of a unit-level model."""
    section = inputs.survey_section
    shared = {name: getattr(section, name) for name in ("strata", "psu", *REPLICATE_KEYS)}
    return {"design_weights": section.weights, **shared}


def var_type_of(inputs: Inputs, keys: Mapping[str, object]) -> str:
    """The direct estimates' variance. The model's `keys` may name replicate weights too."""
    return "replicate" if "replicate_weights" in keys else inputs.survey_section.variance_method


def _shared_with_direct(keys: Mapping[str, object]) -> dict[str, object]:
    return {name: keys[name] for name in SHARED_WITH_DIRECT if name in keys}


def _survey_and_census(estimator: Estimator, inputs: Inputs, keys: dict[str, object]) -> Work:
    supplied = _survey(inputs) | _census(inputs)
    if estimator.takes_benchmark:
        supplied |= benchmark_keys(inputs)
    # A region's census lacks the other regions' domains, whose survey rows serve a national fit.
    if inputs.national_model and "unmatched_domains" in estimator.parameters:
        keys = keys | {"unmatched_domains": "fit"}
    call = _call(estimator, inputs, keys, supplied=supplied, defaults=_model_design(inputs))
    # The estimator has accepted its formula, or its list of them.
    first, *_ = names_in(keys["fixed"])
    return Work(
        call=call,
        outcome=parse_formula(first, response=True).response,
        direct_options=_shared_with_direct(keys),
    )


def _survey_and_means(estimator: Estimator, inputs: Inputs, keys: dict[str, object]) -> Work:
    supplied = _survey_as_in_sae(inputs)
    if "meanxpop" not in keys:
        supplied |= _census(inputs)
    direct_options = _shared_with_direct(keys) | {"indicators": ["Mean"], "na_rm": True}
    if "design_weights" in keys:
        direct_options["weights"] = keys["design_weights"]
    return Work(
        call=_call(estimator, inputs, keys, supplied=supplied, defaults=_model_design(inputs)),
        outcome=formula_in(keys, "formula").response,
        direct_options=direct_options,
    )


def _survey_alone(estimator: Estimator, inputs: Inputs, keys: dict[str, object]) -> Work:
    section = inputs.survey_section
    defaults = design_of(inputs) | {"var": True}
    if keys.get("ht") or "boot_type" in keys:
        warn_unused(section.model_fields_set, ["var_type"], phrase("[model] has ht or boot_type"))
    else:
        defaults["var_type"] = var_type_of(inputs, keys)
    return Work(_call(estimator, inputs, keys, supplied=_survey(inputs), defaults=defaults))


def _survey_and_sizes(estimator: Estimator, inputs: Inputs, keys: dict[str, object]) -> Work:
    section = inputs.survey_section
    if section.var_type != "replicate" or section.replicate_weights is None:
        reason = phrase(f"{estimator.name!s} has its own variance")
        warn_unused(section.model_fields_set, ["var_type"], reason)
    defaults = design_of(inputs) | {"sweight": section.weights}
    return _with_sizes(
        estimator, inputs, keys, "domsize", supplied=_survey_as_in_sae(inputs), defaults=defaults
    )


def _sizes_alone(estimator: Estimator, inputs: Inputs, keys: dict[str, object]) -> Work:
    return _with_sizes(estimator, inputs, keys, "population", supplied={}, defaults={})


def _with_sizes(
    estimator: Estimator,
    inputs: Inputs,
    keys: dict[str, object],
    argument: str,
    *,
    supplied: dict[str, object],
    defaults: dict[str, object],
) -> Work:
    """The domains' sizes are the table that [model] names as `argument`, or else the census's."""

    def call(table: Mapping[str, object]) -> StagedCall[Any]:
        return _call(estimator, inputs, keys, supplied=supplied | dict(table), defaults=defaults)

    if argument in keys or inputs.config.census is None:
        return Work(call({}))
    # A wrong key is refused now, and not after the census has been read.
    call({argument: pd.DataFrame()})
    return Work(Pending(DomainSizes(argument, CensusMeans(na_rm=keys.get("na_rm", False))), call))


def _outcome_and_census(estimator: Estimator, inputs: Inputs, keys: dict[str, object]) -> Work:
    census = estimator.parameters["pop_data"]
    supplied = _survey(inputs)
    if inputs.config.census is not None or census.default is census.empty:
        supplied |= _census(inputs)
    add_totals = estimator.has_totals and "indicators" not in keys
    return Work(
        call=_call(estimator, inputs, keys, supplied=supplied, defaults=design_of(inputs)),
        outcome=str(keys["y"]),
        direct_options=_shared_with_direct(keys) | {"add_totals": add_totals},
    )


def _direct_and_synthetic(estimator: Estimator, inputs: Inputs, keys: dict[str, object]) -> Work:
    """[model] has the rule that combines the two, and the arguments of the synthetic part."""
    synthetic = ESTIMATORS[sae.synthetic.__name__]
    supplied = _survey(inputs) | _census(inputs)
    check_keys(synthetic, keys, supplied=supplied, also_known=COMPOSITE_KEYS)
    own = {name: value for name, value in keys.items() if name in COMPOSITE_KEYS}
    others = {name: value for name, value in keys.items() if name not in COMPOSITE_KEYS}

    def finish(result: Result, direct: Sequence[DirectResult]) -> Result:
        return call_with(estimator.function, {"direct": direct[0], "synthetic": result, **own})

    return replace(_outcome_and_census(synthetic, inputs, others), finish=finish)


def _area_level(estimator: Estimator, inputs: Inputs, keys: dict[str, object]) -> Work:
    """From a ready table, from two to be combined, or, with the key `y`, from the microdata."""
    from_microdata = "y" in keys and estimator.inputs == "area_table"
    own = {k: v for k, v in keys.items() if not (from_microdata and k in MICRODATA_KEYS)}
    table = None
    if "combined_data" in own:
        table = own["combined_data"] = ready_table(inputs, own)
    elif not from_microdata:
        raise OptionError(
            "[model] needs combined_data, the area table; or y, to build it from the microdata."
        )
    elif keys.get("pop_weights") and own.get("population") == "n_population":
        own["population"] = "n_persons"
        warn(
            "[model] population: n_persons stands in for n_population, since the counts are of persons."
        )
    # These may come later, from the census and the boundaries.
    to_come = ["combined_data"]
    if inputs.config.boundaries and "cor_matrix" in estimator.parameters:
        to_come.append("cor_matrix")
    check_keys(estimator, dict.fromkeys([*to_come, *own]), supplied=["direct"], also_known=["y"])

    adjust = None
    if section := inputs.config.benchmark:
        adjust = AreaBenchmark.of(inputs, section, str(formula_in(keys, "fixed").response))

    def call(built: Mapping[str, object]) -> StagedCall[Any]:
        arguments = own | dict(built)
        areas = arguments["combined_data"]
        if adjust is not None and isinstance(areas, pd.DataFrame):
            adjust.targets_for(areas)
        if table is None and isinstance(levels := own.get("aggregate_to"), list):
            # The census's columns of domains have become one.
            in_census = column_list(inputs.census_section.domain)
            arguments["aggregate_to"] = [
                built["domains"] if names_in(level) == in_census else level for level in levels
            ]
        if is_spatial(estimator, own) and isinstance(areas, pd.DataFrame):
            domains = names_in(arguments.get("domains"))
            arguments["cor_matrix"] = proximity_of(inputs, own.get("cor_matrix"), areas, domains)
        return _call(estimator, inputs, arguments, supplied={}, defaults={})

    if not from_microdata:
        return Work(call({}), adjust=adjust)
    indicator, _, _ = str(formula_in(keys, "fixed").response).partition("@")
    return Work(
        call=Pending(_table_from_microdata(estimator, inputs, keys, table), call),
        outcome=str(keys["y"]),
        direct_options=_shared_with_direct(keys) | {"indicators": [indicator]},
        adjust=adjust,
    )


def ready_table(inputs: Inputs, keys: Mapping[str, object]) -> pd.DataFrame:
    """The area table that `combined_data` names, or several of them joined."""
    files, domains = keys["combined_data"], names_in(keys.get("domains"))
    if isinstance(files, list) and len(files) > 1 and not domains:
        raise OptionError("[model] needs domains, the column of labels that joins combined_data.")
    # A group's label keeps its spelling, unless a formula may want it as a number.
    formulas = " ".join(names_in([keys.get("fixed"), keys.get("smooth_variances")]))
    labels = [*domains, *(x for x in _group_columns(inputs) if x not in formulas)]
    table, *others = (
        inputs.table("[model] combined_data", file, labels)
        for file in (files if isinstance(files, list) and files else [files])
    )
    for other in others:
        table = sae.combine_data(table, domains or "", other)
    return table


def _group_columns(inputs: Inputs) -> list[str]:
    """Those by which an area model is reported or benchmarked."""
    config = inputs.config
    names = names_in(
        [config.model.get("aggregate_to"), config.benchmark and config.benchmark.level]
    )
    return [name for name in dict.fromkeys(names) if name != EVERYONE]


def is_spatial(estimator: Estimator, keys: Mapping[str, object]) -> bool:
    """Whether the model needs the areas' neighbours."""
    matrix = estimator.parameters.get("cor_matrix")
    is_required = matrix is not None and matrix.default is matrix.empty
    is_correlated = str(keys.get("correlation")).lower() in ("spatial", "bym2")
    return is_required or "cor_matrix" in keys or is_correlated


def _table_from_microdata(
    estimator: Estimator, inputs: Inputs, keys: Mapping[str, object], ready: pd.DataFrame | None
) -> TableBuilder:
    formula, takes_direct = formula_in(keys, "fixed"), "direct" in estimator.parameters
    if ready is not None:
        warn_unused(
            keys, ["pop_counts"], phrase("the covariates are from combined_data, not the census")
        )
    # A regression sees the survey's design only through the variances of its direct estimates.
    section = inputs.survey_section
    unused = [phrase("strata and PSUs")] if section.strata or section.psu else []
    unused += [phrase("replicate weights")] if section.replicate_weights else []
    if not takes_direct and "vardir" not in keys and unused:
        message = phrase(
            f"The precision of {estimator.name!s} cannot use [survey]'s {' or '.join(unused)}; only the "
            "direct estimates beside it do."
        )
        if "weighting" in estimator.parameters:
            message += phrase(f' vardir = "Var_{formula.response!s}" would bring them in.')
        warn(message)
    if ready is not None:
        return GivenCovariates(ready, names_in(keys.get("domains")), takes_direct)
    means = CensusMeans(
        na_rm=keys.get("na_rm", False),
        pop_weights=keys.get("pop_weights"),
        pop_counts=keys.get("pop_counts"),
        groups=_group_columns(inputs),
    )
    of_variances = None
    if isinstance(text := keys.get("smooth_variances"), str):
        of_variances = parse_formula(text, response=False)
    return CensusCovariates(formula, means, takes_direct, of_variances)


WIRING: dict[InputKind, Callable[[Estimator, Inputs, dict[str, object]], Work]] = {
    "survey_and_census": _survey_and_census,
    "survey_and_means": _survey_and_means,
    "survey": _survey_alone,
    "survey_and_sizes": _survey_and_sizes,
    "sizes": _sizes_alone,
    "outcome_and_census": _outcome_and_census,
    "direct_and_synthetic": _direct_and_synthetic,
    "area_table": _area_level,
    "area_panel": _area_level,
}


def work_of(inputs: Inputs) -> Work:
    """Load what [model] names, and check its call."""
    estimator = estimator_of(inputs.config.model)
    if inputs.config.benchmark and not estimator.takes_benchmark:
        able = " and ".join(names_where(lambda x: x.takes_benchmark))
        raise OptionError(f"[benchmark] goes with {able}, not with {estimator.name}.")
    return WIRING[estimator.inputs](estimator, inputs, model_keys(inputs))

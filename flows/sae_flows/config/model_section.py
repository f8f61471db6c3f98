"""From a config's [model] to a job of sae_core: one entry for each kind."""

import inspect
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

import sae_core as sae
from sae_core.data.columns import column_list, numbers
from sae_core.errors import OptionError, listing, suggestion, warn
from sae_core.formulas.terms import parse_formula
from sae_core.jobs import Job, job_of
from sae_core.options import named, warn_unused
from sae_core.results import Result
from sae_flows.config.area_table import AreaTable, FromCensus, proximity_of
from sae_flows.config.inputs import FUNCTION, Inputs

DESIGN = ("weights", "strata", "psu", "fpc", "lonely_psu")
TABLES = ("meanxpop", "popnsize", "domsize", "population")
R_SPELLINGS = {
    "MSE": "mse",
    "HT": "ht",
    "X_calib": "x_calib",
    "corMatrix": "cor_matrix",
    "Ci": "error_variances",
}


@dataclass
class Work:
    """A job, and what the flow does beside it.

    `outcome` is the survey column for direct estimates; `finish` turns the job's result, and those
    direct estimates, into the model's result.
    """

    job: Job
    keys: dict[str, Any]
    outcome: str | None = None
    finish: Callable[[Result, list[Result]], Result] = lambda result, direct: result
    adjust: Callable[[Result], Result] | None = None
    direct: list[Result] = field(default_factory=list)


def arguments_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """A function's parameters by name."""
    return dict(inspect.signature(function).parameters)


def _checked(
    function: Any, keys: dict[str, Any], supplied: Collection[str], more: Collection[str] = ()
) -> None:
    parameters = {k: v for k, v in arguments_of(function).items() if k not in supplied}
    problems = [
        f"[model] {key} comes from another section: take it out."
        if key in supplied
        else f"[model] unknown key {key!r} for {function.__name__}."
        + suggestion(R_SPELLINGS.get(key, key), [*parameters, *more])
        for key in keys
        if key not in parameters and key not in more
    ]
    if absent := [k for k, v in parameters.items() if v.default is v.empty and k not in keys]:
        problems.append(f"[model] {function.__name__} needs {listing(absent)}.")
    if problems:
        raise OptionError("\n".join(problems))


def _job(
    function: Any, inputs: Inputs, keys: dict[str, Any], supplied: dict[str, Any], **defaults: Any
) -> Job:
    """`supplied` come from other sections; `defaults` do too, but [model] may replace them."""
    known = arguments_of(function)
    defaults = {k: v for k, v in (defaults | {"seed": inputs.config.seed}).items() if k in known}
    _checked(function, defaults | keys, supplied)
    return job_of(function, defaults | keys | supplied)


def _survey(inputs: Inputs) -> dict[str, Any]:
    return {"smp_data": inputs.survey, "smp_domains": inputs.section("survey").domain}


def _census(inputs: Inputs) -> dict[str, Any]:
    return {"pop_data": inputs.census, "pop_domains": inputs.section("census").domain}


def design_of(inputs: Inputs) -> dict[str, Any]:
    """The survey's design, as arguments of `direct`."""
    return {name: getattr(inputs.section("survey"), name) for name in DESIGN}


def _response(formula: Any) -> str | None:
    return parse_formula(formula, response=True).response


def benchmark_keys(inputs: Inputs) -> dict[str, Any]:
    """[benchmark], as arguments of `ebp`."""
    section = inputs.config.benchmark
    if section is None:
        return {}
    if (section.indicators is None) == (section.targets is None) or section.share:
        raise OptionError(
            "[benchmark] needs indicators, for the survey's targets, or else targets; and no share."
        )
    targets: Any = section.indicators or section.targets
    if isinstance(targets, str) or (isinstance(targets, dict) and "path" in targets):
        targets = inputs.table("[benchmark] targets", targets, section.level)
    keys = {
        "benchmark": targets,
        "benchmark_level": section.level,
        "benchmark_type": section.type or "ratio",
    }
    return keys | ({"benchmark_weights": section.weights} if section.weights else {})


def _checking_design(inputs: Inputs) -> dict[str, Any]:
    """The survey's design, as arguments of a unit-level model."""
    section = inputs.section("survey")
    return {"design_weights": section.weights, "strata": section.strata, "psu": section.psu}


def _unit_level(function: Any, inputs: Inputs, keys: dict[str, Any]) -> Work:
    supplied, defaults = _survey(inputs) | _census(inputs), _checking_design(inputs)
    if function is sae.ebp:
        supplied |= benchmark_keys(inputs)
    if inputs.national_model and "unmatched_domains" in arguments_of(function):
        keys = keys | {"unmatched_domains": "fit"}
    return Work(_job(function, inputs, keys, supplied, **defaults), keys, _response(keys["fixed"]))


def _eblup(function: Any, inputs: Inputs, keys: dict[str, Any]) -> Work:
    supplied = {"data": inputs.survey, "dom": inputs.section("survey").domain}
    supplied |= {} if "meanxpop" in keys else _census(inputs)
    job = _job(function, inputs, keys, supplied, **_checking_design(inputs))
    return Work(
        job,
        keys | {"indicators": ["Mean"], "na_rm": True},
        _response(keys["formula"]),
    )


def _direct(function: Any, inputs: Inputs, keys: dict[str, Any]) -> Work:
    variance = {"var": True, "var_type": inputs.section("survey").var_type}
    if keys.get("ht") or "boot_type" in keys:
        del variance["var_type"]
        warn_unused(
            inputs.section("survey").model_fields_set, ["var_type"], "[model] has ht or boot_type"
        )
    return Work(
        _job(function, inputs, keys, _survey(inputs), **design_of(inputs), **variance), keys
    )


def _with_sizes(function: Any, inputs: Inputs, keys: dict[str, Any]) -> Work:
    """Estimators that take domain sizes, from a table or else from the census."""
    sizes, supplied, defaults = "population", {}, {}
    if function is sae.horvitz_thompson:
        sizes = "domsize"
        warn_unused(
            inputs.section("survey").model_fields_set,
            ["var_type"],
            "horvitz_thompson has its own variance",
        )
        defaults = design_of(inputs) | {"sweight": inputs.section("survey").weights}
        supplied = {"data": inputs.survey, "dom": inputs.section("survey").domain}
    if sizes in keys or inputs.config.census is None:
        return Work(_job(function, inputs, keys, supplied, **defaults), keys)

    def job(table: pd.DataFrame) -> Job:
        return _job(function, inputs, keys, supplied | {sizes: table}, **defaults)

    job(pd.DataFrame())
    return Work(FromCensus(inputs, job, na_rm=keys.get("na_rm", False)), keys)


def _indirect(function: Any, inputs: Inputs, keys: dict[str, Any]) -> Work:
    optional = function is sae.reallocate_weights and inputs.config.census is None
    supplied = _survey(inputs) | ({} if optional else _census(inputs))
    job = _job(function, inputs, keys, supplied, **design_of(inputs))
    return Work(
        job,
        keys | {"add_totals": function is not sae.reallocate_weights and "indicators" not in keys},
        keys["y"],
    )


def _composite(function: Any, inputs: Inputs, keys: dict[str, Any]) -> Work:
    """[model] has the rule, and the arguments of its synthetic part."""
    own = {name: keys[name] for name in ("rule", "delta", "weight") if name in keys}
    _checked(sae.synthetic, keys, [*_survey(inputs), *_census(inputs)], ("rule", "delta", "weight"))
    work = _indirect(sae.synthetic, inputs, {k: v for k, v in keys.items() if k not in own})
    work.finish = lambda result, direct: sae.composite(direct[0], result, **own)
    return work


def _area_level(function: Any, inputs: Inputs, keys: dict[str, Any]) -> Work:
    """From a ready table, from two to be combined, or, with the key `y`, from the microdata."""
    micro = (
        ("y", "threshold", "na_rm", "pop_weights", "pop_counts")
        if "y" in keys and function is not sae.fh_spacetime
        else ()
    )
    own = {k: v for k, v in keys.items() if k not in micro}
    if "combined_data" in own:
        paths = (
            own["combined_data"]
            if isinstance(own["combined_data"], list)
            else [own["combined_data"]]
        )
        tables = [inputs.table("[model] combined_data", x, own.get("domains")) for x in paths]
        own["combined_data"] = tables[0]
        for table in tables[1:]:
            own["combined_data"] = sae.combine_data(
                own["combined_data"], own.get("domains", ""), table
            )
    elif not micro:
        raise OptionError(
            "[model] needs combined_data, the area table; or y, to build it from the microdata."
        )
    if (
        micro
        and keys.get("pop_weights")
        and "combined_data" not in own
        and own.get("population") == "n_population"
    ):
        own["population"] = "n_persons"
        warn(
            "[model] population: n_persons stands in for n_population, since the counts are of persons."
        )
    stand_ins = dict.fromkeys(
        ["combined_data", *(["cor_matrix"] if inputs.config.boundaries else [])]
    )
    _checked(
        function,
        {k: None for k in stand_ins if k in arguments_of(function)} | own,
        ["direct"],
        ["y"],
    )

    def job(found: dict[str, Any]) -> Job:
        given = own | found
        if (
            "cor_matrix" in own
            or function is sae.fh_spacetime
            or str(own.get("correlation")).lower() == "spatial"
        ):
            given["cor_matrix"] = proximity_of(inputs, own.get("cor_matrix"), given)
        return _job(function, inputs, given, {})

    direct: list[Result] = []
    table = (
        AreaTable(inputs, job, keys, own.get("combined_data"), direct, function is sae.fh)
        if micro
        else None
    )
    if micro and "combined_data" in own:
        warn_unused(keys, ["pop_counts"], "the covariates are from combined_data, not the census")
    if micro and function is not sae.fh and "vardir" not in own:
        _warn_of_lost_design(inputs, function, keys)
    work = Work(table or job({}), keys, keys.get("y"), direct=direct)
    if micro:
        work.keys = keys | {"indicators": [str(_response(keys["fixed"])).partition("@")[0]]}
    if function is sae.fh and inputs.config.benchmark:
        work.adjust = lambda result: _benchmarked(result, inputs.section("benchmark"))
    return work


def _warn_of_lost_design(inputs: Inputs, function: Any, keys: dict[str, Any]) -> None:
    """A regression sees the survey's design only through the variances of its direct estimates."""
    section = inputs.section("survey")
    if section.strata or section.psu:
        advice = f' vardir = "Var_{_response(keys["fixed"])}" would bring them in.'
        warn(
            f"The precision of {function.__name__} cannot use [survey]'s strata and PSUs; only the "
            f"direct estimates beside it do.{advice * (function is sae.regression_synthetic)}"
        )


def _benchmarked(result: Result, section: Any) -> Result:
    # Shares count whom the estimates count.
    share = section.share or "n_population"
    if share == "n_population" and "n_persons" in result.areas.table:
        share = "n_persons"
        if section.share:
            warn(
                "[benchmark] share: n_persons stands in for n_population, since the estimates count persons."
            )
    if not isinstance(section.targets, float) or section.level or share not in result.areas.table:
        raise OptionError(
            "[benchmark] for fh needs targets, one number; and share, a column of the areas."
        )
    warn_unused(
        section.model_fields_set,
        ["indicators", "weights"],
        "[benchmark] for fh takes its target as given",
    )
    sizes = numbers(result.areas.table, share)
    return sae.benchmark(
        result,
        section.targets,
        pd.Series(sizes / sizes.sum(), result.estimates.index),
        section.type or "raking",
    )


KINDS: dict[str, Callable[[Any, Inputs, dict[str, Any]], Work]] = {
    **dict.fromkeys(("ebp", "ell", "m_quantile"), _unit_level),
    **{"eblup_bhf": _eblup, "direct": _direct, "composite": _composite},
    **dict.fromkeys(("horvitz_thompson", "broad_area_ratio_from_rate"), _with_sizes),
    **dict.fromkeys(("synthetic", "broad_area_ratio", "reallocate_weights"), _indirect),
    **dict.fromkeys(("fh", "fh_spacetime", "regression_synthetic"), _area_level),
    **dict.fromkeys(("poisson_regression", "logistic_regression"), _area_level),
}


def kind_of(model: dict[str, Any]) -> str:
    """The model's kind; ebp unless it says otherwise."""
    return named("[model] kind", model.get("kind", "ebp"), *KINDS)


def model_keys(inputs: Inputs) -> dict[str, Any]:
    """[model] without its kind, and with the functions and tables that it names loaded."""
    config = inputs.config
    kind = kind_of(config.model)
    keys = {k: v for k, v in config.model.items() if k != "kind"}
    if isinstance(keys.get("threshold"), str) and FUNCTION.fullmatch(keys["threshold"]):
        keys["threshold"] = inputs.function("[model] threshold", keys["threshold"])
    if isinstance(custom := keys.get("custom_indicator"), dict):
        keys["custom_indicator"] = {
            k: inputs.function(f"[model] custom_indicator {k}", v) for k, v in custom.items()
        }
    for name in TABLES if KINDS[kind] is not _area_level else ():
        if isinstance(value := keys.get(name), str) or (
            isinstance(value, dict) and "path" in value
        ):
            keys[name] = inputs.table(
                f"[model] {name}", value, config.survey and column_list(config.survey.domain)
            )
    return keys


def work_of(inputs: Inputs) -> Work:
    """Load what [model] names, and set its job up."""
    kind = kind_of(inputs.config.model)
    if inputs.config.benchmark and kind not in ("ebp", "fh"):
        raise OptionError(f"[benchmark] goes with ebp and fh, not with {kind}.")
    return KINDS[kind](getattr(sae, kind), inputs, model_keys(inputs))

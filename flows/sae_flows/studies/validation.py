"""`sae select` and `sae validate`: studies of a config's data, on its cluster."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

import sae_core as sae
from sae_core.data.columns import column_list, numbers
from sae_core.diagnostics.area_selection import AreaSelection, select_areas
from sae_core.errors import OptionError, listing, recording, warn
from sae_core.files.whole_table import read_whole
from sae_core.formulas.terms import parse_formula
from sae_core.parallel import using
from sae_core.report.html import render, shown
from sae_core.report.selecting import in_words
from sae_flows.config.area_table import AreaTable
from sae_flows.config.inputs import Inputs
from sae_flows.config.loading import configured
from sae_flows.config.model_section import benchmark_keys, kind_of, model_keys, work_of
from sae_flows.config.schema import Validation
from sae_flows.monitoring.terminal import Tracker
from sae_flows.stages import estimation
from sae_flows.stages.runner import session_for
from sae_flows.stages.state import Run
from sae_flows.storage import filesystem

FOR_SELECTION = (
    "transformation",
    "interval",
    "lambda_method",
    "na_rm",
    "unmatched_domains",
    "pop_counts",
    "pop_weights",
)
# These have arguments of their own in `validate`; and the MSE is what it judges, so it is always on.
NOT_FOR_VALIDATION = ("kind", "fixed", "threshold", "mse", "indicators")
JUDGED = ("Mean", "Head_Count", "Poverty_Gap")
FOR_SAMPLES = ("outcome", "strata", "psu")
METHODS = {
    "model": "Populations were drawn from the fitted model, so this tests the method, not whether the model is true.",
    "sample": "Surveys were drawn again and again from the census, whose outcome is known.",
    "leave_out": "Areas were left out of the fit in turn, and their predictions compared with their own survey rows.",
}
FIGURES = {
    "bias": "Bias",
    "rmse": "RMSE",
    "mse_ratio": "Reported / true MSE",
    "coverage": "Coverage",
    "coverage_logit": "Coverage, logit",
    "coverage_student": "Coverage, t",
}


def select(path: Path, workers: int | None, **options: Any) -> Any:
    """Choose among the terms of the config's formula."""
    config = configured(path, None, workers)
    inputs, tracker, kind = Inputs(config), Tracker(), kind_of(config.model)
    if kind not in ("ebp", "ell", "m_quantile", "fh") or "fixed" not in config.model:
        raise OptionError(
            "sae select needs a [model] of the kind ebp, ell, m_quantile or fh, whose fixed lists "
            "the candidates."
        )
    if config.regions and config.regions.model == "regional":
        warn(
            "sae select chooses one formula, from the whole survey; [regions] fits it in each region."
        )
    with session_for(config, tracker) as session, using(session.mapper()):
        try:
            return (_select_areas if kind == "fh" else _select_units)(inputs, **options)
        finally:
            tracker.end_progress()


def _select_units(inputs: Inputs, **options: Any) -> Any:
    config, survey = inputs.config, inputs.section("survey")
    model = config.model
    options |= {"transformation": "box.cox" if kind_of(model) == "ebp" else "log"}
    options |= {name: model[name] for name in FOR_SELECTION if name in model}
    files: Any = inputs.census
    return sae.select_model(
        model["fixed"],
        files,
        inputs.section("census").domain,
        inputs.survey,
        survey.domain,
        weights=model.get("weights", survey.weights),
        cluster=model.get("psu", survey.psu),
        seed=model.get("seed", config.seed),
        **options,
    )


def _select_areas(
    inputs: Inputs, area_means: bool = False, subarea_means: str | None = None, **limits: float
) -> AreaSelection:
    if area_means or subarea_means:
        warn(
            "--area-means and --subarea-means are not used: all covariates of fh are those of areas."
        )
    run = _fitted(inputs)
    job = run.work.job
    shares = job.shares if isinstance(job, AreaTable) else {}
    candidates = parse_formula(inputs.config.model["fixed"])
    return select_areas(
        job.result(), candidates, shares, **{"vif_limit": 3, "p_limit": 0.05} | limits
    )


def _fitted(inputs: Inputs) -> Run:
    run = Run(inputs.config, inputs)
    for stage in (estimation.ingest, estimation.aggregate, estimation.fit):
        stage(run)
    return run


def _warn_of_unused(section: Validation, names: Iterable[str], reason: str) -> None:
    if given := [name for name in names if name in section.model_fields_set]:
        warn(f"[validation] {listing(given)} is not used: {reason}.")


def _area_level(inputs: Inputs, section: Validation) -> pd.DataFrame:
    unused = ("estimators", "indicators", *FOR_SAMPLES, "psus", "households")
    _warn_of_unused(section, unused, "fh is judged alone, under its own model")
    work = _fitted(inputs).work
    result = work.job.result()
    if work.adjust is not None and inputs.section("benchmark").type != "MSE_adj":
        result = work.adjust(result)
    elif work.adjust is not None:
        raise OptionError("sae validate cannot judge a [benchmark] of the type MSE_adj.")
    seed = inputs.config.model.get("seed", inputs.config.seed)
    return sae.validate_fh(result, section.replicates or 1000, section.errors, seed)


def _unit_level(inputs: Inputs, section: Validation) -> pd.DataFrame:
    config = inputs.config
    keys = model_keys(inputs) | benchmark_keys(inputs)
    if config.survey and config.census:
        work_of(inputs)
    arguments: dict[str, Any] = section.model_dump(exclude_none=True, exclude={"outcome"})
    arguments.setdefault("indicators", [*JUDGED, *column_list(keys.get("indicators"))])
    arguments["seed"] = keys.get("seed", config.seed)
    if survey := config.survey:
        arguments |= {"smp_data": inputs.survey, "smp_domains": survey.domain}
        arguments |= {
            "weights": keys.get("design_weights", survey.weights),
            "var_type": survey.var_type,
        }
        if section.design != "sample":
            _warn_of_unused(section, FOR_SAMPLES, "it is for the design 'sample'")
            arguments |= {
                name: keys.get(name, getattr(survey, name)) for name in ("strata", "psu", "fpc")
            }
        # A simulated survey may have a lone PSU where the real one has none.
        arguments |= {"lonely_psu": survey.lonely_psu} if survey.lonely_psu != "fail" else {}
    if config.census and section.design != "leave_out":
        census = read_whole(
            config.resolve(config.census.path),
            config.census.options,
            text=column_list(config.census.domain),
        )
        if section.outcome and section.design == "sample":
            census = census.assign(
                **{str(parse_formula(keys["fixed"]).response): numbers(census, section.outcome)}
            )
        arguments |= {"pop_data": census, "pop_domains": config.census.domain}
    model = {name: value for name, value in keys.items() if name not in NOT_FOR_VALIDATION}
    return sae.validate(keys["fixed"], threshold=keys.get("threshold"), model=model, **arguments)


def validate(
    path: Path, output: str | None, workers: int | None
) -> tuple[pd.DataFrame, list[str], str]:
    """Run the config's [validation]; write validation.csv and validation.html to its output folder."""
    config = configured(path, output, workers)
    inputs = Inputs(config)
    section = config.validation
    tracker = Tracker()
    kind = kind_of(config.model)
    if (kind, section.design) != ("fh", "model") and (kind != "ebp" or "fixed" not in config.model):
        raise OptionError(
            "sae validate needs an ebp [model], which sets the other estimators up too; or fh, with design 'model'."
        )
    if config.regions and (config.regions.model == "regional" or config.regions.overrides):
        raise OptionError(
            "sae validate judges one model for the whole country, so it cannot follow a [regions] "
            "section with a model per region, or with overrides. Validate a config of one region."
        )
    with session_for(config, tracker) as session, using(session.mapper()), recording() as warnings:
        try:
            table = (_unit_level if kind == "ebp" else _area_level)(inputs, section)
        finally:
            tracker.end_progress()
        several_levels = table["level"].nunique() > 1
        tables = {
            in_words(str(indicator)): [[None, *FIGURES.values()]]
            + [
                [
                    f"{row['estimator']}, {row['domains']}" + f" ({row['level']})" * several_levels,
                    *(
                        f"{shown(row[x])} ± {row[x + '_se']:.2g}" if pd.notna(row[x]) else ""
                        for x in FIGURES
                    ),
                ]
                for row in rows.to_dict("records")
            ]
            for indicator, rows in table.groupby("indicator", sort=False)
        }
        page = render(
            "validation.html",
            name=config.name,
            method=METHODS[section.design],
            tables=tables,
            warnings=warnings,
        )
        for name, text in (
            ("validation.csv", table.to_csv(index=False)),
            ("validation.html", page),
        ):
            with filesystem.writer(f"{config.output_path}/{name}", private=False) as stream:
                stream.write(text.encode())
    return table, warnings, config.output_path

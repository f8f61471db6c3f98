"""`sae validate`: a simulation study of a config's model, on its cluster."""

import math
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

import sae_core as sae
from sae_core.data.columns import numbers
from sae_core.diagnostics.study_spec import WITHOUT_CENSUS
from sae_core.diagnostics.validation import is_unit_level_model
from sae_core.errors import OptionError, listing, recording, warn
from sae_core.files.paths import without_secrets
from sae_core.parallel import using
from sae_core.registry import names_where
from sae_core.report.html import render, shown
from sae_core.report.wording import in_words
from sae_flows.config.benchmark_section import benchmark_keys
from sae_flows.config.inputs import Inputs
from sae_flows.config.loading import configured
from sae_flows.config.model_section import call_with, estimator_of, formula_in, model_keys, names_in
from sae_flows.config.schema import Config, Validation
from sae_flows.config.wiring import work_of
from sae_flows.monitoring.terminal import Tracker
from sae_flows.stages import estimation
from sae_flows.stages.runner import session_for
from sae_flows.storage import filesystem
from sae_flows.storage.swap import touching

# These have arguments of their own in `validate`; and the MSE is what it judges, so it is always on.
NOT_FOR_VALIDATION = ("kind", "fixed", "threshold", "mse", "indicators")
JUDGED = ("Mean", "Head_Count", "Poverty_Gap")
FOR_SAMPLES = ("outcome", "strata", "psu")
MOST_DECIMALS = 6
METHODS = {
    "model": "Populations were drawn from a fitted nested error or Fay-Herriot model, so "
    "this tests the method, not whether the model is true.",
    "sample": "Surveys were drawn again and again from the census, whose outcome is known.",
    "leave_out": "Areas were left out of the fit in turn, and their predictions compared with their own survey rows.",
    "survey": "The survey's large areas served as the population, without their weights. "
    "Smaller surveys were drawn from it again and again, so this tests the model on real incomes.",
}
FIGURES = {
    "bias": "Bias",
    "rmse": "RMSE",
    "mse_ratio": "Reported / true MSE",
    "coverage": "Coverage",
    "coverage_logit": "Coverage, logit",
    "coverage_student": "Coverage, t",
    "interval_score": "Interval score",
}


def _warn_of_unused(section: Validation, names: Iterable[str], reason: str) -> None:
    if given := [name for name in names if name in section.model_fields_set]:
        warn(f"[validation] {listing(given)} is not used: {reason}.")


def _area_level(inputs: Inputs, section: Validation) -> pd.DataFrame:
    config = inputs.config
    unused = ("estimators", "indicators", *FOR_SAMPLES, "psus", "households")
    name = estimator_of(config.model).name
    _warn_of_unused(section, unused, f"{name} is judged alone, under its own model")
    if config.benchmark and config.benchmark.type == "MSE_adj":
        raise OptionError("sae validate cannot judge a [benchmark] of the type MSE_adj.")
    run = estimation.estimate(inputs, through="fit")
    result = run.call.result()
    arguments = {
        "result": run.work.adjust(result) if run.work.adjust else result,
        "errors": section.errors,
        "seed": config.model.get("seed", config.seed),
    }
    if section.replicates:
        arguments["replicates"] = section.replicates
    return call_with(sae.validate_fh, arguments)


def _unit_level(inputs: Inputs, section: Validation) -> pd.DataFrame:
    config = inputs.config
    keys = model_keys(inputs) | benchmark_keys(inputs)
    if config.survey and config.census:
        # A key that a run would refuse is refused here too.
        work_of(inputs)
    arguments: dict[str, object] = {
        "fixed": keys["fixed"],
        "kind": estimator_of(config.model).name,
        "threshold": keys.get("threshold"),
        "indicators": [*JUDGED, *names_in(keys.get("indicators"))],
        "seed": keys.get("seed", config.seed),
        "model": {name: value for name, value in keys.items() if name not in NOT_FOR_VALIDATION},
        **section.model_dump(exclude_none=True, exclude={"outcome"}),
    }
    if survey := config.survey:
        arguments |= {
            "smp_data": inputs.survey,
            "smp_domains": survey.domain,
            "weights": keys.get("design_weights", survey.weights),
            "var_type": survey.var_type,
        }
        if section.design != "sample":
            _warn_of_unused(section, FOR_SAMPLES, "it is for the design 'sample'")
            arguments |= {
                name: keys.get(name, getattr(survey, name)) for name in ("strata", "psu", "fpc")
            }
        # A simulated survey may have a lone PSU where the real one has none.
        if survey.lonely_psu != "fail":
            arguments["lonely_psu"] = survey.lonely_psu
    if config.census and section.design == "survey":
        # The model's levels may call the domains by the census's name for them.
        arguments["pop_domains"] = config.census.domain
    if config.census and section.design not in WITHOUT_CENSUS:
        census = inputs.whole_census()
        if section.outcome and section.design == "sample":
            response = str(formula_in(keys, "fixed").response)
            census = census.assign(**{response: numbers(census, section.outcome)})
        arguments |= {"pop_data": census, "pop_domains": config.census.domain}
    return call_with(sae.validate, arguments)


def _refuse_what_cannot_be_judged(config: Config) -> None:
    estimator = estimator_of(config.model)
    is_unit_level = is_unit_level_model(estimator) and "fixed" in config.model
    if not (is_unit_level or (estimator.is_area_model and config.validation.design == "model")):
        raise OptionError(
            f"sae validate needs a unit-level [model] ({', '.join(names_where(is_unit_level_model))}), "
            "which sets the other estimators up too; or "
            f"{', '.join(names_where(lambda x: x.is_area_model))}, with design 'model'."
        )
    if config.regions and (config.regions.model == "regional" or config.regions.overrides):
        raise OptionError(
            "sae validate judges one model for the whole country, so it cannot follow a [regions] "
            "section with a model per region, or with overrides. Validate a config of one region."
        )


def _with_error(value: float, error: float) -> str:
    """Both to the error's second digit, since the simulation does not know any further one."""
    if not 0 < error < math.inf:
        return shown(value) if pd.notna(value) else ""
    decimals = min(max(1 - math.floor(math.log10(error)), 0), MOST_DECIMALS)
    return f"{value:,.{decimals}f} ± {error:,.{decimals}f}".replace(" ", "\N{NO-BREAK SPACE}")


def _page(config: Config, table: pd.DataFrame, warnings: list[str]) -> str:
    """A table for each indicator, with a row for each estimator and kind of domain."""
    has_levels = table["level"].nunique() > 1
    tables = {}
    for indicator, rows in table.groupby("indicator", sort=False):
        lines: list[list[str | None]] = [[None, *FIGURES.values()]]
        for row in rows.to_dict("records"):
            title = f"{row['estimator']}, {row['domains']}"
            if has_levels:
                title += f" ({row['level']})"
            figures = [_with_error(row[name], row[f"{name}_se"]) for name in FIGURES]
            lines.append([title, *figures])
        tables[in_words(str(indicator))] = lines
    method = METHODS[config.validation.design]
    return render(
        "validation.html", name=config.name, method=method, tables=tables, warnings=warnings
    )


def _refuse_foreign_files(folder: str) -> None:
    """No manifest lists a validation's files, so they are known by how they start."""
    signs = {
        "validation.csv": (b"estimator", b"indicator"),
        "validation.html": (b"<title>Validation of ",),
    }
    for name, words in signs.items():
        if filesystem.exists(f"{folder}/{name}"):
            with filesystem.reader(f"{folder}/{name}") as stream:
                start = stream.read(2000)
            if not all(word in start for word in words):
                raise OptionError(
                    f"{without_secrets(folder)} has a {name} that is not Saeflow's. Move it away, or "
                    "choose another output."
                )


def validate(
    path: Path, output: str | None, workers: int | None
) -> tuple[pd.DataFrame, list[str], str]:
    """Run the config's [validation]; write validation.csv and validation.html to its output folder."""
    config = configured(path, output, workers)
    _refuse_what_cannot_be_judged(config)
    study = _area_level if estimator_of(config.model).is_area_model else _unit_level
    _refuse_foreign_files(config.output_path)
    tracker = Tracker()
    with session_for(config, tracker) as session, using(session.mapper()), recording() as warnings:
        try:
            table = study(Inputs(config), config.validation)
        finally:
            tracker.end_progress()
        files = {
            "validation.csv": table.to_csv(index=False),
            "validation.html": _page(config, table, warnings),
        }
        for name, text in files.items():
            with (
                touching(config.output_path, name),
                filesystem.writer(f"{config.output_path}/{name}", private=False) as stream,
            ):
                stream.write(text.encode())
    return table, warnings, config.output_path

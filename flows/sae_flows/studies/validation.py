"""`sae validate`: a simulation study of a config's model, on its cluster."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

import sae_core as sae
from sae_core.diagnostics.study_options import WITHOUT_REPLICATES
from sae_core.diagnostics.study_spec import WITHOUT_CENSUS
from sae_core.diagnostics.validation import is_unit_level_model, usual_indicators
from sae_core.errors import OptionError, listing, recording, warn
from sae_core.files.paths import without_secrets
from sae_core.parallel import using
from sae_core.registry import names_where
from sae_flows.config.benchmark_section import benchmark_keys
from sae_flows.config.inputs import Inputs
from sae_flows.config.loading import configured
from sae_flows.config.model_section import call_with, estimator_of, model_keys, names_in
from sae_flows.config.schema import Config, Validation
from sae_flows.config.wiring import work_of
from sae_flows.monitoring.terminal import Tracker
from sae_flows.stages import estimation
from sae_flows.stages.runner import session_for
from sae_flows.storage import filesystem
from sae_flows.storage.swap import touching
from sae_flows.studies.census_source import StudyFiles
from sae_flows.studies.validation_page import validation_page

# These have arguments of their own in `validate`; and the MSE is what it judges, so it is always on.
NOT_FOR_VALIDATION = ("kind", "fixed", "threshold", "mse", "indicators")
FOR_SAMPLES = ("outcome", "strata", "psu")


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
    estimator = estimator_of(config.model)
    keys = model_keys(inputs) | benchmark_keys(inputs)
    if config.survey and config.census:
        # A key that a run would refuse is refused here too.
        work_of(inputs)
    arguments: dict[str, object] = {
        "fixed": keys["fixed"],
        "kind": estimator.name,
        "threshold": keys.get("threshold"),
        "indicators": [*usual_indicators(estimator), *names_in(keys.get("indicators"))],
        "seed": keys.get("seed", config.seed),
        "model": {name: value for name, value in keys.items() if name not in NOT_FOR_VALIDATION},
        **section.model_dump(exclude_none=True, exclude={"outcome"}),
    }
    if survey := config.survey:
        arguments |= {
            "smp_data": inputs.survey,
            "smp_domains": survey.domain,
            "weights": keys.get("design_weights", survey.weights),
            "var_type": "taylor" if survey.replicate_weights else survey.var_type,
        }
        if survey.replicate_weights:
            warn(WITHOUT_REPLICATES)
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
        stand_in = section.outcome if section.design == "sample" else None
        if stand_in and len(names_in(keys["fixed"])) != 1:
            raise OptionError(
                "[validation] outcome is one column, and [model] has several outcomes. Give the census "
                "a column named as each, by a step of [census] prepare; or validate one formula at a time."
            )
        census = StudyFiles(files=inputs.census, scratch=_scratch(config), stand_in=stand_in)
        arguments |= {"pop_data": census, "pop_domains": config.census.domain}
    return call_with(sae.validate, arguments)


def _scratch(config: Config) -> str:
    """Among what tasks share, which the next session clears if this one is killed."""
    return f"{config.work_path}/shared/validation"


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
            filesystem.remove(_scratch(config))
        files = {
            "validation.csv": table.to_csv(index=False),
            "validation.html": validation_page(config, table, warnings),
        }
        for name, text in files.items():
            with (
                touching(config.output_path, name),
                filesystem.writer(f"{config.output_path}/{name}", private=False) as stream,
            ):
                stream.write(text.encode())
    return table, warnings, config.output_path

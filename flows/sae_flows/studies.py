"""`sae select` and `sae validate`: studies of a config's data, on its cluster."""

from pathlib import Path
from typing import Any

import pandas as pd

import sae_core as sae
from sae_core.data.columns import column_list, numbers
from sae_core.data.formulas import parse_formula
from sae_core.errors import OptionError, recording
from sae_core.parallel import using
from sae_core.report.html import render, shown
from sae_core.report.selecting import in_words
from sae_flows import storage
from sae_flows.config import Validation
from sae_flows.inputs import Inputs
from sae_flows.interface import configured
from sae_flows.kinds import kind_of, work_of
from sae_flows.running import session_for
from sae_flows.stages import estimation
from sae_flows.stages.state import Run
from sae_flows.tracking import Tracker

FOR_SELECTION = ("transformation", "lambda_method", "na_rm", "unmatched_domains")
NOT_FOR_VALIDATION = (
    "fixed",
    "threshold",
    "mse",
    "indicators",
    "aggregate_to",
    "custom_indicator",
    "seed",
    "link",
)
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
    inputs, model, tracker = Inputs(config), config.model, Tracker()
    if kind_of(model) not in ("ebp", "ell", "m_quantile") or "fixed" not in model:
        raise OptionError(
            "sae select needs a unit-level [model], whose fixed lists the candidates."
        )
    survey = inputs.section("survey")
    census = inputs.section("census")
    options |= {"transformation": "box.cox" if kind_of(model) == "ebp" else "log"}
    options |= {name: model[name] for name in FOR_SELECTION if name in model}
    with session_for(config, tracker) as session, using(session.mapper()):
        files: Any = inputs.census
        design = {"weights": survey.weights, "cluster": survey.psu, "seed": config.seed}
        try:
            return sae.select_model(
                model["fixed"],
                files,
                census.domain,
                inputs.survey,
                survey.domain,
                **design,
                **options,
            )
        finally:
            tracker.end_progress()


def _unit_level(inputs: Inputs, section: Validation) -> pd.DataFrame:
    config = inputs.config
    keys = (
        work_of(inputs).keys
        if inputs.config.survey and inputs.config.census
        else inputs.config.model
    )
    arguments: dict[str, Any] = section.model_dump(exclude_none=True, exclude={"outcome"}) | {
        "seed": config.seed
    }
    if config.survey:
        arguments |= {
            "smp_data": inputs.survey,
            "smp_domains": config.survey.domain,
            "weights": config.survey.weights,
        }
        if section.design != "sample":
            arguments |= {"strata": config.survey.strata, "psu": config.survey.psu}
    if config.census and section.design != "leave_out":
        census = sae.read_table(
            config.resolve(config.census.path),
            **config.census.reading,
            text=column_list(config.census.domain),
        )
        if section.outcome:
            census = census.assign(
                **{str(parse_formula(keys["fixed"]).response): numbers(census, section.outcome)}
            )
        arguments |= {"pop_data": census, "pop_domains": config.census.domain}
    model = {
        name: value for name, value in keys.items() if name not in (*NOT_FOR_VALIDATION, "kind")
    }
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
    with session_for(config, tracker) as session, using(session.mapper()), recording() as warnings:
        try:
            if kind == "ebp":
                table = _unit_level(inputs, section)
            else:
                run = Run(config, inputs)
                for stage in (estimation.ingest, estimation.aggregate, estimation.fit):
                    stage(run)
                table = sae.validate_fh(
                    run.work.job.result(), section.replicates or 1000, section.errors, config.seed
                )
        finally:
            tracker.end_progress()
        tables = {
            in_words(str(indicator)): [[None, *FIGURES.values()]]
            + [
                [
                    f"{row['estimator']}, {row['domains']}",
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
            with storage.writer(f"{config.output_path}/{name}", private=False) as stream:
                stream.write(text.encode())
    return table, warnings, config.output_path

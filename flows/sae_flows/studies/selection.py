"""`sae select`: choosing among the terms of a config's formula."""

from collections.abc import Mapping
from pathlib import Path

import sae_core as sae
from sae_core.diagnostics.area_selection import AreaSelection, select_areas
from sae_core.diagnostics.selection_log import Selection, Selections
from sae_core.errors import OptionError, warn
from sae_core.parallel import using
from sae_core.registry import Estimator, names_where
from sae_flows.config.inputs import Inputs
from sae_flows.config.loading import configured
from sae_flows.config.model_section import call_with, estimator_of, formula_in
from sae_flows.monitoring.terminal import Tracker
from sae_flows.stages import estimation
from sae_flows.stages.runner import session_for

# The keys of [model] that shape the data or the scale on which covariates are judged.
FOR_SELECTION = (
    "transformation",
    "interval",
    "lambda_method",
    "na_rm",
    "unmatched_domains",
    "pop_counts",
    "pop_weights",
)
FOR_FAMILIES = ("family", "exposure", "counted")


def _can_select(estimator: Estimator) -> bool:
    return estimator.inputs == "survey_and_census" or estimator.is_area_model


def select(
    path: Path,
    workers: int | None,
    *,
    area_means: bool = False,
    subarea_means: str | None = None,
    **limits: float,
) -> Selection | Selections | AreaSelection:
    """The options are those of `select_model`; `limits` are its `vif_limit` and `p_limit`."""
    config = configured(path, None, workers)
    inputs, tracker, estimator = Inputs(config), Tracker(), estimator_of(config.model)
    if not _can_select(estimator) or "fixed" not in config.model:
        *others, last = names_where(_can_select)
        raise OptionError(
            f"sae select needs a [model] of the kind {', '.join(others)} or {last}, whose fixed "
            "lists the candidates."
        )
    if config.regions and config.regions.model == "regional":
        warn(
            "sae select chooses one formula, from the whole survey; [regions] fits it in each region."
        )
    with session_for(config, tracker) as session, using(session.mapper()):
        try:
            if not estimator.is_area_model:
                options = {"area_means": area_means, "subarea_means": subarea_means, **limits}
                return _select_units(inputs, estimator, options)
            if area_means or subarea_means:
                warn(
                    "--area-means and --subarea-means are not used: all covariates of "
                    f"{estimator.name} are those of areas."
                )
            return _select_areas(inputs, limits)
        finally:
            tracker.end_progress()


def _select_units(
    inputs: Inputs, estimator: Estimator, options: Mapping[str, object]
) -> Selection | Selections:
    model, survey = inputs.config.model, inputs.survey_section
    arguments = {
        "candidates": model["fixed"],
        "pop_data": inputs.census,
        "pop_domains": inputs.census_section.domain,
        "smp_data": inputs.survey,
        "smp_domains": survey.domain,
        "weights": model.get("weights", survey.weights),
        "cluster": model.get("psu", survey.psu),
        "seed": model.get("seed", inputs.config.seed),
    }
    if model.get("replicate_weights", survey.replicate_weights) and not arguments["cluster"]:
        warn(
            "The selection cannot use replicate_weights, so it knows nothing of the survey's PSUs, "
            "and may keep too many terms. Name psu too, if the survey has it."
        )
    # Covariates are judged on the scale on which the estimator itself would use them.
    if estimator.has_families:
        arguments |= {x: model.get(x, estimator.parameters[x].default) for x in FOR_FAMILIES}
    elif (transformation := estimator.parameters.get("transformation")) is not None:
        arguments["transformation"] = transformation.default
    elif estimator.selection_scale:
        arguments["transformation"] = estimator.selection_scale
    arguments |= {name: model[name] for name in FOR_SELECTION if name in model}
    return call_with(sae.select_model, arguments | dict(options))


def _select_areas(inputs: Inputs, limits: dict[str, float]) -> AreaSelection:
    run = estimation.estimate(inputs, through="fit")
    arguments = {
        "full": run.call.result(),
        "candidates": formula_in(inputs.config.model, "fixed"),
        "shares": run.shares,
        "vif_limit": 3,
        "p_limit": 0.05,
    }
    return call_with(select_areas, arguments | limits)

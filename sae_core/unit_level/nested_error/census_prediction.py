"""Predicting the census under a fitted model, and what its households show of that model."""

import numpy as np

from sae_core.arrays import KeyArray
from sae_core.errors import DataError, counted, warn
from sae_core.simulation.plan import Plan
from sae_core.simulation.prediction import Prediction, predict
from sae_core.simulation.scenario import Scenario
from sae_core.unit_level.aggregation import Aggregated
from sae_core.unit_level.ingestion import Ingested

ABSURD_INCOME = 1e25


def predict_census(
    aggregated: Aggregated, plan: Plan, scenario: Scenario, keys: KeyArray
) -> Prediction:
    """Every group's indicators, with a warning where census households lie beyond the model."""
    data = aggregated.data
    surveyed_centres = scenario.centres.at(data.sample_households())
    prediction = predict(aggregated.tasks, plan, scenario, keys, surveyed_centres=surveyed_centres)
    _check_incomes(data, scenario, prediction, plan.draws)
    if data.options.link:
        _check_links(data, prediction)
    return prediction


def _check_incomes(data: Ingested, scenario: Scenario, prediction: Prediction, draws: int) -> None:
    if (np.abs(prediction.values) > ABSURD_INCOME).any():
        raise DataError(
            "The model gives some census households absurd incomes. Look for a covariate in "
            "another unit or a code such as 999; `sae check` compares the two files."
        )
    if far_out := prediction.extremes.far_out:
        warn(
            f"{data.census.source!s}: the model puts {counted(far_out, 'household')} far "
            "outside the survey's range of predictions. Look for a covariate in another unit, "
            "or a code such as 999."
        )
    if (tails := prediction.extremes.tails) is None:
        return
    name, households = scenario.transformation.name, int(data.census.sizes.sum())

    def notable_percent(expected: float) -> float:
        # Less than one household in all the simulated censuses is not worth a warning.
        return 100 * expected / households if expected * draws >= 1 else 0

    if percent := notable_percent(tails.not_positive):
        warn(
            f"{percent:.2g}% of the model's incomes are 0 or below, and are left out of the entropy "
            "and Atkinson indices."
        )
    if percent := notable_percent(tails.below_range):
        warn(
            f"{percent:.2g}% of the model's incomes fall below the range of {name!s}, and take its "
            "lowest value."
        )
    if percent := notable_percent(tails.above_range):
        top = "the survey's largest income" if scenario.transformation.has_parameter else "1"
        warn(
            f"{percent:.2g}% of the model's incomes fall above the range of {name!s}, and take {top}."
        )


def _check_links(data: Ingested, prediction: Prediction) -> None:
    uses = np.bincount(prediction.linked, minlength=data.sample.y.size)
    link = data.options.link
    if twice := int((uses > 1).sum()):
        raise DataError(
            f"{data.census.source}: {link!r} repeats {counted(twice, 'identifier')} of the "
            "survey. Give each household its own."
        )
    if not uses.any():
        raise DataError(f"link: no value of {link!r} is in both files. Check the identifiers.")
    if absent := int((uses == 0).sum()):
        warn(f"The census lacks {counted(absent, 'linked household')}; they serve the fit alone.")

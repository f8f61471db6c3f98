"""The checks of a unit-level model, as far as they apply to the flexible one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sae_core.arrays import FloatArray
from sae_core.errors import counted, phrase, warn
from sae_core.unit_level.aggregation import Aggregated
from sae_core.unit_level.checks.dependence import replicate_note, warn_of_shared_incomes
from sae_core.unit_level.checks.extrapolation import SurveyedRange, warn_of_driving_rows
from sae_core.unit_level.checks.model_checks import Checked, against_survey, causes_in_the_data
from sae_core.unit_level.flexible.chain import Draw, Sampling


def check_flexible(
    aggregated: Aggregated, sampling: Sampling, draws: Sequence[Draw], values: FloatArray
) -> Checked:
    """Warn of what the model cannot mend, and hold its figures against the survey's."""
    data, sample, rows = aggregated.data, aggregated.data.sample, sampling.rows
    warn_of_shared_incomes(sample)
    if rows.cluster_bounds is not None and rows.cluster_bounds.size == rows.area_bounds.size:
        domains_are_psus = set(data.options.survey.psu) == set(data.options.smp_domains)
        if not domains_are_psus:
            warn(
                "Each domain has one PSU, so the survey cannot tell a domain's level from its "
                "cluster's, and the limits rest on the priors. Use larger domains."
            )
    if len(data.measures.entropies) and (unfit := int((sample.y <= 0).sum())):
        warn(
            f"The survey has {counted(unfit, 'income')} of 0 or below. Simulated ones like them are "
            "left out of the entropy and Atkinson indices."
        )
    _warn_of_far_rows(aggregated, sampling, draws)

    def cause() -> str:
        causes = causes_in_the_data(data)
        if causes:
            return phrase(f"Likely cause: {'; or '.join(causes)}.")
        return phrase(
            "The model may lack something that sets these places apart: add covariates such as the "
            "region, or benchmark."
        )

    checked = Checked.of(
        against_survey(aggregated, values, data.poverty_lines()), data.surveyed, cause
    )
    # The note that the MSE cannot use strata and PSUs does not hold for this model.
    return Checked(table=checked.table, alerts=checked.alerts, notes=replicate_note(data.surveyed))


def _warn_of_far_rows(aggregated: Aggregated, sampling: Sampling, draws: Sequence[Draw]) -> None:
    data, regressors = aggregated.data, sampling.regressors
    beta = np.zeros(data.sample.x.shape[1])
    slopes = np.mean([draw.coefficients.covariates for draw in draws], axis=0)
    beta[regressors.varying] = slopes / regressors.units
    # x'beta lacks the constant, so the map to incomes starts from its mean.
    incomes = replace(draws[0].incomes, origin=float(beta[regressors.varying] @ regressors.centres))
    warn_of_driving_rows(
        data.census,
        data.design,
        SurveyedRange.of(data.sample.x, beta),
        incomes.inverse,
        aggregated.groups.fields,
        data.options.census.persons,
    )

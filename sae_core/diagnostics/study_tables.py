"""A validation's survey, read as a run of the same model would read it."""

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.data.columns import (
    Columns,
    as_table,
    column_list,
    complete_rows,
    has_column,
    numbers,
    source_of,
    weights_of,
)
from sae_core.data.labels import Labels, encode
from sae_core.data.survey_design import SurveyDesign
from sae_core.diagnostics.study_spec import StudySpec
from sae_core.errors import counted, warn
from sae_core.formulas.syntax import area_mean_parts
from sae_core.formulas.terms import Formula
from sae_core.trials.trial import COUNTED, DOMAIN, WEIGHT


def labelled(
    data: pd.DataFrame | None,
    argument: str,
    domains: Columns | None,
    used: list[str],
    *,
    na_rm: bool,
) -> pd.DataFrame:
    """The rows that have their domain and the `used` columns, with `DOMAIN`."""
    table = complete_rows(as_table(data, argument), [*column_list(domains), *used], na_rm=na_rm)
    codes, labels = encode(table, column_list(domains))
    return table.assign(**{DOMAIN: np.array(labels.texts, dtype=object)[codes]})


def covariate_columns(formula: Formula) -> list[str]:
    """What a census must have for this formula: for `area_mean`, the columns that it is made from."""
    return [column for name in formula.variables for column in area_mean_parts(name) or [name]]


def complete_survey(spec: StudySpec) -> pd.DataFrame:
    """The survey's rows that have all that the model reads, with `DOMAIN`.

    If surveys are drawn from the census, this one gives only their sizes, and needs only its domains.
    """
    whole, formula = as_table(spec.smp_data, "smp_data"), spec.formula
    used: list[str] = []
    if spec.design != "sample":
        used += [name for name in formula.variables if not area_mean_parts(name)]
        used += [str(formula.response), *spec.exposures, *column_list(spec.weights)]
        # It names a column of the census, which the survey need not have.
        used += [x for x in column_list(spec.model.get("pop_weights")) if has_column(whole, x)]
    return labelled(whole, "smp_data", spec.smp_domains, used, na_rm=spec.model.get("na_rm", False))


def under_census_labels(survey: pd.DataFrame, domains: Labels, spec: StudySpec) -> pd.DataFrame:
    """Estimates and true values are joined by label, so both must spell a domain alike."""
    codes, labels = encode(survey, column_list(spec.smp_domains))
    in_census = domains.locate(labels)[codes]
    if spec.model.get("unmatched_domains") != "drop":
        domains.require(
            labels, "A validation needs each in the census, or unmatched_domains='drop'."
        )
    elif lost := int((in_census < 0).sum()):
        warn(f"{labels.source}: dropped {counted(lost, 'row')} whose domain the census lacks.")
    texts = np.array(domains.texts, dtype=object)
    return survey.assign(**{DOMAIN: texts[in_census]})[in_census >= 0]


def with_weights(survey: pd.DataFrame, spec: StudySpec) -> pd.DataFrame:
    """With `WEIGHT` and `COUNTED`."""
    design = SurveyDesign(weights=spec.weights, persons=spec.model.get("pop_weights"))
    y = numbers(survey, str(spec.formula.response))
    counted_weights = design.counted_weights(survey, y, DOMAIN)
    return survey.assign(**{WEIGHT: weights_of(survey, spec.weights), COUNTED: counted_weights})


def without_weightless(table: pd.DataFrame, weights: FloatArray) -> pd.DataFrame:
    """For a survey that serves as a census, where every row must count."""
    if weightless := int((weights == 0).sum()):
        warn(f"{source_of(table)}: left out {counted(weightless, 'row')} of weight 0.")
    return table[weights > 0]

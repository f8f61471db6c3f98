"""The trial on a validation's real data, from which each replicate's is made."""

from dataclasses import replace

import pandas as pd

from sae_core.data.columns import column_list, numbers
from sae_core.data.survey_design import SurveyDesign
from sae_core.diagnostics.study_options import model_options, within_survey
from sae_core.diagnostics.study_spec import StudySpec
from sae_core.diagnostics.study_tables import census_table, survey_table, with_area_means
from sae_core.diagnostics.survey_population import (
    UNIT,
    UNITS_IN_AREA,
    households_to_draw,
    survey_population,
)
from sae_core.formulas.model_matrix import learn_design
from sae_core.indicators.catalogue import select
from sae_core.indicators.custom import custom_indicators
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import Threshold
from sae_core.trials.trial import DOMAIN, Trial
from sae_core.unit_level.options import PovertyLine


def trial_of(spec: StudySpec) -> Trial:
    """Read both tables, and fix what all replicates share."""
    sampling: dict[str, object] = {"strata": spec.strata, "psu": spec.psu, "fpc": spec.fpc}
    if spec.design == "survey":
        census = survey = _large_areas(spec)
        both_domains = [spec.domains, column_list(spec.pop_domains)]
        spec = replace(spec, model=within_survey(spec.model, census, both_domains))
        # The drawn surveys have a design of their own, which takes a large part of a small area.
        sampling = {"strata": DOMAIN, "psu": UNIT if spec.psu else None, "fpc": UNITS_IN_AREA}
    else:
        census, survey = _tables(spec)
    if spec.design == "sample":
        sampling["strata"] = spec.strata or DOMAIN
    with_outcome = census if spec.design == "sample" else survey
    threshold, measures = _judged(spec, with_outcome)
    return Trial(
        design=learn_design(spec.formula, with_outcome),
        threshold=threshold,
        measures=measures,
        kind=spec.estimator.name,
        model=model_options(spec.model, spec.design, spec.domains),
        sampling=sampling | {"lonely_psu": spec.lonely_psu},
        var_type=spec.var_type,
        census=census,
        survey=survey,
        seed=spec.seed,
    )


def _large_areas(spec: StudySpec) -> pd.DataFrame:
    persons = spec.model.get("pop_weights")
    return survey_population(
        spec.smp_data,
        spec.smp_domains,
        spec.formula,
        SurveyDesign.of(weights=spec.weights, strata=spec.strata, psu=spec.psu, persons=persons),
        households=households_to_draw(spec.households),
        na_rm=spec.model.get("na_rm", False),
        more=spec.exposures,
    )


def _tables(spec: StudySpec) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The census and the survey. Where areas are left out, the survey is its own census."""
    formula, options = spec.formula, spec.model
    persons, na_rm = options.get("pop_weights"), options.get("na_rm", False)
    census = None
    if spec.design != "leave_out":
        counts = options.get("pop_counts")
        census = census_table(
            spec.pop_data,
            spec.pop_domains,
            formula,
            counts=counts,
            persons=persons,
            na_rm=na_rm,
            more=spec.exposures,
        )
    # Without a real survey, each replicate draws its own before any estimator sees this one.
    survey = pd.DataFrame()
    if spec.smp_data is not None:
        survey = survey_table(
            spec.smp_data,
            spec.smp_domains,
            formula,
            census,
            weights=spec.weights,
            persons=persons,
            na_rm=na_rm,
            drop_unmatched=options.get("unmatched_domains") == "drop",
            drawn_anew=spec.design == "sample",
            more=spec.exposures,
        )
    if census is None:
        census = survey
    if spec.design != "sample":
        survey = with_area_means(survey, formula, census)
    return with_area_means(census, formula, census), survey


def _judged(spec: StudySpec, with_outcome: pd.DataFrame) -> tuple[PovertyLine, Measures]:
    """The line and the indicators. A default line is fixed once, so that all replicates share it."""
    line = Threshold.of(spec.threshold)
    benchmarked = [x for x in column_list(spec.model.get("benchmark")) if isinstance(x, str)]
    measures = Measures(
        select([*column_list(spec.indicators), *benchmarked]),
        line.suffixes,
        custom_indicators(spec.model.get("custom_indicator"), weighted=False),
    )
    if not line.is_default:
        return spec.threshold, measures
    y = numbers(with_outcome, str(spec.formula.response))
    line = line.for_outcome(y, None, measures)
    if line.absent:
        kept = tuple(x for x in measures.indicators if not x.facts.needs_line)
        measures = replace(measures, indicators=kept)
    return float(line.lines(y)[0]), measures

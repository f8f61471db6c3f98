"""A validation made ready: the trial on its real data, and what makes each replicate's from it."""

from dataclasses import dataclass, replace

import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.data.census import CensusSource
from sae_core.data.census_description import reported_levels
from sae_core.data.columns import as_table, column_list, numbers
from sae_core.data.labels import encode
from sae_core.data.survey_design import SurveyDesign
from sae_core.diagnostics.census_outcome import CensusOutcome, check_first_rows
from sae_core.diagnostics.census_samples import FromCensus, SamplingPlan, SurveyColumns, pilot_rows
from sae_core.diagnostics.glmm_population import FromGlmm
from sae_core.diagnostics.populations import ERRORS, FromModel, LeftOut, Population
from sae_core.diagnostics.study_census import ModelColumns, StudySource
from sae_core.diagnostics.study_options import model_options, within_survey
from sae_core.diagnostics.study_spec import StudySpec
from sae_core.diagnostics.study_tables import (
    complete_survey,
    under_census_labels,
    with_weights,
    without_weightless,
)
from sae_core.diagnostics.survey_population import (
    UNIT,
    UNITS_IN_AREA,
    FromSurvey,
    households_to_draw,
    survey_population,
)
from sae_core.diagnostics.truths import TrueValues, Truths, incomes_for_a_line
from sae_core.formulas.model_matrix import learn_design
from sae_core.indicators.catalogue import select
from sae_core.indicators.custom import custom_indicators
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import Threshold
from sae_core.options import choose
from sae_core.streams import generator
from sae_core.trials.census import StudyCensus
from sae_core.trials.trial import COUNTED, DOMAIN, AreaMeans, Trial
from sae_core.unit_level.options import PovertyLine


@dataclass(frozen=True, kw_only=True)
class Study:
    """`counted` is the answer that is 1, where it is the census that has a yes-or-no outcome."""

    trial: Trial
    population: Population
    replicates: int
    counted: str | None = None


def study_of(spec: StudySpec) -> Study:
    """Read both tables, and fix what all replicates share."""
    by_design = {"model": _of_model, "sample": _of_samples, "leave_out": _of_folds}
    return by_design.get(spec.design, _of_survey)(spec)


def _of_model(spec: StudySpec) -> Study:
    law, columns = choose("errors", spec.errors, ERRORS), _columns(spec)
    survey = complete_survey(spec)
    needs = columns.needs(tuple(spec.domains), survey, spec.model.get("pop_counts"))
    census = columns.opened(_census_data(spec), needs)
    survey = with_weights(under_census_labels(survey, census.domains_as_read, spec), spec)
    trial = _trial(spec, columns, census, columns.with_area_means(survey, census))
    kind = FromGlmm if spec.estimator.has_families else FromModel
    with census.with_own_shelf() as own:
        population = kind.of(replace(trial, census=own), law, _truths(trial, census))
    return Study(trial=trial, population=population, replicates=spec.replicates)


def _of_samples(spec: StudySpec) -> Study:
    plan = SamplingPlan.of(
        strata=spec.strata, psu=spec.psu, psus=spec.psus, households=spec.households
    )
    columns, data, response = _columns(spec), _census_data(spec), str(spec.formula.response)
    if isinstance(data, StudySource):
        column = data.stand_in or response
        typed = data.first_rows([*columns.covariates, column, *spec.exposures])
    else:
        column, typed = response, as_table(data, "pop_data")
    if spec.outcome is not None:
        check_first_rows(typed, column, spec.outcome)
    of_model = columns.needs(tuple(spec.domains), typed, spec.model.get("pop_counts"))
    needs = plan.added_to(of_model)
    label_columns = tuple(x[0] for x in needs.labels if len(x) == 1)
    if isinstance(spec.fpc, str):
        needs = replace(needs, numbers=(*needs.numbers, spec.fpc))
    if spec.outcome is None or spec.outcome.family.is_count:
        needs = replace(needs, numbers=(*needs.numbers, column))
    else:
        needs = replace(needs, labels=(*needs.labels, (column,)))
    census = columns.opened(data, needs)

    outcome = CensusOutcome.of(census.blocks, column, spec.outcome)
    of_survey = SurveyColumns(labels=label_columns, response=response, outcome=outcome)
    categories = [name for name in label_columns if name in columns.covariates]
    pilot = of_survey.table(pilot_rows(census, categories), census)
    y = None
    if columns.threshold.is_default:
        y, _ = incomes_for_a_line(census.blocks, outcome, persons=None)
    trial = _trial(spec, columns, census, pilot, y)
    # Each replicate draws its own survey before any estimator sees one. A real one gives its sizes.
    survey = pd.DataFrame()
    if spec.smp_data is not None:
        survey = under_census_labels(complete_survey(spec), census.domains_as_read, spec)
    trial = replace(
        trial, survey=survey, sampling={**trial.sampling, "strata": spec.strata or DOMAIN}
    )
    population = FromCensus.of(trial, plan, of_survey, _truths(trial, census).under(outcome))
    return Study(
        trial=trial, population=population, replicates=spec.replicates, counted=outcome.counted
    )


def _of_folds(spec: StudySpec) -> Study:
    columns = _columns(spec)
    survey = with_weights(complete_survey(spec), spec)
    trial = _own_census_trial(spec, columns, without_weightless(survey, numbers(survey, COUNTED)))
    codes, labels = encode(trial.survey, DOMAIN)
    count = min(spec.replicates, len(labels))
    folds = generator(spec.seed, "folds").permutation(len(labels))[codes] % count
    truths = [_truth_of_rows(trial, columns, trial.survey[folds == k]) for k in range(count)]
    return Study(trial=trial, population=LeftOut(folds, truths), replicates=count)


def _of_survey(spec: StudySpec) -> Study:
    persons, households = spec.model.get("pop_weights"), households_to_draw(spec.households)
    table = survey_population(
        spec.smp_data,
        spec.smp_domains,
        spec.formula,
        SurveyDesign.of(weights=spec.weights, strata=spec.strata, psu=spec.psu, persons=persons),
        households=households,
        na_rm=spec.model.get("na_rm", False),
        more=spec.exposures,
    )
    both_domains = [spec.domains, column_list(spec.pop_domains)]
    spec = replace(
        spec,
        model=within_survey(spec.model, table, both_domains),
        # The drawn surveys have a design of their own, which takes a large part of a small area.
        strata=DOMAIN,
        psu=UNIT if spec.psu else None,
        fpc=UNITS_IN_AREA,
    )
    columns = _columns(spec)
    trial = _own_census_trial(spec, columns, table)
    population = FromSurvey.of(table, households, _truth_of_rows(trial, columns, table))
    return Study(trial=trial, population=population, replicates=spec.replicates)


def _columns(spec: StudySpec) -> ModelColumns:
    model = model_options(spec.model, spec.design, spec.domains)
    return ModelColumns.of(spec.formula, model, spec.threshold)


def _census_data(spec: StudySpec) -> pd.DataFrame | CensusSource:
    data = spec.pop_data
    return data if isinstance(data, StudySource) else as_table(data, "pop_data")


def _own_census_trial(spec: StudySpec, columns: ModelColumns, table: pd.DataFrame) -> Trial:
    """Where the survey's rows are the census too."""
    census = columns.opened(table, columns.needs((DOMAIN,), table, counts=None))
    return _trial(spec, columns, census, columns.with_area_means(table, census))


def _truth_of_rows(trial: Trial, columns: ModelColumns, table: pd.DataFrame) -> TrueValues:
    """That of some of the survey's rows, as a population."""
    needs = columns.needs((DOMAIN,), table, counts=None)
    census = columns.opened(table, replace(needs, numbers=(*needs.numbers, trial.response)))
    return _truths(trial, census).under(CensusOutcome(field=trial.response))


def _truths(trial: Trial, census: StudyCensus) -> Truths:
    return Truths.of(
        census.blocks,
        reported_levels(trial.model["aggregate_to"]),
        persons=trial.model.get("pop_weights"),
        threshold=Threshold.of(trial.threshold),
        measures=trial.measures,
    )


def _trial(
    spec: StudySpec,
    columns: ModelColumns,
    census: StudyCensus,
    survey: pd.DataFrame,
    y: FloatArray | None = None,
) -> Trial:
    """A default line is that of the incomes `y`, or else of the survey's."""
    design = learn_design(spec.formula, survey)
    if y is None:
        y = numbers(survey, str(spec.formula.response))
    threshold, measures = _judged(spec, y)
    sampling = {"strata": spec.strata, "psu": spec.psu, "fpc": spec.fpc}
    return Trial(
        design=design,
        threshold=threshold,
        measures=measures,
        kind=spec.estimator.name,
        model=columns.model,
        sampling=sampling | {"lonely_psu": spec.lonely_psu},
        var_type=spec.var_type,
        census=census,
        area_means=AreaMeans.of(census, design, columns.model),
        survey=survey,
        seed=spec.seed,
    )


def _judged(spec: StudySpec, y: FloatArray) -> tuple[PovertyLine, Measures]:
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
    line = line.for_outcome(y, None, measures)
    if line.absent:
        kept = tuple(x for x in measures.indicators if not x.facts.needs_line)
        measures = replace(measures, indicators=kept)
    return float(line.lines(y)[0]), measures

"""Is the reported precision true? Simulations on the user's own data."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import pandas as pd

from sae_core.data.census import EVERYONE
from sae_core.data.columns import Columns, column_list, has_column, numbers
from sae_core.data.labels import JOINT, encode
from sae_core.data.survey_design import Fpc, SurveyDesign
from sae_core.diagnostics.populations import (
    ERRORS,
    ErrorLawName,
    FromCensus,
    FromModel,
    LeftOut,
    Population,
)
from sae_core.diagnostics.scoring import Score, gathered, scores
from sae_core.diagnostics.study_tables import census_table, survey_table, with_area_means
from sae_core.diagnostics.survey_population import (
    PERSONS,
    UNIT,
    UNITS_IN_AREA,
    FromSurvey,
    households_to_draw,
    survey_population,
)
from sae_core.errors import OptionError, SaeError, listing, recording, warn
from sae_core.formulas.model_matrix import learn_design
from sae_core.formulas.terms import Formula, parse_formula
from sae_core.indicators.catalogue import select
from sae_core.indicators.custom import custom_indicators
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import Threshold
from sae_core.options import choose, one_of, warn_if_given, whole_number
from sae_core.parallel import one_thread, spread, using
from sae_core.registry import DEFAULT_ESTIMATOR, ESTIMATORS, Estimator, names_where
from sae_core.results import Result
from sae_core.streams import generator, stream_key
from sae_core.trials.trial import COUNTED, DOMAIN, WEIGHT, Trial
from sae_core.unit_level.nested_error.ebp import ebp
from sae_core.unit_level.nested_error.unit_fit import UnitFit
from sae_core.unit_level.options import PovertyLine

StudyDesign = Literal["model", "sample", "leave_out", "survey"]
# In these the survey is its own census.
WITHOUT_CENSUS = ("leave_out", "survey")

OWN_ARGUMENTS = ("fixed", "pop_data", "pop_domains", "smp_data", "smp_domains", "threshold")


@dataclass(frozen=True)
class _Study:
    """The trial on the real data, what makes each replicate's from it, and who takes part."""

    trial: Trial
    population: Population
    setups: Mapping[str, Callable[[Trial], Result]]


def _replicate(number: int, study: _Study) -> tuple[list[Score], dict[str, str]]:
    """One replicate's scores, and the message of each estimator that failed in it."""
    rows, failures = [], {}
    # A replicate is one task, so the estimators within it must not hand work to the cluster.
    with recording(private=True), using(None), one_thread():
        seed = stream_key(study.trial.seed, number) % 2**31
        trial, truths = study.population(replace(study.trial, seed=seed), number)
        for name, setup in study.setups.items():
            try:
                result = setup(trial)
            except SaeError as refusal:
                failures[name] = str(refusal)
                continue
            for level in result.levels:
                truth = truths[level.name]
                sampled = truth.index.isin(trial.survey[DOMAIN])
                if level.name != DOMAIN and level.n_sample is not None:
                    sampled = level.n_sample.reindex(truth.index).to_numpy() > 0
                rows += scores(name, result.at(level.name), truth, pd.Series(sampled))
    return rows, failures


def validate(
    fixed: str,
    pop_data: pd.DataFrame | None = None,
    pop_domains: Columns | None = None,
    smp_data: pd.DataFrame | None = None,
    smp_domains: Columns | None = None,
    *,
    design: StudyDesign = "model",
    estimators: Sequence[str] | None = None,
    replicates: int | None = None,
    threshold: PovertyLine = None,
    indicators: Sequence[str] = ("Mean", "Head_Count", "Poverty_Gap"),
    errors: ErrorLawName = "normal",
    weights: str | None = None,
    strata: Columns | None = None,
    psu: Columns | None = None,
    psus: int | None = None,
    households: int | None = None,
    model: Mapping[str, Any] | None = None,
    seed: int = 123,
    fpc: Fpc = None,
    lonely_psu: str = "adjust",
    var_type: str = "taylor",
    kind: str = DEFAULT_ESTIMATOR,
) -> pd.DataFrame:
    """Compare estimators by simulation: bias, RMSE, reported over true MSE, coverage, interval score.

    Both tables are held in memory.

    Args:
        fixed: The unit-level model, from which every estimator is set up.
        pop_data: The census. The designs leave_out and survey need none.
        pop_domains: Its column of domains.
        smp_data: The survey.
        smp_domains: Its column of domains.
        design: model draws populations from the fitted model of `ebp`. sample draws surveys
            from a census that has the outcome. leave_out predicts folds of the survey's areas from
            the others. survey takes the survey's large areas as the population, unweighted, and
            draws smaller surveys from 80% of them.
        estimators: The names of those to compare. The default is `kind`, direct and fh; and for
            flexible_ebp, ebp too.
        replicates: Populations or samples, by default 100; or folds, by default 10.
        threshold: The poverty line, in any form that `ebp` takes. The default is 60% of the median.
        indicators: Those to judge.
        errors: For model: normal, skewed or heavy.
        weights: The survey's weights.
        strata: Its strata; for sample, the census's, by default its domains.
        psu: Its clusters, which the design survey draws whole; for sample, the census's.
        psus: For sample: how many clusters to draw in each stratum.
        households: For sample: how many to draw in each cluster, or stratum. The default is the
            real survey's number in each domain. For survey: how many in each sampled area, by
            default 20. Only areas with four times as many serve.
        model: Further arguments of `kind`, such as transformation and B. Its levels, benchmarks and
            custom indicators are judged too, and its `pop_weights` count for every estimator.
        seed: Keys every random stream.
        fpc: For the direct estimates' variances, as in `direct`.
        lonely_psu: Likewise.
        var_type: Likewise.
        kind: The unit-level estimator whose arguments `model` holds.

    Returns:
        A row per estimator, indicator, level and kind of domain (sampled or not). Each figure has
        its simulation error in a column that ends in `_se`.

    Example:
        >>> import sae_core as sae
        >>> survey, census = sae.synthetic_country(households=6000, domain_size=300).tables()
        >>> table = sae.validate(
        ...     "income ~ hh_size + education + assets", census, "district", survey, "district",
        ...     estimators=["direct", "ebp"], indicators=["Head_Count"], replicates=5, model={"B": 5},
        ... )
        >>> table[["estimator", "domains", "rmse"]].round(2)
          estimator    domains  rmse
        0    direct    sampled  0.08
        1       ebp    sampled  0.04
        2       ebp  unsampled  0.11
    """
    design = one_of("design", design, StudyDesign)
    formula = parse_formula(fixed, response=True)
    options = dict(model or {})
    own = choose("kind", kind, {x: ESTIMATORS[x] for x in names_where(is_unit_level_model)})
    setups = _setups(estimators, own, design)
    further = set(own.parameters) - set(OWN_ARGUMENTS)
    if unknown := [name for name in options if name not in further]:
        message = f"model: {listing(unknown)} is none of the further arguments of {own.name}."
        if design == "model" or own.name in setups:
            raise OptionError(message)
        warn(message)
    lacks_census = pop_data is None and design not in WITHOUT_CENSUS
    if lacks_census or (smp_data is None and (design != "sample" or households is None)):
        raise OptionError(
            "model needs both tables; leave_out and survey the survey; sample the census, and a "
            "survey or households."
        )
    if design != "model":
        warn_if_given(validate, "only design='model' draws errors", errors=errors)
    if design == "survey":
        warn_if_given(validate, "design='survey' draws as many as hold `households`", psus=psus)
    elif design != "sample":
        warn_if_given(
            validate, f"design={design!r} draws no surveys", psus=psus, households=households
        )
    weights = weights or options.get("design_weights") or options.get("weights")
    if design != "sample":
        strata, psu = strata or options.get("strata"), psu or options.get("psu")
    domains = column_list(smp_domains if design in WITHOUT_CENSUS else pop_domains)

    sampling: dict[str, object] = {"strata": strata, "psu": psu, "fpc": fpc}
    if design == "survey":
        households = households_to_draw(households)
        census = survey = survey_population(
            smp_data,
            smp_domains,
            formula,
            SurveyDesign.of(
                weights=weights, strata=strata, psu=psu, persons=options.get("pop_weights")
            ),
            households=households,
            na_rm=options.get("na_rm", False),
        )
        options = _within_survey(options, census, [domains, column_list(pop_domains)])
        # The drawn surveys have a design of their own, which takes a large part of a small area.
        sampling = {"strata": DOMAIN, "psu": UNIT if psu else None, "fpc": UNITS_IN_AREA}
    else:
        census, survey = _tables(
            formula,
            options,
            design,
            pop_data=pop_data,
            pop_domains=pop_domains,
            smp_data=smp_data,
            smp_domains=smp_domains,
            weights=weights,
        )
    if design == "sample":
        sampling["strata"] = strata or DOMAIN
    with_outcome = census if design == "sample" else survey
    threshold, measures = _judged(threshold, indicators, options, formula, with_outcome)
    trial = Trial(
        design=learn_design(formula, with_outcome),
        threshold=threshold,
        measures=measures,
        kind=own.name,
        model=_model_options(options, design, domains),
        sampling=sampling | {"lonely_psu": lonely_psu},
        var_type=var_type,
        census=census,
        survey=survey,
        seed=seed,
    )

    usual_count = 10 if design == "leave_out" else 100
    count = whole_number("replicates", replicates or usual_count, least=2)
    population: Population
    if design == "model":
        population = FromModel(_nested_error_fit(trial), choose("errors", errors, ERRORS))
    elif design == "sample":
        population = FromCensus.of(
            census, survey, strata=strata, psu=psu, psus=psus, households=households
        )
    elif design == "survey":
        population = FromSurvey.of(census, households_to_draw(households))
    else:
        codes, labels = encode(survey, DOMAIN)
        count = min(count, len(labels))
        population = LeftOut(generator(seed, "folds").permutation(len(labels))[codes] % count)
    study = _Study(trial=trial, population=population, setups=setups)
    table = gathered(spread(_replicate, range(count), study, "validate"))
    return table.replace({"level": {DOMAIN: JOINT.join(domains)}})


def is_unit_level_model(estimator: Estimator) -> bool:
    """Whether a validation can be set up from this estimator's arguments."""
    return estimator.inputs == "survey_and_census" and estimator.setup is not None


def _setups(
    names: Sequence[str] | None, own: Estimator, design: StudyDesign
) -> dict[str, Callable[[Trial], Result]]:
    def by_default(estimator: Estimator) -> bool:
        # An area that is left out has no survey rows, so no design-based estimate.
        if estimator.is_design_based and design == "leave_out":
            return False
        return estimator.is_baseline or estimator is own or estimator.name in own.rivals

    able = {name: (name, x.setup) for name, x in ESTIMATORS.items() if x.setup is not None}
    chosen = column_list(names) or names_where(by_default)
    return dict(choose("estimators", name, able) for name in chosen)


def _tables(
    formula: Formula,
    options: Mapping[str, Any],
    design: StudyDesign,
    *,
    pop_data: pd.DataFrame | None,
    pop_domains: Columns | None,
    smp_data: pd.DataFrame | None,
    smp_domains: Columns | None,
    weights: str | None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The census and the survey. Where areas are left out, the survey is its own census."""
    persons, na_rm = options.get("pop_weights"), options.get("na_rm", False)
    census = None
    if design != "leave_out":
        counts = options.get("pop_counts")
        census = census_table(
            pop_data, pop_domains, formula, counts=counts, persons=persons, na_rm=na_rm
        )
    # Without a real survey, each replicate draws its own before any estimator sees this one.
    survey = pd.DataFrame()
    if smp_data is not None:
        survey = survey_table(
            smp_data,
            smp_domains,
            formula,
            census,
            weights=weights,
            persons=persons,
            na_rm=na_rm,
            drop_unmatched=options.get("unmatched_domains") == "drop",
            drawn_anew=design == "sample",
        )
    if census is None:
        census = survey
    if design != "sample":
        survey = with_area_means(survey, formula, census)
    return with_area_means(census, formula, census), survey


def _judged(
    threshold: PovertyLine,
    indicators: Sequence[str],
    options: Mapping[str, Any],
    formula: Formula,
    with_outcome: pd.DataFrame,
) -> tuple[PovertyLine, Measures]:
    """The line and the indicators. A default line is fixed once, so that all replicates share it."""
    line = Threshold.of(threshold)
    benchmarked = [x for x in column_list(options.get("benchmark")) if isinstance(x, str)]
    measures = Measures(
        select([*column_list(indicators), *benchmarked]),
        line.suffixes,
        custom_indicators(options.get("custom_indicator"), weighted=False),
    )
    if not line.is_default:
        return threshold, measures
    y = numbers(with_outcome, str(formula.response))
    line = line.for_outcome(y, None, measures)
    if line.absent:
        kept = tuple(x for x in measures.indicators if not x.facts.needs_line)
        measures = replace(measures, indicators=kept)
    return float(line.lines(y)[0]), measures


def _nested_error_fit(trial: Trial) -> UnitFit:
    """The model that populations are drawn from, with those of the options that shape a fit."""
    shaping = set(inspect.signature(ebp).parameters) - {"B", "boot_type", "L", "mse", "indicators"}
    options = {name: value for name, value in trial.model.items() if name in shaping}
    result = ebp(
        str(trial.design.formula),
        trial.census,
        DOMAIN,
        trial.survey,
        DOMAIN,
        threshold=trial.threshold,
        seed=trial.seed,
        indicators=["Mean"],
        **options,
    )
    return result.fit


def _within_survey(
    given: Mapping[str, Any], population: pd.DataFrame, domains: Sequence[list[str]]
) -> dict[str, object]:
    """The model's arguments, less what only the real census could answer.

    `domains` are the survey's columns of domains, and the census's.
    """
    options = dict(given)
    levels = []
    for level in map(column_list, column_list(given.get("aggregate_to"))):
        if level in domains:
            continue
        if all(column == EVERYONE or has_column(population, column) for column in level):
            levels.append(level)
        else:
            warn(f"aggregate_to: {listing(level)} is not judged, since the survey lacks it.")
    targets = given.get("benchmark")
    if targets is not None and not isinstance(targets, str | Sequence):
        warn("The benchmark is not judged: its targets are the country's, not this population's.")
        options = {name: x for name, x in options.items() if not name.startswith("benchmark")}
    elif (level_given := given.get("benchmark_level")) and column_list(level_given) in domains:
        options["benchmark_level"] = DOMAIN
    return options | {"aggregate_to": levels}


def _model_options(
    given: Mapping[str, Any], design: StudyDesign, domains: list[str]
) -> dict[str, object]:
    """The model's arguments for a trial's tables. Domains always come first, since all have those."""
    # Cells are listed singly. The design and seed are the trial's own, which each setup passes on.
    # The chances of `exceeds` have no true value to be judged by.
    replaced = ("pop_counts", "strata", "psu", "seed", "exceeds")
    options = {name: value for name, value in given.items() if name not in replaced}
    levels = [x for x in column_list(given.get("aggregate_to")) if column_list(x) != domains]
    options |= {"aggregate_to": [DOMAIN, *levels], "design_weights": COUNTED}
    if column_list(given.get("benchmark_level")) == domains:
        options["benchmark_level"] = DOMAIN
    if design in ("sample", "survey"):
        # Each survey is drawn from the census, so it has the census's columns and its own weights.
        if given.get("weights"):
            options["weights"] = WEIGHT
        subdomains = given.get("pop_subdomains" if design == "sample" else "smp_subdomains")
        options |= {
            "benchmark_weights": None,
            "pop_subdomains": subdomains,
            "smp_subdomains": subdomains,
        }
    if design == "survey":
        persons = PERSONS if given.get("pop_weights") else None
        options |= {"design_weights": WEIGHT, "pop_weights": persons}
    if design == "leave_out":
        if levels:
            warn("aggregate_to is not judged: only the domains that are left out have true values.")
        options |= {"aggregate_to": [DOMAIN], "pop_weights": COUNTED}
        options["pop_subdomains"] = given.get("smp_subdomains")
    return options

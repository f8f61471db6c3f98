"""Is the reported precision true? Simulations on the user's own data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import pandas as pd

from sae_core.data.columns import Columns, column_list
from sae_core.data.labels import JOINT
from sae_core.data.survey_design import Fpc
from sae_core.diagnostics.outcome_studies import joined, outcome_studies
from sae_core.diagnostics.populations import (
    ErrorLawName,
)
from sae_core.diagnostics.scoring import Score, gathered, scores
from sae_core.diagnostics.study import Study, study_of
from sae_core.diagnostics.study_census import StudySource
from sae_core.diagnostics.study_spec import WITHOUT_CENSUS, StudyDesign, StudySpec
from sae_core.errors import OptionError, SaeError, listing, recording, warn
from sae_core.formulas.terms import Formula, parse_formula
from sae_core.options import choose, one_of, warn_if_given, whole_number
from sae_core.parallel import one_thread, spread, using
from sae_core.registry import DEFAULT_ESTIMATOR, ESTIMATORS, Estimator, names_where
from sae_core.results import Result
from sae_core.streams import stream_key
from sae_core.trials.trial import DOMAIN, Trial
from sae_core.unit_level.options import PovertyLine

USUAL_INDICATORS = ("Mean", "Head_Count", "Poverty_Gap")
OWN_ARGUMENTS = ("fixed", "pop_data", "pop_domains", "smp_data", "smp_domains", "threshold")


@dataclass(frozen=True)
class _Contest:
    """A study, and who takes part."""

    study: Study
    setups: Mapping[str, Callable[[Trial], Result]]


def _replicate(number: int, contest: _Contest) -> tuple[list[Score], dict[str, str]]:
    """One replicate's scores, and the message of each estimator that failed in it."""
    rows, failures, real = [], {}, contest.study.trial
    # A replicate is one task, so the estimators within it must not hand work to the cluster.
    with recording(private=True), using(None), one_thread(), real.census.with_own_shelf() as census:
        seed = stream_key(real.seed, number) % 2**31
        trial, truths = contest.study.population(replace(real, census=census, seed=seed), number)
        for name, setup in contest.setups.items():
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
    fixed: str | Sequence[str],
    pop_data: pd.DataFrame | StudySource | None = None,
    pop_domains: Columns | None = None,
    smp_data: pd.DataFrame | None = None,
    smp_domains: Columns | None = None,
    *,
    design: StudyDesign = "model",
    estimators: Sequence[str] | None = None,
    replicates: int | None = None,
    threshold: PovertyLine = None,
    indicators: Sequence[str] = USUAL_INDICATORS,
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

    Args:
        fixed: The unit-level model, from which every estimator is set up. For `ebp_glmm` it may be
            a list, and each outcome is judged in turn.
        pop_data: The census. The designs leave_out and survey need none.
        pop_domains: Its column of domains.
        smp_data: The survey.
        smp_domains: Its column of domains.
        design: model draws populations from the fitted model of `ebp`, or of `ebp_glmm` if that is
            the `kind`. sample draws surveys from a census that has the outcome. leave_out predicts
            folds of the survey's areas from the others. survey takes the survey's large areas as the
            population, unweighted, and draws smaller surveys from 80% of them.
        estimators: The names of those to compare. The default is `kind`, direct and fh; and for
            flexible_ebp, ebp too.
        replicates: Populations or samples, by default 100; or folds, by default 10.
        threshold: The poverty line, in any form that `ebp` takes. The default is 60% of the median.
        indicators: Those to judge. `ebp_glmm` has Mean and Total, and its default is Mean.
        errors: For model: normal, skewed or heavy. For `ebp_glmm`, it is the law of the areas'
            effects.
        weights: The survey's weights.
        strata: Its strata; for sample, the census's, by default its domains.
        psu: Its clusters, which the design survey draws whole; for sample, the census's.
        psus: For sample: how many clusters to draw in each stratum.
        households: For sample: how many to draw in each cluster, or stratum. The default is the
            real survey's number in each domain. For survey: how many in each sampled area, by
            default 20. Only areas with four times as many serve.
        model: Further arguments of `kind`, such as transformation or family, and B. Its levels,
            benchmarks and custom indicators are judged too, and its `pop_weights` count for every estimator.
        seed: Keys every random stream.
        fpc: For the direct estimates' variances, as in `direct`.
        lonely_psu: Likewise.
        var_type: Likewise.
        kind: The unit-level estimator whose arguments `model` holds.

    Returns:
        A row per estimator, indicator, level and kind of domain (sampled or not). Each figure has
        its simulation error in a column that ends in `_se`. Shares are fractions. With a list of
        formulas, indicators are named as in "Mean@stunted".

    Example:
        >>> import sae_core as sae
        >>> survey, census = sae.synthetic_country(households=6000, domain_size=300).tables()
        >>> table = sae.validate(
        ...     "income ~ hh_size + education + assets", census, "district", survey, "district",
        ...     estimators=["direct", "ebp"], indicators=["Head_Count"], replicates=5, model={"B": 5},
        ... )
        >>> table[["estimator", "domains", "rmse"]].round(2)
          estimator    domains  rmse
        0    direct    sampled  0.07
        1       ebp    sampled  0.05
        2       ebp  unsampled  0.12
    """
    design = one_of("design", design, StudyDesign)
    options = dict(model or {})
    own = choose("kind", kind, {x: ESTIMATORS[x] for x in names_where(is_unit_level_model)})
    formula = _first_formula(fixed, own)
    setups = _setups(estimators, own, design)
    if own.has_families and indicators is USUAL_INDICATORS:
        indicators = usual_indicators(own)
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
    usual_count = 10 if design == "leave_out" else 100
    spec = StudySpec(
        formula=formula,
        pop_data=pop_data,
        pop_domains=pop_domains,
        smp_data=smp_data,
        smp_domains=smp_domains,
        design=design,
        estimator=own,
        model=options,
        replicates=whole_number("replicates", replicates or usual_count, least=2),
        threshold=threshold,
        indicators=indicators,
        errors=errors,
        weights=weights,
        strata=strata,
        psu=psu,
        psus=psus,
        households=households,
        fpc=fpc,
        lonely_psu=lonely_psu,
        var_type=var_type,
        seed=seed,
    )
    if not own.has_families:
        return _figures(_Contest(study_of(spec), setups), spec.domains)
    studies = outcome_studies(spec, fixed)
    tables = [_figures(_Contest(x.study, setups), spec.domains, x.outcome.name) for x in studies]
    return joined(studies, tables)


def usual_indicators(estimator: Estimator) -> tuple[str, ...]:
    """Those that are judged unless others are named. A yes or no, or a count, has no poverty line."""
    return ("Mean",) if estimator.has_families else USUAL_INDICATORS


def _first_formula(fixed: str | Sequence[str], own: Estimator) -> Formula:
    if not isinstance(fixed, list | tuple):
        return parse_formula(cast(str, fixed), response=True)
    if not (own.has_families and fixed):
        several = listing(names_where(lambda x: x.has_families))
        raise OptionError(f"fixed must be a formula; or, for the kind {several}, a list of them.")
    return parse_formula(fixed[0], response=True)


def _figures(contest: _Contest, domains: list[str], outcome: str = "") -> pd.DataFrame:
    """Run the replicates, and summarise their scores. Messages name the `outcome`, if it is given."""
    answers = spread(_replicate, range(contest.study.replicates), contest, "validate")
    return gathered(answers, outcome).replace({"level": {DOMAIN: JOINT.join(domains)}})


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

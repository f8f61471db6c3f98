"""Is the reported precision true? Simulations on the user's own data."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sae_core.area_level.fh import FhJob
from sae_core.arrays import FloatArray
from sae_core.data.columns import Columns, as_table, column_list, complete_rows, numbers, weights_of
from sae_core.data.design import learn_design
from sae_core.data.formulas import parse_formula
from sae_core.data.labels import combine, encode
from sae_core.diagnostics.contenders import CONTENDERS, DOMAIN, WEIGHT, Trial
from sae_core.diagnostics.scoring import scores, summarised
from sae_core.errors import FitError, OptionError, SaeError, recording, warn
from sae_core.indicators.catalogue import select
from sae_core.indicators.evaluation import SortedGroups
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import Threshold
from sae_core.options import choose, named, whole_number
from sae_core.parallel import one_thread, spread, using
from sae_core.results import Result, require_result
from sae_core.streams import generator, stream_key
from sae_core.unit_level.ebp import ebp

Draw = Callable[[np.random.Generator, int], FloatArray]

# Each has mean 0 and variance 1.
ERRORS: dict[str, Draw] = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "skewed": lambda rng, n: (rng.chisquare(6, n) - 6) / np.sqrt(12),
    "heavy": lambda rng, n: rng.standard_t(5, n) * np.sqrt(0.6),
}


def _truth(trial: Trial, table: pd.DataFrame, y: FloatArray) -> pd.DataFrame:
    codes, labels = encode(table, DOMAIN)
    measures = Measures(select(trial.indicators))
    column = trial.model.get("pop_weights")
    values = SortedGroups(y, codes, len(labels)).measure(
        weights_of(table, column), np.array([trial.threshold]), measures, linear=not column
    )
    return pd.DataFrame(values, labels.values, measures.names)


@dataclass(frozen=True)
class _FromModel:
    """New effects and errors for census and survey, from the model fitted to the real survey."""

    found: Any
    errors: Draw

    def __call__(self, trial: Trial, number: int) -> tuple[Trial, pd.DataFrame]:
        rng = generator(trial.seed, "population")
        model = self.found.model
        both = pd.concat([trial.census, trial.survey], ignore_index=True)
        t = np.concatenate(
            [trial.design.matrix(x) @ model.beta for x in (trial.census, trial.survey)]
        )
        areas = pd.factorize(both[DOMAIN])[0]
        t += np.sqrt(model.sigma2_u) * rng.standard_normal(areas.max() + 1)[areas]
        if model.sigma2_v is not None:
            subareas = combine([areas, encode(both, trial.model["pop_subdomains"])[0]])[0]
            t += np.sqrt(model.sigma2_v) * rng.standard_normal(subareas.max() + 1)[subareas]
        incomes = np.split(
            self.found.transformation.inverse(
                t + np.sqrt(model.sigma2_e) * self.errors(rng, t.size)
            ),
            [len(trial.census)],
        )
        survey = trial.survey.assign(**{str(trial.design.formula.response): incomes[1]})
        return replace(trial, survey=survey), _truth(trial, trial.census, incomes[0])


@dataclass(frozen=True)
class _FromCensus:
    """A stratified two-stage sample of a census whose outcome is known."""

    strata: Any
    clusters: Any
    clusters_drawn: int | None
    households: Any

    def __call__(self, trial: Trial, number: int) -> tuple[Trial, pd.DataFrame]:
        rng, census = generator(trial.seed, "sample"), trial.census
        stratum = np.empty(self.clusters.max() + 1, dtype=np.int64)
        stratum[self.clusters] = self.strata
        chosen, first = _drawn(stratum, self.clusters_drawn or stratum.size, rng)
        taken, second = _drawn(self.clusters, self.households, rng)
        survey = census.assign(**{WEIGHT: first[self.clusters] * second})[
            chosen[self.clusters] & taken
        ]
        return replace(trial, survey=survey), _truth(
            trial, census, numbers(census, str(trial.design.formula.response))
        )


def _drawn(groups: Any, wanted: Any, rng: np.random.Generator) -> tuple[Any, FloatArray]:
    """A simple random sample in each group, and each unit's weight if it is drawn."""
    sizes = np.bincount(groups)
    counts = np.minimum(wanted, sizes)
    ranks = pd.Series(rng.random(groups.size)).groupby(groups).rank().to_numpy()
    return ranks <= counts[groups], (sizes / np.maximum(counts, 1))[groups]


@dataclass(frozen=True)
class _LeftOut:
    """The survey is its own census; a fold of its areas is kept from the fit, and then predicted."""

    folds: Any

    def __call__(self, trial: Trial, number: int) -> tuple[Trial, pd.DataFrame]:
        held = trial.census[self.folds == number]
        truth = _truth(trial, held, numbers(held, str(trial.design.formula.response)))
        return replace(trial, survey=trial.census[self.folds != number]), truth


def _replicate(
    number: int, shared: tuple[Trial, Any, dict[str, Any]]
) -> tuple[list[list[Any]], dict[str, str]]:
    trial, source, contenders = shared
    rows, failures = [], {}
    with recording(private=True), using(None), one_thread():
        trial, truth = source(replace(trial, seed=stream_key(trial.seed, number) % 2**31), number)
        sampled = pd.Series(truth.index.isin(trial.survey[DOMAIN]))
        for name, contender in contenders.items():
            try:
                rows += scores(name, contender(trial), truth, sampled)
            except SaeError as refusal:
                failures[name] = str(refusal)
    return rows, failures


def _gathered(answers: Any) -> pd.DataFrame:
    rows, failures = [], dict[str, list[str]]()
    for own, failed in answers:
        rows += own
        for name, message in failed.items():
            failures.setdefault(name, []).append(message)
    if not rows:
        raise FitError(f"No replicate gave an estimate. {next(iter(failures.values()), [''])[0]}")
    for name, messages in failures.items():
        warn(
            f"{name} failed in {len(messages)} replicates, which its figures leave out. {messages[0]}"
        )
    return summarised(rows)


def validate(
    fixed: str,
    pop_data: pd.DataFrame | None = None,
    pop_domains: Columns | None = None,
    smp_data: pd.DataFrame | None = None,
    smp_domains: Columns | None = None,
    *,
    design: str = "model",
    estimators: Sequence[str] | None = None,
    replicates: int | None = None,
    threshold: float | None = None,
    indicators: Sequence[str] = ("Mean", "Head_Count", "Poverty_Gap"),
    errors: str = "normal",
    weights: str | None = None,
    strata: Columns | None = None,
    psu: Columns | None = None,
    psus: int | None = None,
    households: int | None = None,
    model: Mapping[str, Any] | None = None,
    seed: int = 123,
) -> pd.DataFrame:
    """Compare estimators by simulation: bias, RMSE, reported over true MSE, and coverage.

    Both tables are held in memory. The first five arguments are those of `ebp`.

    Args:
        design: model draws populations from the fitted model. sample draws surveys from a census
            that has the outcome. leave_out predicts folds of the survey's areas from the others.
        estimators: Among direct, ebp, fh, synthetic, composite, reallocate_weights,
            regression_synthetic, eblup_bhf, ell and m_quantile.
        replicates: Populations or samples, by default 100; or folds, by default 10.
        threshold: The poverty line. The default is 60% of the median.
        indicators: Those to judge.
        errors: For model: normal, skewed or heavy.
        weights: The survey's weights.
        strata: Its strata; for sample, the census's, by default its domains.
        psu: Its clusters; for sample, the census's.
        psus: For sample: how many clusters to draw in each stratum.
        households: For sample: how many to draw in each cluster, or stratum. The default is the
            real survey's number in each domain.
        model: Further arguments of `ebp`, such as transformation and B.
        seed: Keys every random stream.
    """
    kind = named("design", design, "model", "sample", "leave_out")
    formula = parse_formula(fixed, response=True)
    options = dict(model or {})
    if (pop_data is None and kind != "leave_out") or (
        smp_data is None and (kind != "sample" or households is None)
    ):
        raise OptionError(
            "model needs both tables; leave_out the survey; sample the census, and a survey or households."
        )
    survey: Any = (
        None if smp_data is None else _labelled(smp_data, smp_domains, formula.variables, options)
    )
    census = (
        survey
        if kind == "leave_out"
        else _labelled(pop_data, pop_domains, formula.variables, options)
    )
    if survey is not None:
        codes, labels = encode(survey, DOMAIN)
        theirs = encode(census, DOMAIN)[1]
        survey = survey.assign(
            **{
                DOMAIN: theirs.values[theirs.require(labels)][codes],
                WEIGHT: weights_of(survey, weights),
            }
        )
    known = census if kind == "sample" else survey
    line = float(Threshold.of(threshold).lines(numbers(known, str(formula.response)))[0])
    sampling = {"strata": strata, "psu": psu, "lonely_psu": "adjust"}
    names = tuple(x.name for x in select(indicators))
    count = whole_number("replicates", replicates or (10 if kind == "leave_out" else 100), least=2)
    options |= {"weights": WEIGHT} if options.get("weights") else {}
    trial = Trial(
        learn_design(formula, known), line, names, options, sampling, census, survey, seed
    )
    source: Any
    if kind == "model":
        fit = trial.unit_level(ebp, (), mse=False, indicators=["Mean"]).found
        source = _FromModel(fit, choose("errors", errors, ERRORS))
    elif kind == "sample":
        source = _sampler(census, survey, strata, psu, psus, households)
        trial = replace(trial, sampling=sampling | {"strata": strata or DOMAIN})
    else:
        source = _LeftOut(
            generator(seed, "folds").permutation(len(labels))[codes]
            % (count := min(count, len(labels)))
        )
        trial = replace(trial, census=survey, model=options | {"pop_weights": WEIGHT})
    chosen = column_list(estimators) or ["direct", "ebp", "fh"][kind == "leave_out" :]
    contenders = {
        named("estimators", x, *CONTENDERS): choose("estimators", x, CONTENDERS) for x in chosen
    }
    return _gathered(spread(_replicate, range(count), (trial, source, contenders), "validate"))


def _labelled(
    data: Any, domains: Columns | None, variables: Sequence[str], options: Mapping[str, Any]
) -> pd.DataFrame:
    table = complete_rows(
        as_table(data, "the table"),
        [*column_list(domains), *variables],
        na_rm=options.get("na_rm", False),
    )
    codes, labels = encode(table, column_list(domains))
    return table.assign(**{DOMAIN: np.array(labels.texts, dtype=object)[codes]})


def _sampler(
    census: pd.DataFrame,
    survey: Any,
    strata: Any,
    psu: Any,
    psus: int | None,
    households: int | None,
) -> _FromCensus:
    stratum, labels = encode(census, strata or DOMAIN)
    if (psu is None) != (psus is None) or (households is None and (psu or strata)):
        raise OptionError(
            "For design='sample', psu and psus go together; with them or strata, give households."
        )
    clusters = combine([stratum, encode(census, psu)[0]])[0] if psu else stratum
    wanted = (
        whole_number("households", households, least=1)
        if households
        else survey[DOMAIN].value_counts().reindex(labels.values, fill_value=0).to_numpy()
    )
    return _FromCensus(stratum, clusters, psus and whole_number("psus", psus, least=1), wanted)


def _fh_replicate(
    number: int, shared: tuple[FhJob, Draw, int]
) -> tuple[list[list[Any]], dict[str, str]]:
    real, errors, seed = shared
    fitted = real.fitted
    rng = generator(seed, "population", number)
    job = copy(real)
    data = fitted.model.data
    truth = data.x_all @ fitted.solution.beta + fitted.model.effects(fitted.solution, rng)
    y = truth[data.sampled] + np.sqrt(data.psi) * errors(rng, data.psi.size)
    with recording(private=True), using(None), one_thread():
        try:
            job.fitted = replace(
                fitted, y=y, solution=fitted.model.fit(y), seed=stream_key(seed, number)
            )
            job.estimates = fitted.scale.estimates(fitted.model, y, job.fitted.solution)
            job.bootstrap()
        except SaeError as refusal:
            return [], {"fh": str(refusal)}
    true = pd.DataFrame({"FH": fitted.scale.naive(truth)}, job.areas.labels.values)
    return scores("fh", job.result(), true, pd.Series(data.sampled)), {}


def validate_fh(
    result: Result, replicates: int = 1000, errors: str = "normal", seed: int = 123
) -> pd.DataFrame:
    """As `validate`, for populations drawn from a fitted area-level model.

    Args:
        result: A fit of `fh`.
        replicates: How many populations.
        errors: The sampling errors' law: normal, skewed or heavy.
        seed: Keys every random stream.
    """
    if require_result(result).estimator != "fh" or result.settings["method"] == "me":
        raise OptionError("validate_fh takes a result of fh, by any method but me.")
    job = FhJob(result.arguments | {"mse": True})
    with recording(private=True):
        job.fit()
    shared = job, choose("errors", errors, ERRORS), seed
    return _gathered(
        spread(
            _fh_replicate,
            range(whole_number("replicates", replicates, least=2)),
            shared,
            "validate",
        )
    )

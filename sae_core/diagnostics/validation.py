"""Is the reported precision true? Simulations on the user's own data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from sae_core.data.columns import Columns, column_list, numbers
from sae_core.data.labels import JOINT, encode
from sae_core.data.survey_design import Fpc
from sae_core.diagnostics.contenders import CONTENDERS, unit_level
from sae_core.diagnostics.populations import (
    ERRORS,
    FromCensus,
    FromModel,
    LeftOut,
    Population,
)
from sae_core.diagnostics.scoring import Score, gathered, scores
from sae_core.diagnostics.study_tables import census_table, survey_table, with_area_means
from sae_core.diagnostics.trials import COUNTED, DOMAIN, WEIGHT, Trial
from sae_core.errors import OptionError, SaeError, recording, warn
from sae_core.formulas.model_matrix import learn_design
from sae_core.formulas.terms import parse_formula
from sae_core.indicators.catalogue import select
from sae_core.indicators.custom import custom_indicators
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import Threshold
from sae_core.options import choose, named, non_default, warn_unused, whole_number
from sae_core.parallel import one_thread, spread, using
from sae_core.results import Result
from sae_core.streams import generator, stream_key
from sae_core.unit_level.nested_error.ebp import ebp

Contenders = dict[str, Callable[[Trial], Result]]


def _replicate(
    number: int, shared: tuple[Trial, Population, Contenders]
) -> tuple[list[Score], dict[str, str]]:
    trial, source, contenders = shared
    rows, failures = [], {}
    with recording(private=True), using(None), one_thread():
        trial, truths = source(replace(trial, seed=stream_key(trial.seed, number) % 2**31), number)
        for name, contender in contenders.items():
            try:
                result = contender(trial)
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
    design: str = "model",
    estimators: Sequence[str] | None = None,
    replicates: int | None = None,
    threshold: float | Sequence[float] | str | Callable[..., float] | None = None,
    indicators: Sequence[str] = ("Mean", "Head_Count", "Poverty_Gap"),
    errors: str = "normal",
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
) -> pd.DataFrame:
    """Compare estimators by simulation: bias, RMSE, reported over true MSE, and coverage.

    Both tables are held in memory. The first five arguments are those of `ebp`.

    Args:
        design: model draws populations from the fitted model. sample draws surveys from a census
            that has the outcome. leave_out predicts folds of the survey's areas from the others.
        estimators: Among direct, ebp, fh, synthetic, composite, reallocate_weights,
            regression_synthetic, eblup_bhf, ell and m_quantile.
        replicates: Populations or samples, by default 100; or folds, by default 10.
        threshold: The poverty line, in any form that `ebp` takes. The default is 60% of the median.
        indicators: Those to judge.
        errors: For model: normal, skewed or heavy.
        weights: The survey's weights.
        strata: Its strata; for sample, the census's, by default its domains.
        psu: Its clusters; for sample, the census's.
        psus: For sample: how many clusters to draw in each stratum.
        households: For sample: how many to draw in each cluster, or stratum. The default is the
            real survey's number in each domain.
        model: Further arguments of `ebp`, such as transformation and B. Its levels, benchmarks and
            custom indicators are judged too, and its `pop_weights` count for every estimator.
        seed: Keys every random stream.
        fpc: For the direct estimates' variances, as in `direct`.
        lonely_psu: Likewise.
        var_type: Likewise.
    """
    given = non_default(validate, locals())
    kind = named("design", design, "model", "sample", "leave_out")
    formula = parse_formula(fixed, response=True)
    options = dict(model or {})
    if (pop_data is None and kind != "leave_out") or (
        smp_data is None and (kind != "sample" or households is None)
    ):
        raise OptionError(
            "model needs both tables; leave_out the survey; sample the census, and a survey or households."
        )
    if kind != "model":
        warn_unused(given, ["errors"], "only design='model' draws errors")
    if kind != "sample":
        warn_unused(given, ["psus", "households"], "only design='sample' draws surveys")
    if kind == "leave_out":
        pop_domains = smp_domains
    census: Any = None
    if kind != "leave_out":
        census = census_table(
            pop_data,
            pop_domains,
            formula,
            counts=options.get("pop_counts"),
            persons=options.get("pop_weights"),
            na_rm=options.get("na_rm", False),
        )
    survey: Any = None
    if smp_data is not None:
        weights = weights or options.get("design_weights") or options.get("weights")
        survey = survey_table(
            smp_data,
            smp_domains,
            formula,
            census,
            weights=weights,
            persons=options.get("pop_weights"),
            na_rm=options.get("na_rm", False),
            drop_unmatched=options.get("unmatched_domains") == "drop",
            drawn_anew=kind == "sample",
        )
    if census is None:
        census = survey
    if kind != "sample":
        survey = with_area_means(survey, formula, census)
    census = with_area_means(census, formula, census)
    known = census if kind == "sample" else survey
    line = Threshold.of(threshold)
    custom = custom_indicators(options.get("custom_indicator"), weighted=False)
    benchmarked = options.get("benchmark")
    also = (
        [] if benchmarked is None else [x for x in column_list(benchmarked) if isinstance(x, str)]
    )
    measures = Measures(select([*column_list(indicators), *also]), line.suffixes, custom)
    if line.is_default:
        y = numbers(known, str(formula.response))
        line = line.for_outcome(y, None, measures)
        threshold = float(line.lines(y)[0])
        kept = tuple(x for x in measures.indicators if not (line.absent and x.facts.needs_line))
        measures = replace(measures, indicators=kept)
    trial = Trial(
        design=learn_design(formula, known),
        threshold=threshold,
        measures=measures,
        model=_model_options(options, kind, column_list(pop_domains)),
        sampling={
            "strata": strata or (DOMAIN if kind == "sample" else None),
            "psu": psu,
            "fpc": fpc,
            "lonely_psu": lonely_psu,
        },
        var_type=var_type,
        census=census,
        survey=survey,
        seed=seed,
    )
    count = whole_number("replicates", replicates or (10 if kind == "leave_out" else 100), least=2)
    source: Population
    if kind == "model":
        once = {k: v for k, v in trial.model.items() if k not in ("B", "boot_type", "L")}
        fit: Any = unit_level(replace(trial, model=once), ebp, mse=False, indicators=["Mean"]).fit
        source = FromModel(fit, choose("errors", errors, ERRORS))
    elif kind == "sample":
        source = FromCensus.of(
            census, survey, strata=strata, psu=psu, psus=psus, households=households
        )
    else:
        codes, labels = encode(survey, DOMAIN)
        count = min(count, len(labels))
        source = LeftOut(generator(seed, "folds").permutation(len(labels))[codes] % count)
    chosen = column_list(estimators) or ["direct", "ebp", "fh"][kind == "leave_out" :]
    contenders = {
        named("estimators", x, *CONTENDERS): choose("estimators", x, CONTENDERS) for x in chosen
    }
    table = gathered(spread(_replicate, range(count), (trial, source, contenders), "validate"))
    return table.replace({"level": {DOMAIN: JOINT.join(column_list(pop_domains))}})


def _model_options(given: Mapping[str, Any], kind: str, domains: list[str]) -> dict[str, Any]:
    """The arguments of `ebp` for a trial's tables. Domains always come first, since all have those."""
    options = {k: v for k, v in given.items() if k not in ("pop_counts", "strata", "psu", "seed")}
    levels = [x for x in column_list(given.get("aggregate_to")) if column_list(x) != domains]
    options |= {"aggregate_to": [DOMAIN, *levels], "design_weights": COUNTED}
    if column_list(given.get("benchmark_level")) == domains:
        options["benchmark_level"] = DOMAIN
    if kind == "sample":
        # Each survey is drawn from the census, so it has the census's columns and its own weights.
        options |= {"weights": WEIGHT} if given.get("weights") else {}
        options |= {"benchmark_weights": None, "smp_subdomains": given.get("pop_subdomains")}
    if kind == "leave_out":
        if levels:
            warn("aggregate_to is not judged: only the domains that are left out have true values.")
        options |= {"aggregate_to": [DOMAIN], "pop_weights": COUNTED}
        options |= {"pop_subdomains": given.get("smp_subdomains")}
    return options

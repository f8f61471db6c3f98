"""Each estimator's call in a validation, all derived from one unit-level model.

A setup takes a `Trial` and returns the estimator's result, with a column for each indicator.
"""

import inspect
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sae_core.area_level.fh import fh
from sae_core.area_level.tables import combine_data
from sae_core.design_based.direct import direct
from sae_core.errors import OptionError
from sae_core.formulas.terms import quoted
from sae_core.indicators.catalogue import ADDITIVE
from sae_core.indirect.composite import composite
from sae_core.indirect.reallocation import reallocate_weights
from sae_core.indirect.regression.linear import regression_synthetic
from sae_core.indirect.synthetic import synthetic
from sae_core.results import Level, Result
from sae_core.trials.trial import COUNTED, DOMAIN, WEIGHT, Trial
from sae_core.unit_level.nested_error.eblup import eblup_bhf

MOST_AREA_COVARIATES = 4
# The least eigenvalue of a correlation matrix that is not 0 but for rounding.
COLLINEAR = 1e-10


@dataclass(frozen=True)
class UnitLevelSetup:
    """The setup of any estimator that is called as `ebp` is.

    Attributes:
        borrowed: The options that it takes over from another estimator's model, where they mean the
            same. The default is all that it has. Of its own model it takes every option.
        is_additive_only: Whether it lacks the ranked indicators, such as the Gini.
        is_always_weighted: Whether its fit takes the design's weights, unless it is given others.
    """

    function: Callable[..., Result]
    borrowed: Collection[str] | None = None
    is_additive_only: bool = False
    is_always_weighted: bool = False

    def __call__(self, trial: Trial) -> Result:
        parameters = inspect.signature(self.function).parameters
        takes_all = self.borrowed is None or trial.kind == self.function.__name__
        offered = {
            name: value
            for name, value in trial.model.items()
            if takes_all or name in (self.borrowed or ())
        }
        offered |= {
            **trial.clusters,
            "threshold": trial.threshold,
            "seed": trial.seed,
            "mse": True,
            "indicators": trial.additive if self.is_additive_only else trial.indicators,
        }
        if self.is_always_weighted:
            # A trial's design_weights may hold the persons too, which those of a run do not.
            offered["weights"] = offered.get("weights") or WEIGHT
        options = {name: value for name, value in offered.items() if name in parameters}
        formula = str(trial.design.formula)
        return self.function(formula, trial.census, DOMAIN, trial.survey, DOMAIN, **options)


def _design_based(trial: Trial, function: Callable[..., Result], **options: object) -> Result:
    return function(
        y=trial.response,
        smp_data=trial.survey,
        smp_domains=DOMAIN,
        weights=COUNTED,
        threshold=trial.threshold,
        **trial.sampling,
        **options,
    )


def direct_setup(trial: Trial) -> Result:
    """Under the survey's design."""
    return _design_based(
        trial,
        direct,
        var=True,
        var_type=trial.var_type,
        seed=trial.seed,
        indicators=trial.indicators,
        custom_indicator=trial.model.get("custom_indicator"),
        na_rm=trial.model.get("na_rm", False),
    )


def synthetic_setup(trial: Trial) -> Result:
    """By the classes of the model's first category, if it has one."""
    return _design_based(
        trial,
        synthetic,
        pop_data=trial.census,
        pop_domains=DOMAIN,
        by=list(trial.design.categories)[:1] or None,
        pop_counts=trial.model.get("pop_weights"),
        indicators=trial.additive,
    )


def composite_setup(trial: Trial) -> Result:
    """Of those two, weighted by their MSEs."""
    return composite(direct_setup(trial), synthetic_setup(trial), "mse")


def _require_households(trial: Trial, name: str) -> None:
    """In a study of left-out areas, the census's weights are the survey's own and count no persons."""
    persons = trial.model.get("pop_weights")
    if persons and not (persons == COUNTED and trial.survey[COUNTED].equals(trial.survey[WEIGHT])):
        raise OptionError(f"{name} counts households, and the model counts its pop_weights.")


def _area_covariates(trial: Trial) -> tuple[pd.DataFrame, list[str]]:
    """Census means of the model's columns and exposure; of many, those that track the outcome best."""
    means = trial.area_means.means
    means = means.loc[:, means.std() > 1e-9 * means.abs().max()]
    incomes = trial.survey.groupby(DOMAIN)[trial.response].mean()
    sampled = means.reindex(incomes.index)
    best: list[str] = []
    for name in sampled.corrwith(incomes).abs().nlargest(means.shape[1]).index:
        # A column and its area_mean have the same means; so do an exposure and its covariate.
        if len(best) < MOST_AREA_COVARIATES and _are_independent(sampled[[*best, name]]):
            best.append(name)
    return means.rename_axis(DOMAIN).reset_index(), best


def _are_independent(columns: pd.DataFrame) -> bool:
    correlations = columns.corr().to_numpy()
    return bool(np.isfinite(correlations).all() and np.linalg.eigvalsh(correlations)[0] > COLLINEAR)


@dataclass(frozen=True)
class _AreaProblem:
    """One indicator as an area-level model's response, with the census's means as covariates."""

    indicator: str
    formula: str
    covariates: pd.DataFrame
    direct: Result


def _area_level(trial: Trial, fit: Callable[[_AreaProblem], Result]) -> Result:
    """An area-level model has one response, so it is fitted once for each additive indicator.

    Its covariates know nothing of an area's size, so a total is the model's mean times that size.
    """
    table, covariates = _area_covariates(trial)
    terms = " + ".join(covariates) or "1"
    mean_of = {x.term: x for x in ADDITIVE}
    judged = trial.measures.indicators
    with_means = tuple(dict.fromkeys([*judged, *(mean_of[x.term] for x in judged if x.total)]))
    sampled = direct_setup(replace(trial, measures=replace(trial.measures, indicators=with_means)))
    sizes = trial.area_means.sizes
    estimates, mse = {}, {}
    for column in trial.measures.columns:
        if column.indicator is None or not column.additive:
            continue
        name = column.name.replace(column.indicator.name, mean_of[column.indicator.term].name)
        result = fit(_AreaProblem(name, f"{quoted(name)} ~ {terms}", table, sampled))
        factors = sizes.reindex(result.estimates.index) if column.total else 1
        estimates[column.name] = result.estimates[result.main_column] * factors
        if result.mse is not None:
            mse[column.name] = result.mse[result.main_column] * factors**2
    return Result("area_level", (Level(DOMAIN, pd.DataFrame(estimates), pd.DataFrame(mse)),))


def fh_setup(trial: Trial) -> Result:
    """With smoothed variances."""

    def fit(problem: _AreaProblem) -> Result:
        return fh(
            problem.formula,
            combined_data=problem.covariates,
            domains=DOMAIN,
            direct=problem.direct,
            mse=True,
            smooth_variances=True,
        )

    return _area_level(trial, fit)


def regression_setup(trial: Trial) -> Result:
    """Unweighted, on the same covariates as `fh_setup`."""

    def fit(problem: _AreaProblem) -> Result:
        combined = combine_data(problem.covariates, DOMAIN, problem.direct)
        vardir = f"Var_{problem.indicator}"
        return regression_synthetic(problem.formula, combined, DOMAIN, vardir, weighting="none")

    return _area_level(trial, fit)


def reallocation_setup(trial: Trial) -> Result:
    """With the model's first three terms as controls."""
    _require_households(trial, "reallocate_weights")
    return _design_based(
        trial,
        reallocate_weights,
        controls=f"~ {' + '.join(map(str, trial.design.formula.terms[:3])) or 1}",
        pop_data=trial.census,
        pop_domains=DOMAIN,
        indicators=trial.additive,
        tol=1e-4,
    )


def eblup_setup(trial: Trial) -> Result:
    """It gives the mean alone."""
    _require_households(trial, "eblup_bhf")
    return eblup_bhf(
        str(trial.design.formula),
        DOMAIN,
        trial.survey,
        mse=True,
        B=trial.model.get("B", 50),
        seed=trial.seed,
        pop_data=trial.census,
    )

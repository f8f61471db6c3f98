"""The estimators that a validation compares, all set up from one unit-level model."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from sae_core.area_level.fh import fh
from sae_core.area_level.tables import combine_data
from sae_core.data.columns import weights_of
from sae_core.design_based.direct import direct
from sae_core.diagnostics.trials import COUNTED, DOMAIN, WEIGHT, Trial
from sae_core.errors import OptionError
from sae_core.formulas.terms import quoted
from sae_core.indirect.composite import composite
from sae_core.indirect.reallocation import reallocate_weights
from sae_core.indirect.regression import regression_synthetic
from sae_core.indirect.synthetic import synthetic
from sae_core.results import Level, Result
from sae_core.unit_level.ell import ell
from sae_core.unit_level.m_quantile import m_quantile
from sae_core.unit_level.nested_error.eblup import eblup_bhf
from sae_core.unit_level.nested_error.ebp import ebp

MOST_AREA_COVARIATES = 4
FOR_ALL_UNIT_LEVEL = ("transformation", "interval", "pop_weights", "aggregate_to")


def unit_level(
    trial: Trial, function: Callable[..., Result], known: tuple[str, ...] = (), **more: Any
) -> Result:
    """A unit-level estimator, with those of the model's options that are `known` to it, or all."""
    options = {name: value for name, value in trial.model.items() if not known or name in known}
    tables = str(trial.design.formula), trial.census, DOMAIN, trial.survey, DOMAIN
    return function(*tables, threshold=trial.threshold, seed=trial.seed, **options | more)


def _design_based(trial: Trial, function: Callable[..., Result], **more: Any) -> Result:
    survey = trial.response, trial.survey, DOMAIN
    return function(*survey, weights=COUNTED, threshold=trial.threshold, **trial.sampling, **more)


def _direct(trial: Trial) -> Result:
    return _design_based(
        trial,
        direct,
        var=True,
        var_type=trial.var_type,
        seed=trial.seed,
        indicators=trial.indicators,
        custom_indicator=trial.model.get("custom_indicator"),
    )


def _synthetic(trial: Trial) -> Result:
    return _design_based(
        trial,
        synthetic,
        pop_data=trial.census,
        pop_domains=DOMAIN,
        by=list(trial.design.categories)[:1] or None,
        pop_counts=trial.model.get("pop_weights"),
        indicators=trial.additive,
    )


def _require_households(trial: Trial, name: str) -> None:
    """In a study of left-out areas, the census's weights are the survey's own and count no persons."""
    persons = trial.model.get("pop_weights")
    if persons and not (persons == COUNTED and trial.survey[COUNTED].equals(trial.survey[WEIGHT])):
        raise OptionError(f"{name} counts households, and the model counts its pop_weights.")


def _area_covariates(trial: Trial) -> tuple[pd.DataFrame, list[str]]:
    """Census means of the model's columns; of many, those that track the areas' incomes best."""
    x = pd.DataFrame(trial.design.matrix(trial.census)).add_prefix("x")
    domains = trial.census[DOMAIN].to_numpy()
    persons = pd.Series(weights_of(trial.census, trial.model.get("pop_weights")))
    means = (
        x.mul(persons, axis=0).groupby(domains).sum().div(persons.groupby(domains).sum(), axis=0)
    )
    means = means.loc[:, means.std() > 1e-9 * means.abs().max()]
    incomes = trial.survey.groupby(DOMAIN)[trial.design.formula.response].mean()
    best = means.reindex(incomes.index).corrwith(incomes).abs().nlargest(MOST_AREA_COVARIATES).index
    return means.rename_axis(DOMAIN).reset_index(), list(best)


def _area_level(
    trial: Trial, fit: Callable[[str, str, pd.DataFrame, Result], tuple[Result, str]]
) -> Result:
    table, covariates = _area_covariates(trial)
    sampled = _direct(trial)
    fits = {
        x.name: fit(x.name, f"{quoted(x.name)} ~ {' + '.join(covariates) or 1}", table, sampled)
        for x in trial.measures.columns
        if x.additive
    }
    estimates, mse = (
        pd.DataFrame({k: getattr(result, x)[column] for k, (result, column) in fits.items()})
        for x in ("estimates", "mse")
    )
    return Result("area_level", (Level(DOMAIN, estimates, mse),))


def _fh(name: str, formula: str, table: pd.DataFrame, sampled: Result) -> tuple[Result, str]:
    return fh(formula, None, table, DOMAIN, mse=True, direct=sampled, smooth_variances=True), "FH"


def _regression(
    name: str, formula: str, table: pd.DataFrame, sampled: Result
) -> tuple[Result, str]:
    combined = combine_data(table, DOMAIN, sampled)
    return regression_synthetic(
        formula, combined, DOMAIN, f"Var_{name}", weighting="none"
    ), "Estimate"


def _reallocated(trial: Trial) -> Result:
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


def _eblup(trial: Trial) -> Result:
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


def _ell(trial: Trial) -> Result:
    known = (*FOR_ALL_UNIT_LEVEL, "weights", "alpha", "custom_indicator", "lambda_method")
    return unit_level(trial, ell, known, indicators=trial.indicators)


CONTENDERS: dict[str, Callable[[Trial], Result]] = {
    "direct": _direct,
    "ebp": lambda trial: unit_level(trial, ebp, mse=True, indicators=trial.indicators),
    "fh": lambda trial: _area_level(trial, _fh),
    "synthetic": _synthetic,
    "composite": lambda trial: composite(_direct(trial), _synthetic(trial), "mse"),
    "reallocate_weights": _reallocated,
    "regression_synthetic": lambda trial: _area_level(trial, _regression),
    "eblup_bhf": _eblup,
    "ell": _ell,
    "m_quantile": lambda trial: unit_level(
        trial, m_quantile, (*FOR_ALL_UNIT_LEVEL, "B"), mse=True, indicators=trial.additive
    ),
}

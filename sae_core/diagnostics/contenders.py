"""The estimators that a validation compares, all set up from one unit-level model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from sae_core.area_level.fh import fh
from sae_core.data.design import Design
from sae_core.design_based.direct import direct
from sae_core.indicators.catalogue import select
from sae_core.indirect.composite import composite
from sae_core.indirect.reallocation import reallocate_weights
from sae_core.indirect.regression import regression_synthetic
from sae_core.indirect.synthetic import synthetic
from sae_core.results import Level, Result
from sae_core.unit_level.eblup import eblup_bhf
from sae_core.unit_level.ebp import ebp
from sae_core.unit_level.ell import ell
from sae_core.unit_level.m_quantile import m_quantile

DOMAIN, WEIGHT = "(domain)", "(weight)"
MOST_AREA_COVARIATES = 4


@dataclass(frozen=True)
class Trial:
    """One survey and census. Both have the column `DOMAIN`, and the survey has `WEIGHT`."""

    design: Design
    threshold: float
    indicators: tuple[str, ...]
    model: Mapping[str, Any]
    sampling: Mapping[str, Any]
    census: pd.DataFrame
    survey: Any = None
    seed: int = 0

    @property
    def additive(self) -> list[str]:
        """The indicators that every estimator has."""
        return [x.name for x in select(self.indicators) if x.term]

    def unit_level(
        self, function: Callable[..., Result], known: tuple[str, ...], **more: Any
    ) -> Result:
        """A unit-level estimator, with those of the model's options that are `known` to it."""
        options = {name: value for name, value in self.model.items() if not known or name in known}
        tables = str(self.design.formula), self.census, DOMAIN, self.survey, DOMAIN
        return function(*tables, threshold=self.threshold, seed=self.seed, **options | more)

    def design_based(self, function: Callable[..., Result], **more: Any) -> Result:
        """An estimator that takes the survey's design."""
        survey = str(self.design.formula.response), self.survey, DOMAIN
        return function(*survey, weights=WEIGHT, threshold=self.threshold, **self.sampling, **more)


def _direct(trial: Trial) -> Result:
    return trial.design_based(direct, var=True, var_type="taylor", indicators=trial.indicators)


def _synthetic(trial: Trial) -> Result:
    classes = list(trial.design.categories)[:1] or None
    return trial.design_based(synthetic, pop_data=trial.census, pop_domains=DOMAIN, by=classes)


def _area_covariates(trial: Trial) -> tuple[pd.DataFrame, list[str]]:
    """Census means of the model's columns; of many, those that track the areas' incomes best."""
    x = pd.DataFrame(trial.design.matrix(trial.census)).add_prefix("x")
    means = x.groupby(trial.census[DOMAIN].to_numpy()).mean()
    means = means.loc[:, means.std() > 1e-9 * means.abs().max()]
    incomes = trial.survey.groupby(DOMAIN)[trial.design.formula.response].mean()
    best = means.reindex(incomes.index).corrwith(incomes).abs().nlargest(MOST_AREA_COVARIATES).index
    return means.rename_axis(DOMAIN).reset_index(), list(best)


def _area_level(
    trial: Trial, fit: Callable[[str, pd.DataFrame, Result], tuple[Result, str]]
) -> Result:
    table, covariates = _area_covariates(trial)
    sampled = _direct(replace(trial, indicators=tuple(trial.additive)))
    fits = {
        name: fit(f"{name} ~ {' + '.join(covariates) or 1}", table, sampled)
        for name in trial.additive
    }
    estimates, mse = (
        pd.DataFrame({k: getattr(result, x)[column] for k, (result, column) in fits.items()})
        for x in ("estimates", "mse")
    )
    return Result("area_level", (Level(DOMAIN, estimates, mse),))


def _fh(formula: str, table: pd.DataFrame, sampled: Result) -> tuple[Result, str]:
    return fh(formula, None, table, DOMAIN, mse=True, direct=sampled, smooth_variances=True), "FH"


def _regression(formula: str, table: pd.DataFrame, sampled: Result) -> tuple[Result, str]:
    name = formula.partition(" ")[0]
    columns = {
        name: table[DOMAIN].map(sampled.estimates[name]),
        "v": table[DOMAIN].map(sampled.levels[0].standard_errors[name] ** 2),
    }
    return regression_synthetic(
        formula, table.assign(**columns), DOMAIN, "v", weighting="none"
    ), "Estimate"


def _reallocated(trial: Trial) -> Result:
    controls = f"~ {' + '.join(map(str, trial.design.formula.terms[:3])) or 1}"
    return trial.design_based(
        reallocate_weights,
        controls=controls,
        pop_data=trial.census,
        pop_domains=DOMAIN,
        indicators=trial.additive,
        tol=1e-4,
    )


CONTENDERS: dict[str, Callable[[Trial], Result]] = {
    "direct": _direct,
    "ebp": lambda t: t.unit_level(ebp, (), mse=True, indicators=t.indicators),
    "fh": lambda t: _area_level(t, _fh),
    "synthetic": _synthetic,
    "composite": lambda t: composite(_direct(t), _synthetic(t), "mse"),
    "reallocate_weights": _reallocated,
    "regression_synthetic": lambda t: _area_level(t, _regression),
    "eblup_bhf": lambda t: eblup_bhf(
        str(t.design.formula),
        DOMAIN,
        t.survey,
        mse=True,
        B=t.model.get("B", 50),
        seed=t.seed,
        pop_data=t.census,
    ),
    "ell": lambda t: t.unit_level(
        ell, ("transformation", "weights", "pop_weights"), indicators=t.indicators
    ),
    "m_quantile": lambda t: t.unit_level(
        m_quantile, ("transformation", "B", "pop_weights"), mse=True, indicators=t.additive
    ),
}

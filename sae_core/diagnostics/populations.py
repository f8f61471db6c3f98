"""Where a validation's surveys and true values come from: the fitted model, or folds of the survey."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, Protocol, Self

import numpy as np
import pandas as pd

from sae_core.arrays import BoolArray, FloatArray, IntArray
from sae_core.data.census import IDENTIFIER, CensusDesign, Rows
from sae_core.data.columns import column_list
from sae_core.data.labels import encode, identifier_keys
from sae_core.diagnostics.keyed_draws import KeyedDraws, Randomness, pair_keys
from sae_core.diagnostics.truths import TrueValues, Truths
from sae_core.simulation.geography import Lookup
from sae_core.streams import generator
from sae_core.trials.census import field_of
from sae_core.trials.trial import DOMAIN, Trial
from sae_core.unit_level.nested_error.ebp import ebp
from sae_core.unit_level.nested_error.unit_fit import UnitFit

Draw = Callable[[Randomness, int], FloatArray]
ErrorLawName = Literal["normal", "skewed", "heavy"]
# The arguments of `ebp` that have no part in its fit.
NOT_SHAPING = {"B", "boot_type", "L", "mse", "indicators"}


def _normal(rng: Randomness, count: int) -> FloatArray:
    return rng.standard_normal(count)


def _skewed(rng: Randomness, count: int) -> FloatArray:
    """Chi-squared with 6 degrees of freedom, whose mean is 6 and variance 12."""
    return (rng.chisquare(6, count) - 6) / np.sqrt(12)


def _heavy_tailed(rng: Randomness, count: int) -> FloatArray:
    """Student's t with 5 degrees of freedom, whose variance is 5 / 3."""
    return rng.standard_t(5, count) * np.sqrt(0.6)


# Each has mean 0 and variance 1, so that only the shape departs from the model.
ERRORS: dict[str, Draw] = {"normal": _normal, "skewed": _skewed, "heavy": _heavy_tailed}


class Population(Protocol):
    """A source of replicates."""

    def __call__(self, trial: Trial, number: int) -> tuple[Trial, TrueValues]:
        """The trial with a new survey, and the true values by level."""


def surveyed_domains(trial: Trial) -> IntArray:
    """The census's code of each survey row's domain."""
    codes, labels = encode(trial.survey, DOMAIN)
    return trial.census.blocks.domains.require(labels)[codes]


@dataclass(frozen=True, kw_only=True)
class FromModel:
    """New effects and errors for census and survey, from the model fitted to the real survey.

    Attributes:
        design: Makes the model's columns from census rows; `variance_design` the alpha model's.
        subdomains: The census's field of sub-areas, in a two-fold model.
    """

    fit: UnitFit
    errors: Draw
    design: CensusDesign
    variance_design: CensusDesign | None
    subdomains: str | None
    truths: Truths

    @classmethod
    def of(cls, trial: Trial, errors: Draw, truths: Truths) -> Self:
        """Fit the model, with those of the options that shape a fit."""
        shaping = set(inspect.signature(ebp).parameters) - NOT_SHAPING
        fit = ebp(
            str(trial.design.formula),
            trial.census,
            DOMAIN,
            trial.survey,
            DOMAIN,
            threshold=trial.threshold,
            seed=trial.seed,
            indicators=["Mean"],
            **{name: value for name, value in trial.model.items() if name in shaping},
        ).fit
        census, alpha = trial.census.blocks, fit.sample.variance_design
        subdomains = tuple(column_list(trial.model.get("pop_subdomains")))
        return cls(
            fit=fit,
            errors=errors,
            design=CensusDesign.of(trial.design, census),
            variance_design=CensusDesign.of(alpha, census) if alpha else None,
            subdomains=field_of(subdomains) if subdomains else None,
            truths=truths,
        )

    def __call__(self, trial: Trial, number: int) -> tuple[Trial, TrueValues]:
        survey, census, alpha = trial.survey, trial.census.blocks, self.fit.sample.variance_design
        of_census = partial(self._census_incomes, seed=trial.seed)
        y = self._incomes(
            x=trial.design.matrix(survey),
            z=alpha.matrix(survey) if alpha else None,
            domains=surveyed_domains(trial),
            subdomains=self._surveyed_subdomains(trial),
            errors=self.errors(generator(trial.seed, "survey"), len(survey)),
            seed=trial.seed,
        )
        if link := trial.model.get("link"):
            # A linked household is one of the census's, so it has one income in both tables.
            find = Lookup.of(identifier_keys(survey[link]))
            for part in census.parts:
                rows = part.load()
                found = find(rows[IDENTIFIER])
                linked = {name: values[found >= 0] for name, values in rows.items()}
                if (found >= 0).any():
                    y[found[found >= 0]] = of_census(linked)
        survey = survey.assign(**{trial.response: y})
        return replace(trial, survey=survey), self.truths.under(of_census)

    def _census_incomes(self, rows: Rows, seed: int) -> FloatArray:
        return self._incomes(
            x=self.design.matrix(rows),
            z=self.variance_design.matrix(rows) if self.variance_design else None,
            domains=rows[DOMAIN],
            subdomains=rows[self.subdomains] if self.subdomains else None,
            errors=self.errors(KeyedDraws.of_rows(rows, seed, "errors"), rows[DOMAIN].size),
            seed=seed,
        )

    def _incomes(
        self,
        *,
        x: FloatArray,
        z: FloatArray | None,
        domains: IntArray,
        subdomains: IntArray | None,
        errors: FloatArray,
        seed: int,
    ) -> FloatArray:
        """The effects are keyed by the census's codes, so its rows and the survey's share them."""
        model = self.fit.found.model
        of_areas = generator(seed, "areas").standard_normal(len(self.truths.census.domains))
        t = x @ model.beta + np.sqrt(model.sigma2_u) * of_areas[domains]
        if model.sigma2_v is not None and subdomains is not None:
            draws = KeyedDraws(pair_keys(domains, subdomains), seed, "sub-areas")
            t += np.sqrt(model.sigma2_v) * draws.standard_normal(t.size)
        variances: float | FloatArray = model.sigma2_e
        if model.variances is not None and z is not None:
            variances = model.variances(x, z)
        return self.fit.found.transformation.inverse(t + np.sqrt(variances) * errors)

    def _surveyed_subdomains(self, trial: Trial) -> IntArray | None:
        """The census's codes; a label that it lacks gets a code of its own."""
        if self.subdomains is None:
            return None
        known = trial.census.blocks.labels[self.subdomains]
        codes, labels = encode(trial.survey, trial.model["smp_subdomains"])
        in_census = known.locate(labels)
        return np.where(in_census >= 0, in_census, len(known) + np.arange(len(labels)))[codes]


@dataclass(frozen=True)
class SamplingStage:
    """For every unit: whether it is drawn, and the weight that it has if it is."""

    is_drawn: BoolArray
    weights: FloatArray


def simple_random_sample(
    groups: IntArray, wanted: int | IntArray, rng: np.random.Generator
) -> SamplingStage:
    """Draw units in each group without replacement. A group that is too small is taken whole."""
    sizes = np.bincount(groups)
    counts = np.minimum(wanted, sizes)
    ranks = pd.Series(rng.random(groups.size)).groupby(groups).rank().to_numpy()
    return SamplingStage(
        is_drawn=ranks <= counts[groups], weights=(sizes / np.maximum(counts, 1))[groups]
    )


@dataclass(frozen=True)
class LeftOut:
    """The survey is its own census; a fold of its areas is kept from the fit, and then predicted."""

    folds: IntArray
    truths: Sequence[TrueValues]

    def __call__(self, trial: Trial, number: int) -> tuple[Trial, TrueValues]:
        return replace(trial, survey=trial.survey[self.folds != number]), self.truths[number]

"""Where a validation's surveys and true values come from: the model, the census, or the survey itself."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from sae_core.arrays import BoolArray, FloatArray, IntArray
from sae_core.data.columns import Columns, column_list, numbers, weights_of
from sae_core.data.labels import combine, encode, identifier_keys
from sae_core.diagnostics.trials import COUNTED, DOMAIN, WEIGHT, Trial
from sae_core.errors import OptionError
from sae_core.options import whole_number
from sae_core.simulation.blocks import Lookup
from sae_core.streams import generator
from sae_core.unit_level.nested_error.unit_fit import UnitFit

Draw = Callable[[np.random.Generator, int], FloatArray]

# Each has mean 0 and variance 1.
ERRORS: dict[str, Draw] = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "skewed": lambda rng, n: (rng.chisquare(6, n) - 6) / np.sqrt(12),
    "heavy": lambda rng, n: rng.standard_t(5, n) * np.sqrt(0.6),
}


class Population(Protocol):
    """A source of replicates."""

    def __call__(self, trial: Trial, number: int) -> tuple[Trial, dict[str, pd.DataFrame]]:
        """The trial with a new survey, and the true values by level."""


@dataclass(frozen=True)
class FromModel:
    """New effects and errors for census and survey, from the model fitted to the real survey."""

    fit: UnitFit
    errors: Draw

    def __call__(self, trial: Trial, number: int) -> tuple[Trial, dict[str, pd.DataFrame]]:
        rng, found = generator(trial.seed, "population"), self.fit.found
        model, tables = found.model, (trial.census, trial.survey)
        x = np.vstack([trial.design.matrix(table) for table in tables])
        t = x @ model.beta
        areas = pd.factorize(pd.concat([table[DOMAIN] for table in tables]))[0]
        t += np.sqrt(model.sigma2_u) * rng.standard_normal(areas.max() + 1)[areas]
        if model.sigma2_v is not None:
            subareas = combine([areas, _subdomain_codes(trial)])[0]
            t += np.sqrt(model.sigma2_v) * rng.standard_normal(subareas.max() + 1)[subareas]
        variances: float | FloatArray = model.sigma2_e
        if model.variances is not None and (alpha := self.fit.sample.variance_design):
            variances = model.variances(x, np.vstack([alpha.matrix(table) for table in tables]))
        t += np.sqrt(variances) * self.errors(rng, t.size)
        in_census, in_survey = np.split(found.transformation.inverse(t), [len(trial.census)])
        if link := trial.model.get("link"):
            at = Lookup.of(identifier_keys(trial.census[link]))(identifier_keys(trial.survey[link]))
            in_survey = np.where(at >= 0, in_census[at], in_survey)
        survey = trial.survey.assign(**{trial.response: in_survey})
        return replace(trial, survey=survey), trial.truth(trial.census, in_census)


def _subdomain_codes(trial: Trial) -> IntArray:
    """Of the census's rows, then the survey's; a label that the census lacks gets a code of its own."""
    in_census, names = encode(trial.census, trial.model["pop_subdomains"])
    in_survey, own = encode(trial.survey, trial.model["smp_subdomains"])
    found = names.locate(own)
    return np.r_[
        in_census, np.where(found >= 0, found, len(names) + np.arange(len(own)))[in_survey]
    ]


@dataclass(frozen=True)
class FromCensus:
    """A stratified two-stage sample of a census whose outcome is known."""

    strata: IntArray
    clusters: IntArray
    clusters_drawn: int | None
    households: int | IntArray

    @classmethod
    def of(
        cls,
        census: pd.DataFrame,
        survey: Any,
        *,
        strata: Columns | None,
        psu: Columns | None,
        psus: int | None,
        households: int | None,
    ) -> "FromCensus":
        """Without `households`, each domain gets as many as the real survey has."""
        stratum, labels = encode(census, strata or DOMAIN)
        if (psu is None) != (psus is None) or (households is None and (psu or strata)):
            raise OptionError(
                "For design='sample', psu and psus go together; with them or strata, give households."
            )
        clusters = combine([stratum, encode(census, column_list(psu))[0]])[0] if psu else stratum
        wanted = (
            whole_number("households", households, least=1)
            if households
            else survey[DOMAIN].value_counts().reindex(labels.values, fill_value=0).to_numpy()
        )
        return cls(stratum, clusters, psus and whole_number("psus", psus, least=1), wanted)

    def __call__(self, trial: Trial, number: int) -> tuple[Trial, dict[str, pd.DataFrame]]:
        rng, census = generator(trial.seed, "sample"), trial.census
        stratum = np.empty(self.clusters.max() + 1, dtype=np.int64)
        stratum[self.clusters] = self.strata
        chosen, first = _drawn(stratum, self.clusters_drawn or stratum.size, rng)
        taken, second = _drawn(self.clusters, self.households, rng)
        weights = first[self.clusters] * second
        persons = weights_of(census, trial.model.get("pop_weights"))
        drawn = census.assign(**{WEIGHT: weights, COUNTED: weights * persons})
        survey = drawn[chosen[self.clusters] & taken]
        return replace(trial, survey=survey), trial.truth(census, numbers(census, trial.response))


def _drawn(
    groups: IntArray, wanted: int | IntArray, rng: np.random.Generator
) -> tuple[BoolArray, FloatArray]:
    """A simple random sample in each group, and each unit's weight if it is drawn."""
    sizes = np.bincount(groups)
    counts = np.minimum(wanted, sizes)
    ranks = pd.Series(rng.random(groups.size)).groupby(groups).rank().to_numpy()
    return ranks <= counts[groups], (sizes / np.maximum(counts, 1))[groups]


@dataclass(frozen=True)
class LeftOut:
    """The survey is its own census; a fold of its areas is kept from the fit, and then predicted."""

    folds: IntArray

    def __call__(self, trial: Trial, number: int) -> tuple[Trial, dict[str, pd.DataFrame]]:
        held = trial.census[self.folds == number]
        truth = trial.truth(held, numbers(held, trial.response))
        return replace(trial, survey=trial.census[self.folds != number]), truth

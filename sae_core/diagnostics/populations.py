"""Where a validation's surveys and true values come from: the model, the census, or the survey itself."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, Protocol, Self

import numpy as np
import pandas as pd

from sae_core.arrays import BoolArray, FloatArray, IntArray
from sae_core.data.columns import Columns, column_list, numbers, weights_of
from sae_core.data.labels import combine, encode, identifier_keys
from sae_core.errors import OptionError
from sae_core.options import whole_number
from sae_core.simulation.geography import Lookup
from sae_core.streams import generator
from sae_core.trials.trial import COUNTED, DOMAIN, WEIGHT, Trial
from sae_core.unit_level.nested_error.unit_fit import UnitFit

Draw = Callable[[np.random.Generator, int], FloatArray]
ErrorLawName = Literal["normal", "skewed", "heavy"]


def _normal(rng: np.random.Generator, count: int) -> FloatArray:
    return rng.standard_normal(count)


def _skewed(rng: np.random.Generator, count: int) -> FloatArray:
    """Chi-squared with 6 degrees of freedom, whose mean is 6 and variance 12."""
    return (rng.chisquare(6, count) - 6) / np.sqrt(12)


def _heavy_tailed(rng: np.random.Generator, count: int) -> FloatArray:
    """Student's t with 5 degrees of freedom, whose variance is 5 / 3."""
    return rng.standard_t(5, count) * np.sqrt(0.6)


# Each has mean 0 and variance 1, so that only the shape departs from the model.
ERRORS: dict[str, Draw] = {"normal": _normal, "skewed": _skewed, "heavy": _heavy_tailed}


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
        transformed = self._transformed_incomes(trial, generator(trial.seed, "population"))
        incomes = self.fit.found.transformation.inverse(transformed)
        in_census, in_survey = np.split(incomes, [len(trial.census)])
        if link := trial.model.get("link"):
            # A linked household is one of the census's, so it has one income in both tables.
            find = Lookup.of(identifier_keys(trial.census[link]))
            census_rows = find(identifier_keys(trial.survey[link]))
            in_survey = np.where(census_rows >= 0, in_census[census_rows], in_survey)
        survey = trial.survey.assign(**{trial.response: in_survey})
        return replace(trial, survey=survey), trial.truth(trial.census, in_census)

    def _transformed_incomes(self, trial: Trial, rng: np.random.Generator) -> FloatArray:
        """Of the census's rows, then the survey's: drawn together, they share the areas' effects."""
        model = self.fit.found.model
        tables = (trial.census, trial.survey)
        x = np.vstack([trial.design.matrix(table) for table in tables])
        areas, _ = pd.factorize(pd.concat([table[DOMAIN] for table in tables]))
        t = x @ model.beta + _effects(areas, model.sigma2_u, rng)
        if model.sigma2_v is not None:
            subareas, _ = combine([areas, _subdomain_codes(trial)])
            t += _effects(subareas, model.sigma2_v, rng)
        variances: float | FloatArray = model.sigma2_e
        if model.variances is not None and (alpha := self.fit.sample.variance_design):
            variances = model.variances(x, np.vstack([alpha.matrix(table) for table in tables]))
        return t + np.sqrt(variances) * self.errors(rng, t.size)


def _effects(groups: IntArray, variance: float, rng: np.random.Generator) -> FloatArray:
    """A normal effect for each group, by row."""
    return np.sqrt(variance) * rng.standard_normal(groups.max() + 1)[groups]


def _subdomain_codes(trial: Trial) -> IntArray:
    """Of the census's rows, then the survey's; a label that the census lacks gets a code of its own."""
    census_codes, census_labels = encode(trial.census, trial.model["pop_subdomains"])
    survey_codes, survey_labels = encode(trial.survey, trial.model["smp_subdomains"])
    in_census = census_labels.locate(survey_labels)
    spare_codes = len(census_labels) + np.arange(len(survey_labels))
    code_of_label = np.where(in_census >= 0, in_census, spare_codes)
    return np.concatenate([census_codes, code_of_label[survey_codes]])


@dataclass(frozen=True)
class FromCensus:
    """A stratified two-stage sample of a census whose outcome is known.

    Attributes:
        strata: Each census row's stratum.
        clusters: Each row's cluster. Without PSUs, a stratum is one cluster.
        clusters_drawn: How many are drawn in each stratum; None for all.
        households: How many are drawn in a cluster: one number, or one for each.
    """

    strata: IntArray
    clusters: IntArray
    clusters_drawn: int | None
    households: int | IntArray

    @classmethod
    def of(
        cls,
        census: pd.DataFrame,
        survey: pd.DataFrame | None,
        *,
        strata: Columns | None,
        psu: Columns | None,
        psus: int | None,
        households: int | None,
    ) -> Self:
        """Without `households`, each domain gets as many as the real survey has."""
        stratum, labels = encode(census, strata or DOMAIN)
        if (psu is None) != (psus is None) or (households is None and (psu or strata)):
            raise OptionError(
                "For design='sample', psu and psus go together; with them or strata, give households."
            )
        clusters = stratum
        if psu:
            # PSUs may be numbered anew in each stratum.
            psu_codes, _ = encode(census, column_list(psu))
            clusters, _ = combine([stratum, psu_codes])
        wanted: int | IntArray
        if households is not None:
            wanted = whole_number("households", households, least=1)
        else:
            assert survey is not None
            surveyed = survey[DOMAIN].value_counts().reindex(labels.values, fill_value=0)
            wanted = np.asarray(surveyed, dtype=np.int64)
        return cls(
            strata=stratum,
            clusters=clusters,
            clusters_drawn=None if psus is None else whole_number("psus", psus, least=1),
            households=wanted,
        )

    def __call__(self, trial: Trial, number: int) -> tuple[Trial, dict[str, pd.DataFrame]]:
        rng = generator(trial.seed, "sample")
        census = trial.census
        stratum_of_cluster = np.empty(self.clusters.max() + 1, dtype=np.int64)
        stratum_of_cluster[self.clusters] = self.strata
        first_stage = simple_random_sample(
            stratum_of_cluster, self.clusters_drawn or stratum_of_cluster.size, rng
        )
        second_stage = simple_random_sample(self.clusters, self.households, rng)
        weights = first_stage.weights[self.clusters] * second_stage.weights
        persons = weights_of(census, trial.model.get("pop_weights"))
        weighted = census.assign(**{WEIGHT: weights, COUNTED: weights * persons})
        survey = weighted[first_stage.is_drawn[self.clusters] & second_stage.is_drawn]
        return replace(trial, survey=survey), trial.truth(census, numbers(census, trial.response))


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

    def __call__(self, trial: Trial, number: int) -> tuple[Trial, dict[str, pd.DataFrame]]:
        held = trial.census[self.folds == number]
        truth = trial.truth(held, numbers(held, trial.response))
        return replace(trial, survey=trial.census[self.folds != number]), truth

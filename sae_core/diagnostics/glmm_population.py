"""Populations of yes-or-no outcomes or counts, drawn from the fitted mixed model."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.census import CensusDesign, Rows
from sae_core.data.columns import as_table, column_list, missing_rows, numbers
from sae_core.data.labels import combine, encode
from sae_core.diagnostics.keyed_draws import KeyedDraws
from sae_core.diagnostics.populations import Draw, surveyed_domains
from sae_core.diagnostics.truths import TrueValues, Truths
from sae_core.streams import generator
from sae_core.trials.trial import DOMAIN, WEIGHT, Trial
from sae_core.unit_level.glmm.estimator import ebp_glmm
from sae_core.unit_level.glmm.families import FAMILIES, Family
from sae_core.unit_level.glmm.outcomes import offsets_of

SHAPING_THE_FIT = ("family", "exposure", "pop_weights", "na_rm")


@dataclass(frozen=True, kw_only=True)
class FromGlmm:
    """New effects and outcomes, for census and survey.

    Attributes:
        design: Makes the model's columns from census rows.
        exposure: The column of those, if there is one.
        area_law: Draws the areas' effects, with variance 1.
        clusters: Each survey row's. A census has no PSUs, so each of its rows is a cluster, as it
            is to the model.
        dispersion: A count's variance over its mean, given the effects.
    """

    family: Family
    design: CensusDesign
    beta: FloatArray
    exposure: str | None
    area_sd: float
    area_law: Draw
    clusters: IntArray
    cluster_sd: float
    dispersion: float
    truths: Truths

    @classmethod
    def of(cls, trial: Trial, area_law: Draw, truths: Truths) -> Self:
        """Fit the model to the real survey."""
        options = {name: trial.model[name] for name in SHAPING_THE_FIT if name in trial.model}
        result = ebp_glmm(
            str(trial.design.formula),
            trial.census,
            DOMAIN,
            trial.survey,
            DOMAIN,
            weights=trial.model.get("weights") or WEIGHT,
            **(options | trial.clusters),
        )
        fit = result.fits[trial.response]
        family = FAMILIES[fit.family]
        return cls(
            family=family,
            design=CensusDesign.of(trial.design, trial.census.blocks),
            beta=fit.coefficients.to_numpy(),
            exposure=fit.exposure,
            area_sd=np.sqrt(fit.sigma2_u),
            area_law=area_law,
            clusters=_survey_clusters(trial),
            cluster_sd=np.sqrt(fit.sigma2_psu or 0),
            dispersion=max(fit.dispersion, 1) if family.learns_dispersion else 1,
            truths=truths,
        )

    def __call__(self, trial: Trial, number: int) -> tuple[Trial, TrueValues]:
        rng, survey = generator(trial.seed, "population"), trial.survey
        of_areas = self.area_sd * self.area_law(rng, len(trial.census.blocks.domains))
        predictors = trial.design.matrix(survey) @ self.beta + of_areas[surveyed_domains(trial)]
        predictors += self.cluster_sd * rng.standard_normal(self.clusters.max() + 1)[self.clusters]
        if self.exposure:
            predictors += offsets_of(numbers(survey, self.exposure))
        y = self.family.draw(rng.standard_normal(predictors.size), predictors, self.dispersion)
        truth = self.truths.under(
            partial(self._census_outcomes, of_areas=of_areas, seed=trial.seed)
        )
        return replace(trial, survey=survey.assign(**{trial.response: y})), truth

    def _census_outcomes(self, rows: Rows, of_areas: FloatArray, seed: int) -> FloatArray:
        draws = KeyedDraws.of_rows(rows, seed, "outcomes")
        predictors = self.design.matrix(rows) @ self.beta + of_areas[rows[DOMAIN]]
        predictors += self.cluster_sd * draws.standard_normal(predictors.size)
        if self.exposure:
            predictors += offsets_of(rows[self.exposure])
        return self.family.draw(draws.standard_normal(predictors.size), predictors, self.dispersion)


def _survey_clusters(trial: Trial) -> IntArray:
    """PSUs may be numbered anew in each stratum, and one that spans areas is cut at their border.

    A row whose PSU is missing is a cluster of its own, as in the fit.
    """
    columns = [DOMAIN, *(x for given in trial.clusters.values() for x in column_list(given))]
    survey = as_table(trial.survey, "smp_data")
    is_known = ~missing_rows(survey, columns, na_rm=True)
    clusters = np.arange(len(survey))
    known, _ = combine([encode(survey[is_known], column)[0] for column in columns])
    clusters[is_known] = len(survey) + known
    return clusters

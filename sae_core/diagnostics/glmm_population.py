"""Populations of yes-or-no outcomes or counts, drawn from the fitted mixed model."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.columns import as_table, column_list, missing_rows, numbers
from sae_core.data.labels import combine, encode
from sae_core.diagnostics.populations import Draw
from sae_core.streams import generator
from sae_core.trials.trial import DOMAIN, WEIGHT, Trial
from sae_core.unit_level.glmm.estimator import ebp_glmm
from sae_core.unit_level.glmm.families import FAMILIES, Family
from sae_core.unit_level.glmm.outcomes import offsets_of

SHAPING_THE_FIT = ("family", "exposure", "pop_weights", "na_rm")


@dataclass(frozen=True, kw_only=True)
class FromGlmm:
    """New effects and outcomes. Each array holds the census's rows, and then the survey's.

    Attributes:
        centres: x'beta, plus the log of any exposure.
        areas: Census and survey share the effects of these.
        clusters: A census has no PSUs, so each of its rows is a cluster, as it is to the model.
        area_law: Draws the areas' effects, with variance 1.
        dispersion: A count's variance over its mean, given the effects.
    """

    family: Family
    centres: FloatArray
    areas: IntArray
    area_sd: float
    area_law: Draw
    clusters: IntArray
    cluster_sd: float
    dispersion: float

    @classmethod
    def of(cls, trial: Trial, area_law: Draw) -> Self:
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
        tables = (trial.census, trial.survey)
        beta = fit.coefficients.to_numpy()
        centres = np.concatenate([trial.design.matrix(table) @ beta for table in tables])
        if fit.exposure:
            centres += offsets_of(np.concatenate([numbers(x, fit.exposure) for x in tables]))
        areas, _ = pd.factorize(pd.concat([table[DOMAIN] for table in tables]))
        census_rows = len(trial.census)
        return cls(
            family=family,
            centres=centres,
            areas=areas,
            area_sd=np.sqrt(fit.sigma2_u),
            area_law=area_law,
            clusters=np.append(np.arange(census_rows), census_rows + _survey_clusters(trial)),
            cluster_sd=np.sqrt(fit.sigma2_psu or 0),
            dispersion=max(fit.dispersion, 1) if family.learns_dispersion else 1,
        )

    def __call__(self, trial: Trial, number: int) -> tuple[Trial, dict[str, pd.DataFrame]]:
        rng = generator(trial.seed, "population")
        predictors = (
            self.centres
            + self.area_sd * self.area_law(rng, self.areas.max() + 1)[self.areas]
            + self.cluster_sd * rng.standard_normal(self.clusters.max() + 1)[self.clusters]
        )
        y = self.family.draw(rng.standard_normal(predictors.size), predictors, self.dispersion)
        in_census, in_survey = np.split(y, [len(trial.census)])
        survey = trial.survey.assign(**{trial.response: in_survey})
        return replace(trial, survey=survey), trial.truth(trial.census, in_census)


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

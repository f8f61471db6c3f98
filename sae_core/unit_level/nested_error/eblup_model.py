"""The EBLUP of domains' means, and its parametric bootstrap."""

from dataclasses import dataclass

import numpy as np

from sae_core.arrays import FloatArray, IntArray, KeyArray
from sae_core.bootstrap import mean_of_refits
from sae_core.data.labels import Labels
from sae_core.simulation.normals import draw_keys, effect_normals, label_keys
from sae_core.streams import generator
from sae_core.unit_level.nested_error.fitting import Fitter
from sae_core.unit_level.nested_error.group_sums import group_means
from sae_core.unit_level.nested_error.model_fit import ModelFit
from sae_core.unit_level.sample import Sample

REFITS_PER_TASK = 50


@dataclass(frozen=True)
class Domains:
    """The reported domains: covariate means, sizes, and each one's area in the survey or -1."""

    sample: Sample
    labels: Labels
    means: FloatArray
    sizes: FloatArray
    areas: IntArray

    def survey_means(self, values: FloatArray) -> FloatArray:
        """The mean of the survey's values in each domain; 0 in an unsampled one."""
        means = group_means(values, self.sample.areas, np.ones(values.size))
        return np.append(means, 0)[self.areas]

    @property
    def sampled(self) -> IntArray:
        """The survey's rows in each domain."""
        return np.append(np.bincount(self.sample.areas), 0)[self.areas]

    def predict(self, y: FloatArray, model: ModelFit) -> FloatArray:
        """Surveyed households keep their own residuals; the others get the area's effect."""
        share = self.sampled / self.sizes
        residuals = self.survey_means(y - self.sample.x @ model.beta)
        return (
            self.means @ model.beta + share * residuals + (1 - share) * model.areas.mean[self.areas]
        )


@dataclass(frozen=True)
class _Refitting:
    domains: Domains
    fitter: Fitter
    truth: ModelFit
    domain_keys: KeyArray
    area_keys: KeyArray
    seed: int


def _squared_errors(number: int, refitting: _Refitting) -> FloatArray:
    domains, truth, sample = refitting.domains, refitting.truth, refitting.domains.sample
    sigma_u, sigma_e = np.sqrt([truth.sigma2_u, truth.sigma2_e])
    # Two draws a domain: its effect, and the summed errors of the households outside the survey.
    draws = draw_keys(2, refitting.seed, "truth", number)
    effects, unseen = effect_normals(draws, refitting.domain_keys).astype(float)
    area_effects, _ = effect_normals(draws, refitting.area_keys).astype(float)
    errors = sigma_e * generator(refitting.seed, "survey", number).standard_normal(sample.y.size)
    y = sample.x @ truth.beta + (sigma_u * area_effects)[sample.areas] + errors
    summed_errors = domains.sampled * domains.survey_means(errors)
    summed_errors += sigma_e * np.sqrt(domains.sizes - domains.sampled) * unseen
    true_means = domains.means @ truth.beta + sigma_u * effects + summed_errors / domains.sizes
    return np.asarray((domains.predict(y, refitting.fitter.model.fit(y)) - true_means) ** 2)


def bootstrap_mse(
    domains: Domains, fitter: Fitter, model: ModelFit, replicates: int, seed: int
) -> FloatArray:
    """The parametric bootstrap, in which the survey is part of the population."""
    domain_keys = label_keys(domains.labels.stream_keys)
    at = domains.labels.locate(domains.sample.labels)
    refitting = _Refitting(
        domains=domains,
        fitter=fitter,
        truth=model,
        domain_keys=domain_keys,
        # A surveyed area must draw its domain's effect, however the two files spell its label.
        area_keys=np.where(at < 0, label_keys(domains.sample.labels.stream_keys), domain_keys[at]),
        seed=seed,
    )
    return mean_of_refits(_squared_errors, refitting, replicates, per_task=REFITS_PER_TASK)

"""The mixed model's fit as users see it. Nothing here is one row's outcome."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import gammaln, ndtri

from sae_core.coefficients import Regression, coefficient_table
from sae_core.errors import phrase
from sae_core.json_values import Json
from sae_core.summary import Section
from sae_core.unit_level.glmm.calibration import calibration_of
from sae_core.unit_level.glmm.dispersion import Dispersion
from sae_core.unit_level.glmm.families import FAMILIES
from sae_core.unit_level.glmm.fitting import Maximum
from sae_core.unit_level.glmm.ingestion import IngestedOutcome

FOUND_TITLE = phrase("What the model found")


@dataclass(frozen=True, repr=False, kw_only=True)
class GlmmFit(Regression):
    """One outcome's model, on the scale of its link: log odds, or the log of a count's mean.

    Attributes:
        outcome: The survey's column.
        family: binomial, poisson or quasipoisson.
        counted: The answer whose share is estimated; None for a count.
        exposure: The column to which a count's mean is proportional.
        coefficients: By the model's columns.
        standard_errors: Theirs, from the Hessian of all the parameters.
        sigma2_u: The variance of the areas' effects.
        sigma2_psu: That of the clusters' effects; None if they have none.
        log_likelihood: The full one. With weights or a dispersion, it is a pseudo-likelihood.
        random_effects: Each sampled area's mean effect, given the survey.
        random_effect_variances: Its variance.
        random_effect_modes: Its most likely value, which lme4 calls `ranef`.
        sample_sizes: Its rows in the survey.
        calibration: By band of the prediction: its `rows`, their `predicted` and `observed` mean
            outcome, and the `std_error` of the gap.
        dispersion: The outcomes' variance about the model, over that which their family gives.
    """

    outcome: str
    family: str
    counted: str | None
    exposure: str | None
    coefficients: pd.Series
    standard_errors: pd.Series
    sigma2_u: float
    sigma2_psu: float | None
    log_likelihood: float
    random_effects: pd.Series
    random_effect_variances: pd.Series
    random_effect_modes: pd.Series
    sample_sizes: pd.Series
    calibration: pd.DataFrame
    dispersion: float

    @classmethod
    def of(cls, ingested: IngestedOutcome, found: Maximum, dispersion: Dispersion) -> Self:
        """Put the names on a fit."""
        sample, rows, effects = ingested.data.sample, found.rows, found.likelihood.effects
        columns, areas = list(sample.design.columns), sample.labels.values
        return cls(
            outcome=ingested.name,
            family=rows.family.name,
            counted=ingested.counted,
            exposure=ingested.outcome.exposure,
            coefficients=pd.Series(found.beta, columns),
            standard_errors=pd.Series(np.sqrt(np.diag(found.covariance)), columns),
            sigma2_u=found.area_sd**2,
            sigma2_psu=rows.cluster_sd(found.parameters) ** 2 if rows.has_clusters else None,
            log_likelihood=found.log_likelihood - float(rows.counted_weights @ gammaln(rows.y + 1)),
            random_effects=pd.Series(effects.means, areas),
            random_effect_variances=pd.Series(effects.variances, areas),
            random_effect_modes=pd.Series(found.likelihood.modes, areas),
            sample_sizes=pd.Series(np.bincount(sample.areas), areas),
            calibration=calibration_of(found),
            dispersion=dispersion.ratio,
        )

    @property
    def coefficient_table(self) -> pd.DataFrame:
        """Estimates, standard errors and Wald's tests."""
        return coefficient_table(self.coefficients, self.standard_errors)

    @property
    def subject(self) -> str:
        """What is counted, in words."""
        return self.outcome if self.counted is None else f"{self.outcome} = {self.counted}"

    @property
    def sentences(self) -> list[str]:
        """The fit in plain words."""
        if self.counted is not None:
            columns = f"Mean is the share with {self.subject!s}, and Total their number."
        else:
            columns = (
                f"Mean is the mean of {self.outcome!s} over the census's rows, and Total its sum."
            )
        found = [phrase(columns)]
        if self.exposure:
            found.append(
                phrase(f"A row's expected count is proportional to its {self.exposure!s}.")
            )
        found.append(self._differences(self.sigma2_u, of_areas=True))
        if self.sigma2_psu is not None:
            found.append(self._differences(self.sigma2_psu, of_areas=False))
        return found

    def _differences(self, variance: float, *, of_areas: bool) -> str:
        """What the variance of the areas' effects, or of the clusters', amounts to."""
        if not variance:
            units = "Areas" if of_areas else "An area's clusters"
            return phrase(f"{units} show no differences beyond what the covariates tell.")
        opening = (
            "Areas differ beyond what the covariates tell: in one area of ten"
            if of_areas
            else "An area's clusters differ beyond what the covariates tell: in one cluster of ten"
        )
        kind, ratio = FAMILIES[self.family].ratio_name, np.exp(ndtri(0.9) * np.sqrt(variance))
        return phrase(
            f"{opening}, the {kind} are at least {ratio:,.2f} times those of an ordinary one."
        )

    def _parameters(self) -> dict[str, Json]:
        given: dict[str, Json] = {
            "outcome": self.outcome,
            "family": self.family,
            "counted": self.counted,
            "exposure": self.exposure,
            "sigma2_u": self.sigma2_u,
            "sigma2_psu": self.sigma2_psu,
            "log_likelihood": self.log_likelihood,
            "dispersion": self.dispersion,
        }
        return {name: value for name, value in given.items() if value is not None}

    def to_dict(self) -> dict[str, Json]:
        """The parameters, as plain values."""
        names = list(self.coefficients.index)
        return {
            **self._parameters(),
            "coefficients": dict(zip(names, self.coefficients.tolist(), strict=True)),
            "standard_errors": dict(zip(names, self.standard_errors.tolist(), strict=True)),
        }

    def sections(self) -> dict[str, Section]:
        """The fit's part of the summary."""
        sections: dict[str, Section] = {
            FOUND_TITLE: "\n".join(self.sentences),
            "Model": self._parameters(),
            "Coefficients": self.coefficient_table.drop(columns="df"),
        }
        if len(self.calibration):
            sections["Calibration"] = self.calibration
        return sections


@dataclass(frozen=True, repr=False)
class SeveralFits:
    """The fits of a list of formulas, by outcome."""

    fits: Mapping[str, GlmmFit]

    def to_dict(self) -> dict[str, Json]:
        """Each outcome's parameters, under its name."""
        return {name: fit.to_dict() for name, fit in self.fits.items()}

    def sections(self) -> dict[str, Section]:
        """Each outcome's part of the summary, with its name in the titles."""
        return {
            f"{title}: {name}": section
            for name, fit in self.fits.items()
            for title, section in fit.sections().items()
        }

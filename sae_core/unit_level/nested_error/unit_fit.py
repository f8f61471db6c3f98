"""A unit-level fit as users see it: on the textbook's transformed scale, with its diagnostics."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sae_core.arrays import FloatArray, IntArray, column_norms, row_slices
from sae_core.coefficients import Regression, coefficient_table
from sae_core.data.labels import JOINT
from sae_core.json_values import Json
from sae_core.summary import Section, normality_table, size_table
from sae_core.unit_level.nested_error.alpha_model import AlphaModel
from sae_core.unit_level.nested_error.fitting import Fitted, Fitter
from sae_core.unit_level.nested_error.group_sums import constant_of, group_means
from sae_core.unit_level.nested_error.model_fit import ModelFit
from sae_core.unit_level.nested_error.searches import HOPELESS
from sae_core.unit_level.sample import Sample


@dataclass(frozen=True, repr=False)
class UnitFit(Regression):
    """Under Guadarrama's weights, `coefficients` are the weighted ones, and all diagnostics those
    of the unweighted fit.

    The model is fitted on a working scale, which is the textbook's shifted and stretched so that
    sums keep their digits. All that is shown here is carried back.
    """

    sample: Sample
    fitter: Fitter
    found: Fitted
    method: str
    census_sizes: IntArray | None = None
    sampled_domains: int | None = None
    extras: dict[str, float] = field(default_factory=dict)

    @property
    def _diagnosed(self) -> ModelFit:
        return self.found.model.diagnosed or self.found.model

    @property
    def _scale(self) -> float:
        return self.found.transformation.scale

    def _coefficients_of(self, beta: FloatArray) -> pd.Series:
        offset = self.found.transformation.offset
        moved = offset * np.asarray(constant_of(self.sample.x)) if offset else 0
        return pd.Series(self._scale * beta + moved, index=list(self.sample.design.columns))

    def _by_row(self, values: FloatArray) -> pd.Series:
        return pd.Series(values, index=self.sample.rows)

    @cached_property
    def _marginal(self) -> FloatArray:
        t: FloatArray = self.found.transformation.forward(self.sample.y)
        return t - self.sample.x @ self._diagnosed.beta

    @cached_property
    def _errors(self) -> FloatArray:
        model = self._diagnosed
        errors = self._marginal - model.areas.mean[self.sample.areas]
        if model.subareas and self.sample.subareas:
            errors = errors - model.subareas.mean[self.sample.subareas.of_row]
        return errors

    @cached_property
    def _deviations(self) -> FloatArray:
        model, sample = self._diagnosed, self.sample
        if model.variances is not None and sample.alpha is not None:
            return np.sqrt(model.variances(sample.x, sample.alpha.z))
        precisions = self.fitter.precisions
        return np.sqrt(
            model.sigma2_e / (np.ones(sample.y.size) if precisions is None else precisions)
        )

    @property
    def coefficients(self) -> pd.Series:
        """The coefficients that predict the census."""
        return self._coefficients_of(self.found.model.beta)

    @cached_property
    def coefficient_table(self) -> pd.DataFrame:
        """Estimates, standard errors and tests: t with nlme's degrees of freedom, or normal."""
        model = self._diagnosed
        x = self.sample.x
        areas = self.sample.areas
        freedom: FloatArray | float = np.inf
        if model.deviance is not None:
            # A column that varies within areas is judged by households, any other by areas.
            means = group_means(x, areas, np.ones(len(x)))
            norms = [column_norms(x[rows] - means[areas[rows]]) for rows in row_slices(len(x))]
            inner = column_norms(np.array(norms)) > 1e-9 * column_norms(x)
            outer = ~inner & (np.ptp(x, axis=0) > 0)
            count = len(self.sample.labels)
            freedom = np.where(outer, count - 1 - outer.sum(), len(x) - count - inner.sum())
        errors = self._scale * np.sqrt(np.diag(model.covariance))
        return coefficient_table(self._coefficients_of(model.beta), errors, freedom)

    @property
    def residuals(self) -> pd.Series:
        """The transformed income less x'beta and the effects, by survey row."""
        return self._by_row(self._scale * self._errors)

    @property
    def std_residuals(self) -> pd.Series:
        """emdi's standardised errors: the residuals with the area effect left in."""
        return self._by_row(self._marginal / self._deviations)

    @property
    def fitted(self) -> pd.Series:
        """x'beta plus the effects, by survey row."""
        transformation = self.found.transformation
        t = transformation.forward(self.sample.y) - self._errors
        return self._by_row(transformation.offset + self._scale * t)

    @property
    def random_effects(self) -> pd.Series:
        """The predicted effect of each sampled domain."""
        return pd.Series(self._scale * self._diagnosed.areas.mean[:-1], self.sample.labels.values)

    @property
    def random_effect_variances(self) -> pd.Series:
        """The variance of each sampled domain's effect, given the survey."""
        variances = self._scale**2 * self.found.model.areas.variance[:-1]
        return pd.Series(variances, self.sample.labels.values)

    @property
    def subarea_effects(self) -> pd.Series | None:
        """The predicted effect of each sampled sub-area, in the two-fold model."""
        effects, subareas = self.found.model.subareas, self.sample.subareas
        if effects is None or subareas is None:
            return None
        area_names, names = self.sample.labels.texts, subareas.labels.texts
        index = [
            area_names[area] + JOINT + names[label]
            for area, label in zip(subareas.area, subareas.label, strict=True)
        ]
        return pd.Series(self._scale * effects.mean[:-1], index)

    @property
    def alpha_response(self) -> pd.Series | None:
        """The response of the alpha model's regression, to select its variables against."""
        alpha = self.found.model.variances
        return self._by_row(alpha.response) if isinstance(alpha, AlphaModel) else None

    @cached_property
    def cooks_distance(self) -> pd.Series:
        """How far beta moves without each row, the variances held fixed (Christensen et al. 1992).

        The two-fold model's is that of its sub-areas, with both effects' variance.
        """
        model, x = self._diagnosed, self.sample.x
        groups = self.sample.subareas.of_row if self.sample.subareas else self.sample.areas
        precisions = np.ones(len(x)) * model.sigma2_e / self._deviations**2
        totals = np.bincount(groups, precisions)[groups]
        signal = (model.sigma2_u + (model.sigma2_v or 0)) * totals
        shrinkage = signal / (signal + model.sigma2_e)
        errors = (
            self._marginal - shrinkage * group_means(self._marginal, groups, precisions)[groups]
        )
        means = group_means(x, groups, precisions)
        leverage = np.empty(len(x))
        for rows in row_slices(len(x)):
            shrunk = x[rows] - shrinkage[rows, None] * means[groups[rows]]
            leverage[rows] = ((shrunk @ model.covariance) * shrunk).sum(axis=1) / model.sigma2_e
        left = (1 - shrinkage * precisions / totals) / precisions - leverage
        # A row that alone determines a coefficient leaves nothing, and has no distance.
        left = np.where(left > 1e-10, left, np.nan)
        return self._by_row(errors**2 * leverage / (x.shape[1] * model.sigma2_e * left**2))

    def lambda_profile(self, values: ArrayLike | None = None) -> pd.Series | None:
        """The restricted log-likelihood by λ; by default at 50 points around the chosen one."""
        chosen = self.found.transformation.parameter
        interval = self.found.interval
        if chosen is None or interval is None:
            return None
        if values is None:
            # Half to one and a half times a λ near 0 would show nothing.
            reach = max(abs(chosen) / 2, min(interval[1] - interval[0], 3) / 30)
            values = np.linspace(
                max(chosen - reach, min(interval[0], chosen / 2)), chosen + reach, 50
            )
        values = np.asarray(values)
        deviance = self.fitter.deviances(self.sample.y)
        deviances = np.array([deviance(value) for value in values])
        profile = pd.Series(-deviances / 2, pd.Index(values, name="lambda"), name="log_likelihood")
        return profile.where(deviances < HOPELESS)

    @property
    def explained(self) -> dict[str, float]:
        """Both R² of Nakagawa and Schielzeth (2013), and the intraclass correlation."""
        model = self._diagnosed
        fixed = float(np.var(self.sample.x @ model.beta, ddof=1))
        random = model.sigma2_u + (model.sigma2_v or 0)
        total = fixed + random + model.sigma2_e
        shares = {"marginal_r2": fixed / total, "conditional_r2": (fixed + random) / total}
        return shares | {"icc": model.sigma2_u / (random + model.sigma2_e)}

    @property
    def normality(self) -> pd.DataFrame:
        """Skewness, kurtosis and Shapiro-Wilk's test of the errors and the random effects."""
        return normality_table({"Error": self.std_residuals, "Random_effect": self.random_effects})

    def _parameters(self) -> dict[str, str | float]:
        transformation, model = self.found.transformation, self.found.model
        parameters: dict[str, str | float] = {
            "method": self.method,
            "transformation": transformation.name,
        }
        for name, value in (("lambda", transformation.parameter), ("shift", transformation.shift)):
            if value is not None:
                parameters[name] = float(value)
        variances = {
            "sigma2_u": model.sigma2_u,
            "sigma2_v": model.sigma2_v,
            "sigma2_e": model.sigma2_e,
        }
        for name, variance in variances.items():
            if variance is not None:
                parameters[name] = float(self._scale**2 * variance)
        return parameters | self.extras

    def to_dict(self) -> dict[str, Json]:
        """The parameters, as plain values."""
        model, table = self.found.model, self.coefficient_table
        values: dict[str, Json] = {
            **self._parameters(),
            "coefficients": _by_name(self.coefficients),
        }
        if model.diagnosed is not None:
            values["coefficients_unweighted"] = _by_name(table["estimate"])
        values["standard_errors"] = _by_name(table["std_error"])
        if model.deviance is not None and self.fitter.options.restricted:
            rescaled = 2 * self.fitter.searched.freedom * np.log(self._scale)
            values["reml_criterion"] = float(model.deviance + rescaled)
        if isinstance(alpha := model.variances, AlphaModel) and self.sample.variance_design:
            names = self.sample.variance_design.columns
            values["alpha_coefficients"] = dict(
                zip(names, alpha.coefficients.tolist(), strict=True)
            )
            values["alpha_bound"] = self._scale**2 * alpha.bound
            values |= {"alpha_var_r": alpha.residual_variance, "alpha_scale": alpha.factor}
        return values

    def sections(self) -> dict[str, Section]:
        """The fit's part of the summary."""
        sizes = {"survey": np.bincount(self.sample.areas)}
        sampled = self.sampled_domains
        counts = {"sampled_domains": len(self.sample.labels) if sampled is None else sampled}
        if self.census_sizes is not None:
            sizes["census"] = self.census_sizes
            counts["unsampled_domains"] = len(self.census_sizes) - counts["sampled_domains"]
            counts["census_units"] = int(self.census_sizes.sum())
        table = self.coefficient_table
        if self.found.model.diagnosed is not None:
            table = table.assign(weighted_estimate=self.coefficients)
        return {
            "Counts": counts | {"survey_units": self.sample.y.size},
            "Domain sizes": size_table(sizes),
            "Model": self._parameters() | self.explained,
            "Normality": self.normality,
            "Coefficients": table,
        }


def _by_name(values: pd.Series) -> dict[str, float]:
    return dict(zip(values.index, values.tolist(), strict=True))

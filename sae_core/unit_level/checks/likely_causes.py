"""Why a model may disagree with the survey, and what to try."""

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.errors import counted, listing, phrase
from sae_core.indicators.facts import is_binary
from sae_core.summary import shape_of
from sae_core.transformations import OrderNorm, Transformation

CLEAR_SKEWNESS, CLEAR_EXCESS_KURTOSIS = 0.2, 0.5
CLEAR_IN_ERRORS = 3
# Zero incomes are to blame if they hold so much of the errors' variance.
CLEAR_SHARE = 0.05


def likely_causes(
    y: FloatArray,
    residuals: FloatArray,
    transformation: Transformation | None,
    unused_weights: FloatArray | None,
    covariates: pd.DataFrame | None,
) -> str:
    """`unused_weights` are the design's if the fit had none; `covariates` is from `compare_means`.

    Without a `transformation`, the estimates do not rest on the law of the errors.
    """
    causes = [] if transformation is None else _of_shape(y, residuals, transformation)
    if unused_weights is not None and np.ptp(unused_weights) > 0:
        excess = unused_weights - unused_weights.mean()
        if abs(excess @ residuals) > CLEAR_IN_ERRORS * np.linalg.norm(excess * residuals):
            causes.append(
                phrase(
                    "the survey's weights tell of income beyond the covariates, and the fit does not use "
                    "them: give them to ebp as weights"
                )
            )
    if covariates is not None:
        causes += covariate_causes(covariates)
    if not causes:
        return phrase(
            "The model may lack something that sets these places apart, or misjudge the shape of "
            "incomes: add covariates such as the region, try flexible_ebp or another transformation, "
            "or benchmark."
        )
    return phrase(f"Likely cause: {'; or '.join(causes)}.")


def covariate_causes(covariates: pd.DataFrame) -> list[str]:
    """The covariates that differ clearly between survey and census, by `compare_means`' table."""
    apart = (covariates["in_standard_errors"].abs() > CLEAR_IN_ERRORS) & covariates["flagged"]
    if not apart.any():
        return []
    return [
        phrase(
            f"the mean of {listing(covariates.index[apart])} differs between survey and census: "
            "check that both measure it alike, and that the survey's weights are given"
        )
    ]


def _of_shape(y: FloatArray, residuals: FloatArray, transformation: Transformation) -> list[str]:
    if is_binary(y):
        return [phrase("the outcome is 0 or 1: use ebp_glmm")]
    if isinstance(transformation, OrderNorm):
        return []
    low = y <= 0
    if transformation.shift and residuals[low] @ residuals[low] > CLEAR_SHARE * (
        residuals @ residuals
    ):
        return [
            phrase(
                f"{transformation.name!s} puts {counted(int(low.sum()), 'income')} of 0 or below far from "
                "the rest: use flexible_ebp, or try transformation='ordernorm' or 'log.shift'"
            )
        ]
    shape = shape_of(residuals)
    skewness, kurtosis = shape.skewness, shape.kurtosis
    skewed = abs(skewness) > max(CLEAR_SKEWNESS, CLEAR_IN_ERRORS * np.sqrt(6 / y.size))
    heavy = abs(kurtosis - 3) > max(CLEAR_EXCESS_KURTOSIS, CLEAR_IN_ERRORS * np.sqrt(24 / y.size))
    if not (skewed or heavy):
        return []
    return [
        phrase(
            f"the errors are not normal (skewness {skewness:.2f}, kurtosis {kurtosis:.1f}): use "
            "flexible_ebp, or try transformation='ordernorm'"
        )
    ]

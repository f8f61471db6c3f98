"""Diagnostics of an area-level regression."""

import numpy as np
from scipy.special import chdtrc

from sae_core.arrays import FloatArray
from sae_core.formulas.model_matrix import Design
from sae_core.summary import MOST_FOR_SHAPIRO

# The exact test needs the eigenvalues of a matrix of areas by areas.
MOST_FOR_EXACT_TEST = 2_000


def inflation_factors(covariance: FloatArray, design: Design) -> dict[str, float]:
    """Each term's variance inflation; for several columns, that of Fox and Monette (1992)."""
    start = 1 if design.formula.intercept else 0
    deviations = np.sqrt(np.diag(covariance))
    correlation = (covariance / np.outer(deviations, deviations))[start:, start:]
    inverse = np.linalg.inv(correlation)
    factors = {}
    for term, columns in zip(design.formula.terms, design.terms, strict=True):
        places = np.array(columns) - start
        own = np.ix_(places, places)
        factors[str(term)] = float(np.linalg.det(correlation[own]) * np.linalg.det(inverse[own]))
    return factors


def _durbin_watson_p(statistic: float, x: FloatArray) -> float:
    """Two-sided, by Imhof's (1961) integral; by the normal limit for very many areas."""
    from scipy.integrate import quad

    if len(x) > MOST_FOR_EXACT_TEST:
        return float(chdtrc(1, (statistic - 2) ** 2 * len(x) / 4))
    # The statistic is below its value just where a sum of chi-squares, with these eigenvalues as
    # weights, is below 0.
    residual_space = np.linalg.qr(x, mode="complete").Q[:, x.shape[1] :]
    differences = np.diff(residual_space, axis=0)
    values = np.linalg.eigvalsh(differences.T @ differences) - statistic

    def integrand(u: float) -> float:
        angle = np.arctan(values * u).sum() / 2
        # By logarithms, since the product over the eigenvalues would overflow.
        damping = np.exp(-np.log1p((values * u) ** 2).sum() / 4)
        return float(np.sin(angle) * damping / u)

    below = 0.5 - quad(integrand, 0, np.inf, limit=200)[0] / np.pi
    return float(np.clip(2 * min(below, 1 - below), 0, 1))


def residual_tests(
    x: FloatArray, weights: FloatArray, fitted: FloatArray, y: FloatArray
) -> dict[str, float]:
    """Durbin-Watson, both Breusch-Pagan tests and Shapiro-Wilk, on the scaled residuals."""
    from scipy.stats import shapiro
    from statsmodels.stats.stattools import durbin_watson

    scaled = np.sqrt(weights) * (y - fitted)
    statistic = float(durbin_watson(scaled))
    tests = {
        "durbin_watson": statistic,
        "durbin_watson_p": _durbin_watson_p(statistic, x * np.sqrt(weights)[:, None]),
    }
    tests |= _breusch_pagan("breusch_pagan", scaled, fitted[:, None])
    tests |= _breusch_pagan("breusch_pagan_predictors", scaled, x)
    if 3 <= y.size <= MOST_FOR_SHAPIRO:
        normality = shapiro(scaled / scaled.std())
        tests |= {"shapiro_w": float(normality.statistic), "shapiro_p": float(normality.pvalue)}
    return tests


def _breusch_pagan(name: str, residuals: FloatArray, columns: FloatArray) -> dict[str, float]:
    """Whether the residuals' size depends on these columns; no test if none of them varies."""
    from statsmodels.stats.diagnostic import het_breuschpagan

    varying = columns[:, np.ptp(columns, axis=0) > 1e-12 * np.abs(columns).max(axis=0)]
    if not varying.size:
        return {}
    # statsmodels counts columns for the degrees of freedom, so it gets independent ones only.
    standardised = (varying - varying.mean(axis=0)) / varying.std(axis=0)
    vectors, values, _ = np.linalg.svd(standardised, full_matrices=False)
    basis = np.hstack([np.ones((residuals.size, 1)), vectors[:, values > 1e-9 * values[0]]])
    statistic, p_value = het_breuschpagan(residuals, basis, robust=False)[:2]
    return {name: float(statistic), f"{name}_p": float(p_value)}

"""Diagnostics of an area-level regression."""

from typing import Any

import numpy as np
from scipy.special import chdtrc

from sae_core.arrays import FloatArray
from sae_core.formulas.model_matrix import Design

MOST_FOR_EXACT_TEST = 2_000


def inflation_factors(covariance: FloatArray, design: Design) -> dict[str, float]:
    """Each term's variance inflation; for several columns, that of Fox and Monette (1992)."""
    start = int(design.formula.intercept)
    deviations = np.sqrt(np.diag(covariance))
    correlation = (covariance / np.outer(deviations, deviations))[start:, start:]
    inverse, factors = np.linalg.inv(correlation), {}
    for term, columns in zip(design.formula.terms, design.terms, strict=True):
        own = np.ix_(*[np.array(columns) - start] * 2)
        factors[str(term)] = float(np.linalg.det(correlation[own]) * np.linalg.det(inverse[own]))
    return factors


def _durbin_watson_p(statistic: float, x: FloatArray) -> float:
    """Two-sided, by Imhof's (1961) integral; by the normal limit for very many areas."""
    from scipy.integrate import quad

    if len(x) > MOST_FOR_EXACT_TEST:
        return float(chdtrc(1, (statistic - 2) ** 2 * len(x) / 4))
    differences = np.diff(np.linalg.qr(x, mode="complete").Q[:, x.shape[1] :], axis=0)
    values = np.linalg.eigvalsh(differences.T @ differences) - statistic

    def integrand(u: float) -> Any:
        return (
            np.sin(np.arctan(values * u).sum() / 2)
            * np.exp(-np.log1p((values * u) ** 2).sum() / 4)
            / u
        )

    below = 0.5 - quad(integrand, 0, np.inf, limit=200)[0] / np.pi
    return float(np.clip(2 * min(below, 1 - below), 0, 1))


def residual_tests(
    x: FloatArray, weights: FloatArray, fitted: FloatArray, y: FloatArray
) -> dict[str, float]:
    """Durbin-Watson, both Breusch-Pagan tests and Shapiro-Wilk, on the scaled residuals."""
    from scipy.stats import shapiro
    from statsmodels.stats.diagnostic import het_breuschpagan
    from statsmodels.stats.stattools import durbin_watson

    scaled = np.sqrt(weights) * (y - fitted)
    ones = np.ones((y.size, 1))
    tests = {"durbin_watson": float(durbin_watson(scaled))}
    tests["durbin_watson_p"] = _durbin_watson_p(
        tests["durbin_watson"], x * np.sqrt(weights)[:, None]
    )
    for name, columns in (("breusch_pagan", fitted[:, None]), ("breusch_pagan_predictors", x)):
        varying = columns[:, np.ptp(columns, axis=0) > 1e-12 * np.abs(columns).max(axis=0)]
        if varying.size:
            standard = np.hstack([ones, (varying - varying.mean(axis=0)) / varying.std(axis=0)])
            vectors, values, _ = np.linalg.svd(standard[:, 1:], full_matrices=False)
            standard = np.hstack([ones, vectors[:, values > 1e-9 * values[0]]])
            tests[name], tests[f"{name}_p"] = map(
                float, het_breuschpagan(scaled, standard, robust=False)[:2]
            )
    if 3 <= y.size < 5000:
        tests["shapiro_w"], tests["shapiro_p"] = map(float, shapiro(scaled / scaled.std()))
    return tests

"""Linear mixed models by their textbook formulas, with a matrix of households by households."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Households:
    x: np.ndarray
    t: np.ndarray
    areas: np.ndarray
    subareas: np.ndarray
    weights: np.ndarray


def households(sizes=(3, 9, 1, 6, 12, 4, 8, 5), sigma_u=0.8, sigma_v=0.0, seed=1):
    """An intercept, a household's covariate and an area's. Sub-areas have up to three households."""
    rng = np.random.default_rng(seed)
    areas = np.repeat(range(len(sizes)), sizes)
    thirds = np.concatenate([np.arange(size) // 3 for size in sizes])
    subareas = np.unique(100 * areas + thirds, return_inverse=True)[1]

    def by(groups):
        return rng.normal(size=groups.max() + 1)[groups]

    x = np.column_stack([np.ones(areas.size), rng.normal(size=areas.size), by(areas)])
    errors = sigma_u * by(areas) + sigma_v * by(subareas) + rng.normal(0, 0.5, areas.size)
    return Households(x, x @ [5, 1, -0.5] + errors, areas, subareas, rng.uniform(1, 4, areas.size))


def dummies(groups):
    return np.eye(groups.max() + 1)[groups]


def together(groups):
    return groups[:, None] == groups


def gls(x, t, v):
    """The coefficients, and their covariance."""
    covariance = np.linalg.inv(x.T @ np.linalg.solve(v, x))
    return covariance @ x.T @ np.linalg.solve(v, t), covariance


def deviance(x, t, v, restricted=True):
    beta, covariance = gls(x, t, v)
    residuals = t - x @ beta
    value = np.linalg.slogdet(2 * np.pi * v)[1] + residuals @ np.linalg.solve(v, residuals)
    return value - np.linalg.slogdet(2 * np.pi * covariance)[1] if restricted else value


def given_residuals(prior, design, v, residuals):
    """The mean and covariance of effects with these `prior` variances, which enter by `design`."""
    gain = np.linalg.solve(v, design * prior).T
    return gain @ residuals, np.diag(prior) - gain @ design * prior

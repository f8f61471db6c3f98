"""The Bayesian area models by Hamiltonian Monte Carlo, on dense matrices: nothing is shared with `fh`."""

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import expit, log_expit


def spatial_covariance(touching):
    """Of the scaled intrinsic CAR. An island gets 1, so that its effect has the whole variance."""
    covariance = np.eye(len(touching))
    _, parts = connected_components(touching)
    for part in np.unique(parts):
        own = np.ix_(parts == part, parts == part)
        if (parts == part).sum() > 1:
            inverse = np.linalg.pinv(np.diag(touching[own].sum(axis=1)) - touching[own])
            covariance[own] = inverse / np.exp(np.log(inverse.diagonal()).mean())
    return covariance


def posterior_draws(x, y, *, sizes=None, variances=None, touching=None, chains=64, rounds=700):
    """Draws of the true values, of σ and of φ. `y` is missing where unsampled; x[:, 1:] is standardised."""
    rng, (count, width) = np.random.default_rng(0), x.shape
    is_seen, y = ~np.isnan(y), np.nan_to_num(y)
    eigenvalues, vectors = np.linalg.eigh(
        np.eye(count) if touching is None else spatial_covariance(touching)
    )
    # The coefficients take shorter steps than the rest.
    unit = 0.3

    def evaluate(state):
        beta, log_sigma, logit_phi, z = np.split(state, [width, width + 1, width + 2], axis=1)
        beta, sigma, phi = unit * beta, np.exp(unit * log_sigma), expit(logit_phi)
        roots = np.sqrt(1 - phi + phi * eigenvalues.clip(0))
        effects = sigma * (roots * z) @ vectors.T
        t = beta @ x.T + effects
        if sizes is None:
            logs, slopes, values = -((y - t) ** 2) / variances / 2, (y - t) / variances, t
            of_sigma, by_sigma, by_beta = 2 * np.log(sigma), 2.0, 0 * beta
        else:
            values = expit(t)
            logs, slopes = sizes * (y * t + log_expit(-t)), sizes * (y - values)
            of_sigma = 2 * np.log(sigma) - 1.5 * np.log1p(sigma**2 / 6.25)
            by_sigma = 2 - 3 * sigma**2 / (6.25 + sigma**2)
            by_beta = -beta * (np.arange(width) > 0) / 25
        slopes = slopes * is_seen
        turned = sigma * slopes @ vectors
        of_phi = log_expit(logit_phi) + np.log2(3) * log_expit(-logit_phi)
        by_phi = (
            (turned * z * (eigenvalues - 1) / roots / 2).sum(axis=1, keepdims=True)
            * phi
            * (1 - phi)
        )
        gradient = [
            unit * (slopes @ x + by_beta),
            unit * ((slopes * effects).sum(axis=1, keepdims=True) + by_sigma),
            by_phi + 1 - phi - np.log2(3) * phi,
            turned * roots - z,
        ]
        density = logs @ is_seen + (of_sigma + of_phi)[:, 0] - (z**2).sum(axis=1) / 2
        density += (by_beta * beta).sum(axis=1) / 2
        return density, np.hstack(gradient), np.hstack([values, sigma, phi])

    state = 0.1 * rng.standard_normal((chains, width + 2 + count))
    kept = []
    for number in range(rounds):
        density, gradient, values = evaluate(state)
        kept.append(values)
        step = rng.uniform(0.03, 0.2, (chains, 1)) * min(1, (number + 1) / 50)
        momentum = rng.standard_normal(state.shape)
        before, moved = density - (momentum**2).sum(axis=1) / 2, state
        with np.errstate(all="ignore"):
            for _ in range(14):
                momentum = momentum + step * gradient / 2
                moved = moved + step * momentum
                density, gradient, _ = evaluate(moved)
                momentum = momentum + step * gradient / 2
            is_taken = np.log(rng.random(chains)) < density - (momentum**2).sum(axis=1) / 2 - before
        state = np.where(is_taken[:, None], moved, state)
    draws = np.vstack(kept[100:])
    return draws[:, :count], draws[:, -2], draws[:, -1]

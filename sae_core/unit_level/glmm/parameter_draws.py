"""Draws of the model's parameters from their law given the survey.

A rare outcome says little of the areas' variance, whose estimate is often 0. A bootstrap from that
estimate never sees another value, and its limits are too narrow. So for the limits the deviations are
drawn from their likelihood itself, on a lattice, with the coefficients integrated out by Laplace's
method. The coefficients are then normal, given the deviations.
"""

from dataclasses import dataclass, replace

import numpy as np

from sae_core.arrays import FloatArray
from sae_core.errors import FitError
from sae_core.streams import generator
from sae_core.unit_level.glmm.fitting import LARGEST_DEVIATION, Maximum, maximise_given

# Of a deviation's half-Cauchy prior (Gelman 2006). It matters only where there are very few areas.
PRIOR_SCALE = 2.5
# In log density: what one step from the top may lose, and where the lattice ends.
DROP_IN_A_STEP = 0.7
DROP_AT_THE_EDGE = 5.0
LONGEST_STEP = 0.5

Place = tuple[int, ...]


@dataclass(frozen=True)
class _Slice:
    """The law of the coefficients at given deviations: `mean` + `root` @ standard normals."""

    log_density: float
    mean: FloatArray
    root: FloatArray


def prior_density(deviations: FloatArray) -> FloatArray:
    """Up to a constant."""
    return 1 / (1 + (deviations / PRIOR_SCALE) ** 2)


def _slice_of(found: Maximum) -> _Slice:
    width = found.width
    curvatures, directions = np.linalg.eigh(found.likelihood.information[:width, :width])
    curvatures = np.maximum(curvatures, 1e-12 * curvatures.max())
    log_prior = np.log(prior_density(found.deviations)).sum()
    return _Slice(
        log_density=float(found.log_likelihood - np.log(curvatures).sum() / 2 + log_prior),
        mean=found.parameters[:width] + _mean_beyond_mode(found),
        # The symmetric root, since the signs of the directions are arbitrary.
        root=(directions / np.sqrt(curvatures)) @ directions.T,
    )


def _mean_beyond_mode(found: Maximum) -> FloatArray:
    """With few cases a coefficient's law is skewed (Lindley 1980). Normal draws about its mode would
    expect more cases than the survey has."""
    rows, anchor, family = found.rows, found.anchor, found.rows.family
    x, weights, means = rows.x, rows.counted_weights, found.likelihood.fitted
    if anchor is not None:
        at_anchor = family.inverse(anchor.x @ found.parameters[: found.width] + anchor.offset)
        x = np.vstack([x, anchor.x])
        weights, means = np.append(weights, anchor.weights), np.append(means, at_anchor)
    covariance = np.linalg.pinv((x.T * weights * family.variance(means)) @ x, hermitian=True)
    variances = ((x @ covariance) * x).sum(axis=1)
    return np.asarray(-covariance @ ((weights * family.third_cumulant(means) * variances) @ x) / 2)


def _rough_fit(deviations: FloatArray, found: Maximum) -> Maximum:
    rows = found.rows.roughly(np.append(found.parameters[: found.width], deviations))
    try:
        return maximise_given(deviations, replace(found, rows=rows))
    except FitError:
        # A few nodes cannot follow an area without cases under a very wide effect.
        return maximise_given(deviations, found)


def _steps_for(found: Maximum) -> FloatArray:
    """For each deviation, about its standard error; less beside 0, where the law is flat-topped."""
    top = _rough_fit(found.deviations, found)
    steps = np.full(found.deviations.size, LONGEST_STEP)
    for k, direction in enumerate(np.eye(steps.size)):
        while True:
            moved = _rough_fit(found.deviations + steps[k] * direction, found)
            if top.log_likelihood - moved.log_likelihood < DROP_IN_A_STEP:
                break
            steps[k] /= 2
    return np.where(found.deviations < 2 * steps, steps / 2, steps)


def _lattice(found: Maximum, steps: FloatArray) -> dict[Place, _Slice]:
    """The cells from that of the fit outwards, as far as they have any weight."""
    counts = np.rint(LARGEST_DEVIATION / steps).astype(int)
    start = tuple(np.minimum(found.deviations // steps, counts - 1).astype(int).tolist())
    slices: dict[Place, _Slice] = {}
    tried: set[Place] = set()
    waiting, highest = [start], -np.inf
    while waiting:
        place = waiting.pop(0)
        if place in tried:
            continue
        tried.add(place)
        try:
            own = slices[place] = _slice_of(_rough_fit((np.array(place) + 0.5) * steps, found))
        except FitError:
            if place == start:
                raise
            # This is far out in the tail of a survey with a case or two, and the lattice ends here.
            continue
        highest = max(highest, own.log_density)
        if own.log_density > highest - DROP_AT_THE_EDGE:
            moves = np.eye(steps.size, dtype=int)
            for neighbour in (*(place + moves), *(place - moves)):
                if ((neighbour >= 0) & (neighbour < counts)).all():
                    waiting.append(tuple(neighbour.tolist()))
    return dict(sorted(slices.items()))


def parameter_draws(found: Maximum, count: int, seed: int) -> FloatArray:
    """Draws by parameters, in the form of `Maximum.parameters`."""
    steps = _steps_for(found)
    lattice = _lattice(found, steps)
    places, slices = np.array(list(lattice)), list(lattice.values())
    log_densities = np.array([own.log_density for own in slices])
    reached = np.cumsum(np.exp(log_densities - log_densities.max()))
    rng = generator(seed, "parameters")
    # Each cell gets its share of the draws, as nearly as whole numbers allow.
    chosen = np.searchsorted(reached, reached[-1] * (rng.permutation(count) + 0.5) / count)
    deviations = (places[chosen] + rng.random((count, steps.size))) * steps
    normals = rng.standard_normal((count, found.width))
    coefficients = [
        slices[cell].mean + slices[cell].root @ own
        for cell, own in zip(chosen, normals, strict=True)
    ]
    # In a very large survey the error of rough quadrature is no small part of a standard error.
    error = (_rough_fit(found.deviations, found).parameters - found.parameters)[: found.width]
    return np.hstack([coefficients - error, deviations])

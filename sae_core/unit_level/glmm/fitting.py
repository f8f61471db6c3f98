"""Maximum likelihood for the mixed model, by Newton's method."""

from dataclasses import dataclass, replace

import numpy as np

from sae_core.arrays import BoolArray, FloatArray
from sae_core.errors import FitError, phrase
from sae_core.unit_level.glmm.quadrature import Likelihood, likelihood_at
from sae_core.unit_level.glmm.rows import FitRows
from sae_core.unit_level.glmm.separation import Anchor

FIRST_DEVIATION = 0.5
# A deviation of 0 has a score of 0 whatever the data, so no search may start there.
LEAST_FIRST_DEVIATION = 0.2
# Reached where areas are all yes or all no. Quadrature cannot follow a steeper integrand.
LARGEST_DEVIATION = 6.0
NO_DEVIATION = 1e-4
MOST_STEPS = 100
MOST_HALVINGS = 30
# Rows are separated if a step that gains under this much likelihood still moves them by that much.
NO_GAIN = 1e-7
SEPARATED_STEP = 0.1
# Where quadrature is too coarse to find the top, a point within this of it in likelihood serves.
SLIGHT_GAIN = 0.01


@dataclass(frozen=True, kw_only=True)
class Maximum:
    """A fit to `rows`. `parameters` are the coefficients of `rows.x`, and then the deviations."""

    rows: FitRows
    parameters: FloatArray
    likelihood: Likelihood
    anchor: Anchor | None

    @property
    def width(self) -> int:
        """The number of coefficients."""
        return int(self.rows.x.shape[1])

    @property
    def beta(self) -> FloatArray:
        """The coefficients of the model's own columns."""
        return self.rows.coefficients(self.parameters)

    @property
    def area_sd(self) -> float:
        """The standard deviation of the areas' effects."""
        return self.rows.area_sd(self.parameters)

    @property
    def deviations(self) -> FloatArray:
        """The standard deviation of the areas' effects, and of the clusters' if they have any."""
        return self.parameters[self.width :]

    @property
    def log_likelihood(self) -> float:
        """Without the terms that no parameter enters."""
        return self.likelihood.value

    @property
    def covariance(self) -> FloatArray:
        """That of `beta`, from the Hessian of all the parameters that are not on a bound."""
        is_inside = (self.deviations > 0) & (self.deviations < LARGEST_DEVIATION)
        free = np.append(np.ones(self.width, dtype=bool), is_inside)
        inverse = definite_inverse(self.likelihood.information[np.ix_(free, free)])
        turn = self.rows.to_coefficients
        return np.asarray(turn @ inverse[: self.width, : self.width] @ turn.T)


def definite_inverse(information: FloatArray) -> FloatArray:
    """With every curvature made positive, so that a step goes uphill from a saddle too."""
    curvatures, directions = np.linalg.eigh(information)
    curvatures = np.maximum(np.abs(curvatures), 1e-14 * np.abs(curvatures).max())
    return np.asarray((directions / curvatures) @ directions.T)


@dataclass(frozen=True)
class _Point:
    """A place on the way up, Newton's step from it, and twice the gain that the step promises."""

    parameters: FloatArray
    likelihood: Likelihood
    step: FloatArray
    gain: float


@dataclass(frozen=True)
class _Climb:
    rows: FitRows
    anchor: Anchor | None
    holds_deviations: bool = False

    def at(self, parameters: FloatArray) -> _Point:
        width = self.rows.x.shape[1]
        # The likelihood is the same for a deviation of either sign.
        deviations = np.minimum(np.abs(parameters[width:]), LARGEST_DEVIATION)
        parameters = np.append(parameters[:width], deviations)
        found = likelihood_at(self.rows, parameters)
        if self.anchor is not None:
            found = self.anchor.added_to(found, self.rows, parameters)
        if not (np.isfinite(found.value) and np.isfinite(found.information).all()):
            return _Point(parameters, found, step=np.zeros(parameters.size), gain=np.nan)
        is_held = (deviations == LARGEST_DEVIATION) & (found.score[width:] > 0)
        free = np.append(np.ones(width, dtype=bool), ~(is_held | self.holds_deviations))
        step = np.zeros(parameters.size)
        step[free] = definite_inverse(found.information[np.ix_(free, free)]) @ found.score[free]
        return _Point(parameters, found, step=step, gain=float(step @ found.score))

    def better_than(self, point: _Point) -> _Point | None:
        """Halve the step until it helps. Near the top the score is more exact than the value."""
        width = self.rows.x.shape[1]
        step = point.step / max(np.abs(point.step[width:]).max(), 1)
        for _ in range(MOST_HALVINGS):
            trial = self.at(point.parameters + step)
            rise = trial.likelihood.value - point.likelihood.value
            is_nearer = trial.gain < point.gain and rise > -SLIGHT_GAIN
            if np.isfinite(trial.gain) and (rise > 0 or is_nearer):
                return trial
            step = step / 2
        return None

    def off_saddle(self, point: _Point) -> _Point | None:
        """A higher point, if the likelihood curves upwards along a deviation that is near 0.

        A step may land on a deviation of 0. The score is 0 there whatever the data, so Newton's
        method stays, though areas may differ plainly.
        """
        width = self.rows.x.shape[1]
        is_saddle = (point.parameters < LEAST_FIRST_DEVIATION) & (
            np.diag(point.likelihood.information) < 0
        )
        is_saddle[:width] = False
        if self.holds_deviations or not is_saddle.any():
            return None
        step = LEAST_FIRST_DEVIATION * is_saddle
        while step.max() > NO_DEVIATION:
            trial = self.at(point.parameters + step)
            if (
                np.isfinite(trial.gain)
                and trial.likelihood.value > point.likelihood.value + NO_GAIN
            ):
                return trial
            step = step / 2
        return None

    def top(self, start: FloatArray) -> tuple[_Point, BoolArray]:
        """The highest point; or one on an endless ridge, with the rows that move along it."""
        point, moving = self.flat_point(self.at(start))
        for _ in range(self.rows.effect_count):
            if (higher := self.off_saddle(point)) is None:
                break
            point, moving = self.flat_point(higher)
        return point, moving

    def flat_point(self, point: _Point) -> tuple[_Point, BoolArray]:
        """Where Newton's steps from this point end, and the rows that still move there."""
        rows, width = self.rows, self.rows.x.shape[1]
        none = np.zeros(rows.y.size, dtype=bool)
        for _ in range(MOST_STEPS):
            if not np.isfinite(point.gain):
                break
            moves = np.abs(rows.x @ point.step[:width])
            if max(moves.max(), np.abs(point.step[width:]).max()) < rows.accuracy.last_step:
                return point, none
            if point.gain < NO_GAIN and moves.max() > SEPARATED_STEP:
                return point, moves > SEPARATED_STEP
            better = self.better_than(point)
            if better is None:
                break
            point = better
        if point.gain < SLIGHT_GAIN:
            return replace(point, step=np.zeros(point.step.size), gain=0.0), none
        raise FitError(
            phrase(
                "The mixed model's likelihood has no maximum that could be found. Use fewer covariates, "
                "or cap those that have extreme values."
            )
        )


def _first_guess(rows: FitRows) -> FloatArray:
    level = rows.family.overall_level(rows.y, rows.offset, rows.weights)
    # The columns are orthogonal with mean square 1, so these are a constant's least squares.
    return np.append(level * rows.x.mean(axis=0), np.full(rows.effect_count, FIRST_DEVIATION))


def best_parameters(
    rows: FitRows, near: FloatArray | None = None
) -> tuple[FloatArray, Anchor | None]:
    """Those of the fit, and what keeps them finite. `near` are parameters to start from."""
    if not rows.y.any() or (not rows.family.is_count and rows.y.all()):
        raise FitError(phrase("The outcome is the same in every row, so nothing can be fitted."))
    width = rows.x.shape[1]
    start = _first_guess(rows)
    if near is not None:
        start = near.copy()
        start[width:] = np.maximum(start[width:], LEAST_FIRST_DEVIATION)
    climb = _Climb(rows, anchor=None)
    separated = np.zeros(rows.y.size, dtype=bool)
    while True:
        point, moving = climb.top(start)
        if not (moving & ~separated).any():
            break
        separated = separated | moving
        climb = _Climb(rows, Anchor.of(rows, separated))
    parameters = point.parameters + (0 if moving.any() else point.step)
    deviations = np.minimum(np.abs(parameters[width:]), LARGEST_DEVIATION)
    return np.append(parameters[:width], deviations * (deviations >= NO_DEVIATION)), climb.anchor


def maximise(rows: FitRows, near: Maximum | None = None) -> Maximum:
    """The fit. `near` is one to other outcomes of the same rows, to start from."""
    parameters, anchor = best_parameters(rows, None if near is None else near.parameters)
    likelihood = _Climb(rows, anchor).at(parameters).likelihood
    return Maximum(rows=rows, parameters=parameters, likelihood=likelihood, anchor=anchor)


def maximise_given(deviations: FloatArray, near: Maximum) -> Maximum:
    """The best coefficients for the rows of `near`, if the effects have these deviations."""
    climb = _Climb(near.rows, near.anchor, holds_deviations=True)
    point, _ = climb.top(np.append(near.parameters[: near.width], deviations))
    # The last step is not evaluated: it gains what it promised.
    likelihood = replace(point.likelihood, value=point.likelihood.value + point.gain / 2)
    return replace(near, parameters=point.parameters + point.step, likelihood=likelihood)

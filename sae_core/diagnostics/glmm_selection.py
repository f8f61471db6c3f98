"""Judging candidate terms under the mixed model of a yes-or-no outcome or a count."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc, xlogy

from sae_core.arrays import FloatArray
from sae_core.diagnostics.candidates import Candidates
from sae_core.diagnostics.glm_lasso import GlmRows, balanced_folds, lasso_keeps
from sae_core.diagnostics.screening import FOLDS, flagged_rows, with_intercept
from sae_core.errors import counted, warn
from sae_core.unit_level.glmm.dispersion import dispersion_of
from sae_core.unit_level.glmm.families import Family
from sae_core.unit_level.glmm.fitting import Maximum, maximise
from sae_core.unit_level.glmm.ingestion import IngestedOutcome
from sae_core.unit_level.glmm.quadrature import likelihood_at
from sae_core.unit_level.glmm.rows import FitRows

# The usual rule (Peduzzi et al. 1996): with fewer, a regression's tests and estimates are unsteady.
CASES_PER_COEFFICIENT = 10
LEAST_VARIANCE = 1e-12


def rows_with(ingested: IngestedOutcome, x: pd.DataFrame) -> FitRows:
    """The outcome's rows, with an intercept and these columns in place of all the candidates."""
    sample = replace(ingested.data.sample, x=with_intercept(x))
    return replace(ingested, data=replace(ingested.data, sample=sample)).fit_rows()


def cases_of(ingested: IngestedOutcome) -> int:
    """The rows that tell most: those with the rarer answer, or with a count above 0."""
    y = ingested.data.sample.y
    cases = int(np.count_nonzero(y))
    return cases if ingested.outcome.family.is_count else min(cases, y.size - cases)


def remove_by_lasso(left: Candidates, ingested: IngestedOutcome, seed: int) -> None:
    """Like the lasso of incomes it has no effects. The weights are those of the mixed model."""
    # A fold without a case says nothing of any penalty.
    if not left.groups or cases_of(ingested) < FOLDS:
        return
    # Their order comes from their content, and so the folds do too.
    rows = rows_with(ingested, left.x)
    plain = GlmRows(
        family=rows.family,
        x=with_intercept(left.x)[rows.source_rows],
        y=rows.y,
        offset=rows.offset,
        weights=rows.counted_weights,
    )
    is_kept = lasso_keeps(plain, balanced_folds(rows.y, seed))
    left.keep_only("lasso", left.x.columns[is_kept], "its coefficient is shrunk to 0")


class MixedModels:
    """One outcome's fits to subsets of some columns, all with the dispersion of the fit to them all."""

    def __init__(self, ingested: IngestedOutcome, x: pd.DataFrame) -> None:
        self._ingested = ingested
        self._latest: dict[tuple[str, ...], Maximum] = {}
        family = ingested.outcome.family
        self.dispersion = 1.0
        if family.is_count:
            # Counts that vary more than Poisson ones would make every term look significant.
            self.dispersion = dispersion_of(maximise(rows_with(ingested, x))).allowed_for(family)

    def fit(self, x: pd.DataFrame) -> Maximum:
        """The fit to these columns."""
        key = tuple(x.columns)
        found = self._latest.pop(key, None)
        if found is None:
            found = maximise(rows_with(self._ingested, x).dispersed(self.dispersion))
        # A test asks for the current model and for a smaller one, which may be the next current one.
        self._latest = dict([*self._latest.items()][-1:]) | {key: found}
        return found

    def slopes(self, x: pd.DataFrame) -> tuple[FloatArray, FloatArray]:
        """The columns' coefficients, and their covariance."""
        found = self.fit(x)
        return found.beta[1:], found.covariance[1:, 1:]

    def p_value(self, x: pd.DataFrame, columns: Sequence[str]) -> float:
        """By the likelihood ratio: Wald's test misses a category with few cases or none.

        The fit scales the weights to effective sizes, so the ratio needs no correction for them.
        """
        gain = self._log_likelihood(x) - self._log_likelihood(x.drop(columns=list(columns)))
        return float(chdtrc(len(columns), 2 * max(gain, 0)))

    def _log_likelihood(self, x: pd.DataFrame) -> float:
        """The survey's alone, without the half cases that keep a fit finite."""
        found = self.fit(x)
        if found.anchor is None:
            return found.log_likelihood
        return likelihood_at(found.rows, found.parameters).value


def influence_on(found: Maximum, index: pd.Index) -> pd.DataFrame:
    """The table of `influence` by Pregibon's (1981) measures, with the effects taken as known.

    Its residual is that of the deviance, which is nearer to normal than Pearson's. The weights enter
    the fitted means alone.
    """
    rows, means = found.rows, found.likelihood.fitted
    variances = np.maximum(rows.family.variance(means), LEAST_VARIANCE)
    basis, _ = np.linalg.qr(np.sqrt(variances)[:, None] * rows.x)
    leverages = (basis**2).sum(axis=1)
    slack = np.maximum(1 - leverages, LEAST_VARIANCE)
    pearson_squares = (rows.y - means) ** 2 / (variances * rows.dispersion)
    deviances = _deviances(rows.y, means, rows.family) / rows.dispersion
    table = pd.DataFrame(
        {
            "studentised": np.sign(rows.y - means) * np.sqrt(deviances / slack),
            "cook": pearson_squares * leverages / (found.width * slack**2),
            "leverage": leverages,
        }
    )
    in_input_order = table.iloc[np.argsort(rows.source_rows)].set_axis(index)
    return flagged_rows(in_input_order, found.width)


def _deviances(y: FloatArray, means: FloatArray, family: Family) -> FloatArray:
    """Twice the log-likelihood that each row loses against a perfect fit."""
    tiny = np.finfo(float).tiny
    halves = xlogy(y, y) - xlogy(y, np.maximum(means, tiny))
    if family.is_count:
        halves += means - y
    else:
        halves -= xlogy(1 - y, np.maximum(1 - means, tiny))
    return np.asarray(2 * np.maximum(halves, 0))


def described_outcome(ingested: IngestedOutcome, dispersion: float) -> str:
    """What the terms were judged for, and under which model."""
    outcome, sample = ingested.outcome, ingested.data.sample
    rows = counted(sample.y.size, "row")
    if not outcome.family.is_count:
        ones = np.count_nonzero(sample.y)
        return f"{outcome.name} = {ingested.counted} in {ones:,} of {rows}; a logistic mixed model."
    text = f"The count {outcome.name} in {rows}; a Poisson mixed model"
    if outcome.exposure:
        text += f" with the exposure {outcome.exposure}"
    if dispersion > 1:
        text += f". The tests allow for {dispersion:.2f} times a Poisson count's variance"
    return f"{text}."


def warn_of_few_cases(ingested: IngestedOutcome, slopes: int) -> None:
    """A rare outcome carries few terms, however large the survey."""
    cases = cases_of(ingested)
    if cases < CASES_PER_COEFFICIENT * max(slopes, 1):
        kind = "a count above 0" if ingested.outcome.family.is_count else "the rarer answer"
        warn(
            f"{ingested.name!r} has {kind} in only {counted(cases, 'row')}, and the chosen model has "
            f"{counted(slopes, 'slope')}. With under {CASES_PER_COEFFICIENT} such rows for each, the "
            "choice is largely chance: prefer the few terms that are known to matter."
        )

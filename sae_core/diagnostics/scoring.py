"""Estimates against known truths: bias, RMSE, the honesty of the MSE, coverage, interval score."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sae_core.arrays import BoolArray, FloatArray
from sae_core.errors import FitError, warn
from sae_core.results import Result

# A limit that is kept inside an indicator's range may equal the truth but for rounding.
ROUNDING = 1e-12
CONFIDENCE = 0.95


@dataclass(frozen=True)
class Subject:
    """What one row of a validation's table is about. `domains` is sampled or unsampled."""

    estimator: str
    indicator: str
    domains: str
    level: str


@dataclass(frozen=True)
class Score:
    """One replicate's sums over some domains.

    Attributes:
        subject: The estimator, the indicator and the domains.
        count: How many have an estimate and a true value.
        error: The sum of their estimates less their true values.
        squared_error: The sum of the squares of that.
        count_with_mse: How many of them have an MSE too. The remaining sums are over these.
        squared_error_with_mse: The sum that their MSEs estimate.
        reported_mse: The sum of their MSEs.
        covered: By the column of each kind of interval: how many hold the true value.
        count_with_limits: How many have the limits that a run publishes.
        interval_score: The sum of those limits' interval scores.
    """

    subject: Subject
    count: int
    error: float
    squared_error: float
    count_with_mse: int
    squared_error_with_mse: float
    reported_mse: float
    covered: Mapping[str, int]
    count_with_limits: int
    interval_score: float


def scores(name: str, result: Result, truth: pd.DataFrame, sampled: pd.Series) -> list[Score]:
    """One replicate's sums over the sampled, and over the unsampled, domains of `truth`.

    A benchmarked column is judged by the same truth as the plain one.
    """
    level = result.levels[0]
    standard_errors = level.standard_errors
    published = result.intervals(CONFIDENCE, smoothed=True)
    intervals = {
        "coverage": published,
        "coverage_logit": result.intervals(CONFIDENCE, logit=True, smoothed=True),
        "coverage_student": result.intervals(CONFIDENCE, student=True, smoothed=True),
    }
    kinds = {"sampled": sampled.to_numpy(), "unsampled": ~sampled.to_numpy()}
    truth_of = {column + suffix: column for suffix in ("", "_bench") for column in truth.columns}

    def aligned(table: pd.DataFrame, indicator: str) -> FloatArray:
        return table[indicator].reindex(truth.index).to_numpy()

    found = []
    for indicator, true_column in truth_of.items():
        if indicator not in result.estimates:
            continue
        true = truth[true_column].to_numpy()
        errors = aligned(result.estimates, indicator) - true
        reported = aligned(standard_errors, indicator)
        covers = {
            interval: _holds(aligned(lower, indicator), aligned(upper, indicator), true)
            for interval, (lower, upper) in intervals.items()
        }
        lower, upper = (aligned(limits, indicator) for limits in published)
        penalties = interval_scores(lower, upper, true)
        for kind, members in kinds.items():
            known = members & np.isfinite(errors)
            if not known.any():
                continue
            with_mse = known & np.isfinite(reported)
            with_limits = with_mse & ~np.isnan(penalties)
            score = Score(
                Subject(estimator=name, indicator=indicator, domains=kind, level=level.name),
                count=int(known.sum()),
                error=float(errors[known].sum()),
                squared_error=float((errors[known] ** 2).sum()),
                count_with_mse=int(with_mse.sum()),
                squared_error_with_mse=float((errors[with_mse] ** 2).sum()),
                reported_mse=float((reported[with_mse] ** 2).sum()),
                covered={interval: int(hits[with_mse].sum()) for interval, hits in covers.items()},
                count_with_limits=int(with_limits.sum()),
                interval_score=float(penalties[with_limits].sum()),
            )
            found.append(score)
    return found


def interval_scores(lower: FloatArray, upper: FloatArray, true: FloatArray) -> FloatArray:
    """The width, plus 40 times any miss of a 95% interval (Gneiting and Raftery 2007).

    Its expectation is lowest at the true quantiles, so neither widening nor narrowing pays.
    """
    miss = np.maximum(lower - true, 0) + np.maximum(true - upper, 0)
    return upper - lower + 2 / (1 - CONFIDENCE) * miss


def _holds(lower: FloatArray, upper: FloatArray, true: FloatArray) -> BoolArray:
    return (lower <= true + ROUNDING) & (true - ROUNDING <= upper)


@dataclass(frozen=True)
class _Simulated:
    """A figure with its simulation error."""

    value: float
    standard_error: float


def _ratio(numerators: ArrayLike, denominators: ArrayLike) -> _Simulated:
    """A ratio of sums over replicates.

    The domains of one replicate share a fit, so only whole replicates are independent. The standard
    error is that of a ratio estimator with the replicates as clusters.
    """
    top = np.asarray(numerators)
    bottom = np.asarray(denominators)
    if not bottom.sum():
        return _Simulated(np.nan, np.nan)
    ratio = top.sum() / bottom.sum()
    deviation = (top - ratio * bottom).std(ddof=1) if top.size > 1 else np.nan
    return _Simulated(ratio, deviation * np.sqrt(top.size) / bottom.sum())


def _root(square: _Simulated) -> _Simulated:
    """The square root, with its error by the delta method."""
    root = np.sqrt(square.value)
    return _Simulated(root, square.standard_error / (2 * root) if root else 0)


def _figures(replicates: Sequence[Score]) -> dict[str, _Simulated]:
    counts = [score.count for score in replicates]
    figures = {
        "bias": _ratio([score.error for score in replicates], counts),
        "rmse": _root(_ratio([score.squared_error for score in replicates], counts)),
        "mse_ratio": _ratio(
            [score.reported_mse for score in replicates],
            [score.squared_error_with_mse for score in replicates],
        ),
    }
    for interval in replicates[0].covered:
        figures[interval] = _ratio(
            [score.covered[interval] for score in replicates],
            [score.count_with_mse for score in replicates],
        )
    figures["interval_score"] = _ratio(
        [score.interval_score for score in replicates],
        [score.count_with_limits for score in replicates],
    )
    return figures


def summarised(all_scores: Iterable[Score]) -> pd.DataFrame:
    """A row per estimator, indicator and kind of domain. Each figure has its simulation error."""
    by_subject: dict[Subject, list[Score]] = {}
    for score in all_scores:
        by_subject.setdefault(score.subject, []).append(score)
    rows = []
    for subject, replicates in by_subject.items():
        row: dict[str, str | float] = {
            "estimator": subject.estimator,
            "indicator": subject.indicator,
            "domains": subject.domains,
        }
        for name, figure in _figures(replicates).items():
            row[name] = figure.value
            row[f"{name}_se"] = figure.standard_error
        rows.append(row | {"replicates": len(replicates), "level": subject.level})
    return pd.DataFrame(rows)


def gathered(
    answers: Iterable[tuple[list[Score], Mapping[str, str]]], outcome: str = ""
) -> pd.DataFrame:
    """The summary of all replicates: each gives its scores, and its failures by estimator.

    Messages name the `outcome`, if it is given.
    """
    of_outcome = f" of {outcome!r}" if outcome else ""
    all_scores: list[Score] = []
    failures: dict[str, list[str]] = {}
    for own_scores, own_failures in answers:
        all_scores += own_scores
        for name, message in own_failures.items():
            failures.setdefault(name, []).append(message)
    if not all_scores:
        reason = next((messages[0] for messages in failures.values()), "")
        raise FitError(f"No replicate gave an estimate{of_outcome}. {reason}")
    for name, messages in failures.items():
        warn(
            f"{name} failed in {len(messages)} replicates{of_outcome}, which its figures leave out. "
            f"The first said, of its own drawn data: {messages[0]}"
        )
    return summarised(all_scores)

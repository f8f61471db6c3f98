"""Estimates against known truths: bias, RMSE, the honesty of the MSE, and coverage."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from sae_core.errors import FitError, warn
from sae_core.results import Result

KEYS = ["estimator", "indicator", "domains", "level"]
INTERVALS: dict[str, dict[str, Any]] = {
    "coverage": {},
    "coverage_logit": {"logit": True},
    "coverage_student": {"student": True},
}
SUMS = ["count", "error", "squared", "judged", "judged_squared", "reported", *INTERVALS]


def scores(name: str, result: Result, truth: pd.DataFrame, sampled: pd.Series) -> list[list[Any]]:
    """One replicate's sums over the sampled, and over the unsampled, domains of `truth`.

    A benchmarked column is judged by the same truth as the plain one.
    """
    tables = [
        result.estimates,
        result.levels[0].standard_errors,
        *(
            side
            for options in INTERVALS.values()
            for side in result.intervals(**options, smoothed=True)
        ),
    ]
    rows = []
    pairs = [(x + suffix, x) for suffix in ("", "_bench") for x in truth.columns]
    for indicator, plain in (pair for pair in pairs if pair[0] in result.estimates):
        true = truth[plain].to_numpy()
        estimate, error, *limits = (
            table[indicator].reindex(truth.index).to_numpy() for table in tables
        )
        covered = [
            (low <= true + 1e-12) & (true - 1e-12 <= high)
            for low, high in zip(limits[::2], limits[1::2], strict=True)
        ]
        for kind, chosen in (("sampled", sampled.to_numpy()), ("unsampled", ~sampled.to_numpy())):
            known = chosen & np.isfinite(estimate - true)
            misses = estimate - true
            judged = known & np.isfinite(error)
            parts = (
                known,
                misses[known],
                misses[known] ** 2,
                judged,
                misses[judged] ** 2,
                error[judged] ** 2,
            )
            if known.any():
                rows.append(
                    [
                        name,
                        indicator,
                        kind,
                        result.levels[0].name,
                        *map(np.sum, (*parts, *(x[judged] for x in covered))),
                    ]
                )
    return rows


def _ratio(top: pd.Series, bottom: pd.Series) -> tuple[float, float]:
    """A ratio of sums over independent replicates, and its standard error."""
    if not bottom.sum():
        return np.nan, np.nan
    ratio = top.sum() / bottom.sum()
    return ratio, (top - ratio * bottom).std() * np.sqrt(len(top)) / bottom.sum()


def summarised(rows: Iterable[list[Any]]) -> pd.DataFrame:
    """A row per estimator, indicator and kind of domain. Each figure has its simulation error."""
    table = []
    for key, sums in pd.DataFrame(rows, columns=[*KEYS, *SUMS]).groupby(KEYS, sort=False):
        squared, noise = _ratio(sums["squared"], sums["count"])
        figures = {
            "bias": _ratio(sums["error"], sums["count"]),
            "rmse": (np.sqrt(squared), noise / (2 * np.sqrt(squared)) if squared else 0),
            "mse_ratio": _ratio(sums["reported"], sums["judged_squared"]),
            **{name: _ratio(sums[name], sums["judged"]) for name in INTERVALS},
        }
        named = {
            name + end: x
            for name, pair in figures.items()
            for end, x in zip(("", "_se"), pair, strict=True)
        }
        table.append(dict(zip(KEYS, key, strict=True)) | named | {"replicates": len(sums)})
    summary = pd.DataFrame(table)
    return summary[[*summary.columns.drop("level"), "level"]]


def gathered(answers: Any) -> pd.DataFrame:
    """The summary of all replicates: each gives its scores, and its failures by estimator."""
    rows, failures = [], dict[str, list[str]]()
    for own, failed in answers:
        rows += own
        for name, message in failed.items():
            failures.setdefault(name, []).append(message)
    if not rows:
        raise FitError(f"No replicate gave an estimate. {next(iter(failures.values()), [''])[0]}")
    for name, messages in failures.items():
        warn(
            f"{name} failed in {len(messages)} replicates, which its figures leave out. {messages[0]}"
        )
    return summarised(rows)

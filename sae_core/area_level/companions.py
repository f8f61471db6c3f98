"""What can be done with a Fay-Herriot result: select its terms, compare it, benchmark it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from sae_core.area_level.fh import FhJob, fh
from sae_core.benchmarking import BENCHMARK_TYPES, adjusted
from sae_core.data.columns import numbers
from sae_core.data.labels import Labels
from sae_core.errors import DataError, OptionError, listing, recording, warn
from sae_core.formulas.stepwise import DIRECTIONS, stepwise
from sae_core.formulas.terms import Formula, parse_formula
from sae_core.jobs import estimator
from sae_core.options import is_number, named, whole_number
from sae_core.results import Result, labels_of, require_result

LIKELIHOOD_CRITERIA = ("AIC", "BIC", "KIC")
BOOTSTRAP_CRITERIA = ("AICc", "AICb1", "AICb2", "KICc", "KICb1", "KICb2")


def _require_fh(result: Any, function: str) -> Result:
    if require_result(result).estimator != "fh":
        raise OptionError(f"{function} takes a result of fh, not of {result.estimator}.")
    return require_result(result)


@estimator
def step(
    result: Result,
    scope: str | Sequence[str] | Mapping[str, str] | None = None,
    criteria: str = "AIC",
    direction: str | None = None,
    steps: int = 1000,
) -> Result:
    """Add and drop terms while a criterion falls. The result's `selection` has the path.

    Args:
        result: A fit of `fh` with method="ml".
        scope: The largest formula, or the smallest and the largest.
        criteria: AIC, BIC or KIC; or AICc, AICb1, AICb2, KICc, KICb1, KICb2 if the fit has
            replicates for them in `B`.
        direction: backward, forward or both. The default is backward, or both with a scope.
        steps: The most moves.
    """
    arguments = _require_fh(result, "step").arguments
    if result.settings["method"] != "ml":
        raise OptionError("step needs method='ml': other likelihoods do not compare formulas.")
    criterion = named("criteria", criteria, *LIKELIHOOD_CRITERIA, *BOOTSTRAP_CRITERIA)
    if criterion not in result.criteria:
        raise OptionError(
            f"criteria={criterion!r} comes from a bootstrap, whose replicates are the second entry "
            "of B. Fit the plain model with B=(0, 50), say, and step from that."
        )
    start = parse_formula(arguments["fixed"])
    if not isinstance(scope, Mapping):
        pair: list[Any] = [None, scope] if scope is None or isinstance(scope, str) else list(scope)
        scope = dict(zip(("lower", "upper"), pair, strict=False))
    lower, upper = (
        parse_formula(scope[name]) if scope.get(name) else default
        for name, default in (("lower", start.with_terms([])), ("upper", start))
    )
    if not set(lower.terms) <= set(start.terms) <= set(upper.terms):
        raise OptionError("scope: the model must hold the lower formula and lie within the upper.")
    for term in upper.terms:
        result.areas.with_formula(start.with_terms([term]))

    def value(formula: Formula) -> float:
        resampled = {} if criterion in BOOTSTRAP_CRITERIA else {"B": 0}
        with recording(private=True):
            changed = {"fixed": str(formula), "mse": False, "limits": "normal"}
            job = FhJob(arguments | changed | resampled, start)
            return float(job.run().criteria[criterion])

    way = named(
        "direction", direction or ("both" if any(scope.values()) else "backward"), *DIRECTIONS
    )
    chosen, path = stepwise(start, lower, upper, way, value, whole_number("steps", steps, least=0))
    final = fh(**arguments | {"fixed": str(chosen)})
    return replace(final, details={**final.details, "selection": path})


def compare(result: Result) -> pd.Series:
    """The test of Brown et al. (2001), if there is an MSE, and the correlation of the direct
    estimates with the model's synthetic part. A small p-value says that the two disagree."""
    sampled = ~_require_fh(result, "compare").out_of_sample
    estimates = result.estimates[sampled]
    synthetic = result.synthetic[sampled]
    found = {"correlation": estimates["Direct"].corr(synthetic) if np.ptp(synthetic) else np.nan}
    if result.mse is not None:
        variances = (result.mse["Direct"] + result.mse["FH"])[sampled]
        terms = (
            (estimates["Direct"] - estimates["FH"]) ** 2 / variances.where(variances > 0)
        ).dropna()
        found |= {
            "brown_w": terms.sum(),
            "brown_df": terms.size,
            "brown_p": chdtrc(terms.size, terms.sum()),
        }
    return pd.Series(found, dtype=float)


def _by_label(share: pd.Series, result: Result) -> bool:
    """Whether a Series is indexed by area, or by the rows of the model's table.

    Areas numbered from 0 have the same index as the rows, so the index alone cannot always tell.
    """
    table, labels = result.areas.table, labels_of(result)
    if share.index.has_duplicates:
        return not share.index.equals(table.index)
    at = Labels.of(share.index, column=labels.column, source="share").locate(labels)
    by_row = (
        table.index.is_unique and len(share) == len(table) and share.index.isin(table.index).all()
    )
    if not by_row or (at < 0).any():
        return not by_row
    if share.index.name is not None:
        return bool(share.index.name != table.index.name or share.index.name == labels.column)
    in_rows = share.reindex(table.index).to_numpy(dtype=float)
    if share.name in table and pd.api.types.is_numeric_dtype(table[share.name]):
        column = table[share.name].to_numpy(dtype=float)
        if np.allclose(in_rows * column.sum(), column * in_rows.sum(), rtol=1e-9, atol=0):
            return False
    if not np.array_equal(in_rows, share.to_numpy(dtype=float)[at]):
        warn(
            "The index of share could be the areas' labels or the table's rows, which are in another "
            "order. It is taken for the labels; for the rows, give the column's name."
        )
    return True


def _shares(result: Result, share: Any) -> Any:
    labels = labels_of(result)
    if isinstance(share, str):
        return numbers(result.areas.table, share)
    if isinstance(share, Mapping) or (isinstance(share, pd.Series) and _by_label(share, result)):
        given = Labels.of(share.keys(), column=labels.column, source="share")
        share = np.array([x for _, x in share.items()])[given.require(labels)]
    elif isinstance(share, pd.Series) and not share.index.equals(result.areas.table.index):
        share = share.reindex(result.areas.table.index)
    shares = pd.to_numeric(np.ravel(np.array(share, dtype=object)), errors="coerce").astype(float)
    if shares.size != len(labels) or not np.isfinite(shares).all():
        raise DataError("share must give every area a number: as a column's name, or by label.")
    return shares


@estimator
def benchmark(
    result: Result,
    benchmark: float,
    share: str | pd.Series | Mapping[Any, float],
    type: str = "raking",
) -> Result:
    """Add the column FH_bench, whose share-weighted sum is the target. It has no MSE of its own.

    Args:
        result: A fit of `fh`.
        benchmark: The target.
        share: Each area's share of the population: a column of the data, or numbers by label.
        type: raking, ratio or MSE_adj.
    """
    level = _require_fh(result, "benchmark").levels[0]
    kind = named("type", type, "raking", "ratio", "MSE_adj")
    values = level.estimates["FH"].to_numpy()
    shares = _shares(result, share)
    if not is_number(benchmark) or (shares < 0).any() or not shares.any():
        raise OptionError("benchmark must be one number, and the shares at least 0.")
    if abs(shares.sum() - 1) > 1e-6:
        warn(f"The shares add up to {shares.sum():.6g}, not 1; the target is their weighted sum.")
    parts = (
        level.standard_errors["FH"].to_numpy() ** 2
        if kind == "MSE_adj"
        else BENCHMARK_TYPES[kind](values)
    )
    if np.isnan(parts).any():
        raise DataError(
            f"MSE_adj needs an MSE for {listing(level.estimates.index[np.isnan(parts)])}."
        )
    moved = adjusted(
        values, parts, shares, np.zeros(values.size, dtype=np.int64), np.array([benchmark])
    )
    low, high = result.ranges["FH"]
    if (outside := ~((moved >= low) & (moved <= high))).any():
        warn(f"FH_bench leaves the estimate's range in {listing(level.estimates.index[outside])}.")
    mse = None if level.mse is None else level.mse.assign(FH_bench=np.nan)
    level = replace(level, estimates=level.estimates.assign(FH_bench=moved), mse=mse)
    return replace(
        result,
        levels=(level,),
        details={
            **result.details,
            "benchmarking": {"benchmark": benchmark, "share": shares, "type": kind},
        },
        notes=(*result.notes, "FH_bench has no MSE: that of FH is not its own."),
    )

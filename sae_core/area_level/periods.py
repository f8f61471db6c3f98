"""The order in time of a panel's periods."""

import re

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.columns import value_labels
from sae_core.data.labels import Labels, encode, label_text
from sae_core.errors import DataError, listing, warn

# Calendar months differ in length by a tenth, so steps in days are only so equal.
CALENDAR_SLACK = 0.11
# By the letter after the year: quarters, trimesters as in French or Spanish, halves, semesters, weeks.
PARTS_OF_YEAR = {"q": 4, "t": 4, "h": 2, "s": 2, "w": 52}


def period_numbers(table: pd.DataFrame, time: str) -> IntArray:
    """Each row's period, counted from the earliest. Numbered periods may skip some."""
    codes, labels = encode(table, time)
    column = table[time]
    numeric = pd.api.types.is_numeric_dtype(labels.values)
    codes_of = {text: code for code, text in value_labels(table, time).items()}
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        times = column.cat.categories.get_indexer(labels.values).astype(float)
    elif numeric:
        times = labels.values.to_numpy(dtype=float)
    elif isinstance(labels.values, pd.PeriodIndex):
        times = np.array([x.ordinal for x in labels.values], dtype=float)
    else:
        times = _from_text([label_text(codes_of.get(x, x)) for x in labels.values], labels)
    steps = np.diff(np.sort(times))
    slack = 1e-6 if numeric else CALENDAR_SLACK
    if steps.size and np.ptp(steps) > slack * steps.max():
        message = f"{labels.source}: the periods of {time!r} are not equally spaced."
        if numeric:
            return _with_skipped(times, message)[codes]
        warn(f"{message} The model takes each for one step after the last.")
    ranks = np.argsort(np.argsort(times))
    return ranks[codes]


def _with_skipped(times: FloatArray, message: str) -> IntArray:
    """Numbers such as 2018, 2019 and 2021, counted in their shortest step."""
    counts = (times - times.min()) / np.diff(np.sort(times)).min()
    whole = counts.round()
    # Codes such as 201912 and 202001 are a whole number of steps apart too, but leave most out.
    if not (np.abs(counts - whole).max() <= 1e-6 and whole.max() < 2 * times.size):
        raise DataError(
            f"{message} Number them in whole steps, with at most half of the periods skipped."
        )
    return whole.astype(np.int64)


def _from_text(texts: list[str], labels: Labels) -> FloatArray:
    """Numbers in time order, for the spellings that leave no doubt of it."""
    times = _read(texts)
    if times is None or np.unique(times).size < len(texts):
        raise DataError(
            f"{labels.source}: the order of the periods {listing(labels.values)} in "
            f"{labels.column!r} is not clear. Number them, write them year first as in 2019-Q3, or "
            "make the column an ordered category."
        )
    return times


def _read(texts: list[str]) -> FloatArray | None:
    """The texts must differ in their numbers alone, as wave 9 and wave 10 do."""
    patterns = {re.sub(r"[0-9]+", "#", text.strip()).casefold() for text in texts}
    pattern = patterns.pop()
    if patterns or "#" not in pattern:
        return None
    if pattern == "#.#":
        # Beside 2019.10, 2019.9 may be a fraction or a month.
        return np.array(texts, dtype=float) if len({len(x) for x in texts}) == 1 else None
    numbers = np.array([re.findall(r"[0-9]+", text) for text in texts], dtype=float)
    varying = np.flatnonzero(np.ptp(numbers, axis=0) > 0)
    if varying.size <= 1:
        times = numbers[:, varying].sum(axis=1)
        # Years in two digits may cross a century.
        may_wrap = times.max() <= 99 and np.diff(np.sort(times)).max(initial=0) > 50
        return None if may_wrap else times
    # Several numbers vary, which is clear only if the year comes first.
    years = numbers[:, 0]
    if not ((years >= 1000) & (years <= 9999)).all():
        return None
    if pattern.startswith("#-#-#"):
        dates = pd.to_datetime(pd.Series(texts), format="ISO8601", errors="coerce", utc=True)
        return None if dates.isna().any() else np.asarray((dates - dates.min()).dt.total_seconds())
    if numbers.shape[1] > 2:
        return None
    parts = numbers[:, 1]
    if np.ptp((parts - years) % 100) == 0:
        # A span such as 2019/20 or 2015-2019.
        return years
    letter = pattern.split("#")[1].strip(" -_/.")[:1]
    return years * max(PARTS_OF_YEAR.get(letter, 12), parts.max()) + parts

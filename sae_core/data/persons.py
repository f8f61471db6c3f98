"""Counting a survey's persons once each.

`pop_weights` names a census column, and the survey's column of that name may be any of three things:
a household size, the survey's own weight, or the product of the two. The weight may hold the size
already, and the rows may be persons. Names do not tell these apart, but the values do.
"""

import numpy as np
import pandas as pd

from sae_core.arrays import BoolArray, FloatArray, IntArray
from sae_core.data.columns import require_columns, source_of, weights_of
from sae_core.data.labels import combine
from sae_core.errors import warn

# No country's households have more members on average.
LARGEST_MEAN_SIZE = 15
# Nor fewer adult equivalents; normalised weights average 1.
SMALLEST_MEAN_SIZE = 1.1
# The slope of log weight on log size is near 0 for household weights, and near 1 for persons'.
SLOPE_OF_PERSON_WEIGHTS = 0.7
# Persons' rows repeat their household's income. So many rows must repeat one, and so many of the
# repeats must be of one size too, which those of rounded incomes are not.
SHARE_REPEATING = 0.5
SHARE_OF_ONE_SIZE = 0.7
# A full list of persons has a multiple of s rows of size s in each place. So many must, of so many.
SHARE_OF_MULTIPLES = 0.9
FEWEST_CELLS = 10


def person_weights(
    table: pd.DataFrame,
    y: FloatArray,
    weights: FloatArray,
    *,
    whole: pd.DataFrame,
    persons: str,
    weights_name: str | None,
    places: list[str],
) -> FloatArray:
    """Weights that count what the column `persons` counts in the census.

    `places` are the columns within whose groups the design gives households like weights.
    `whole` is the table before any rows were dropped from it.
    """
    sizes = weights_of(table, persons)
    require_columns(table, places)
    used = (weights > 0) & (sizes > 0)
    if not used.any():
        return weights * sizes
    if weights_name is None and _is_weight(sizes):
        return sizes
    place = _place_codes(table, places, used)
    source = source_of(table)
    ratios = sizes[used] / weights[used]
    if np.allclose(ratios, ratios[0], rtol=1e-4):
        # The column is the weight itself, perhaps on another scale.
        return weights
    if _share_incomes(y[used], sizes[used], place) or _lists_members(whole, persons, places):
        warn(
            f"{source!s}: the rows come in groups that fit {persons!r}, so they are taken as persons, "
            "and are not multiplied by it."
        )
        return weights
    if _is_weight_times_size(sizes[used], weights[used]):
        # The column is the weight times a household size: a person weight, whole as it is.
        return sizes
    if _is_weight(sizes[used]) or _hold_sizes(weights[used], sizes[used], place):
        reason = (
            f"{persons!r} is no household size there"
            if _is_weight(sizes[used])
            else f"they already rise in step with {persons!r}"
        )
        warn(f"{source!s}: the weights {weights_name!r} are used as they are, since {reason}.")
        return weights
    return weights * sizes


def household_sizes(
    table: pd.DataFrame,
    y: FloatArray,
    weights: FloatArray,
    *,
    whole: pd.DataFrame,
    persons: str,
    places: list[str],
) -> FloatArray:
    """The persons of each row, free of any survey weight. The arguments are `person_weights`'s."""
    sizes = weights_of(table, persons)
    used = (weights > 0) & (sizes > 0)
    if not used.any():
        return sizes
    ratios = sizes[used] / weights[used]
    is_scaled_weight = np.allclose(ratios, ratios[0], rtol=1e-4)
    place = _place_codes(table, places, used)
    if _share_incomes(y[used], sizes[used], place) or _lists_members(whole, persons, places):
        reason = f"the rows come in groups that fit {persons!r}, and are taken as persons"
    elif not is_scaled_weight and _is_weight_times_size(sizes[used], weights[used]):
        return np.rint(sizes / np.where(used, weights, 1))
    elif _is_weight(sizes[used]) or (is_scaled_weight and not _are_whole_sizes(sizes[used])):
        reason = f"{persons!r} is no household size there"
    else:
        return sizes
    warn(f"{source_of(table)!s}: each row counts once, since {reason}.")
    return np.ones(len(table))


def _place_codes(table: pd.DataFrame, places: list[str], used: BoolArray) -> IntArray:
    """Number the used rows' combinations of these columns. Without any, all rows share one place."""
    everywhere = np.zeros(used.sum(), dtype=np.int64)
    # A missing value has the code -1, and counts as a place of its own.
    codes = [pd.factorize(table[name][used])[0] + 1 for name in places]
    return combine([everywhere, *codes])[0]


def _is_weight(values: FloatArray) -> bool:
    """Whether a column is an expansion or normalised weight, rather than a household size."""
    positive = values[values > 0]
    if not positive.size:
        return False
    is_normalised = positive.mean() < SMALLEST_MEAN_SIZE and positive.min() < 1
    return bool(is_normalised or positive.mean() > LARGEST_MEAN_SIZE)


def _are_whole_sizes(values: FloatArray) -> bool:
    whole = np.abs(values - np.rint(values)) < 0.01
    return bool(whole.all() and values.min() > 0.5 and values.mean() <= LARGEST_MEAN_SIZE)


def _is_weight_times_size(values: FloatArray, weights: FloatArray) -> bool:
    # Sizes over weights such as 1 and 0.5 are whole too, but only by chance.
    return _are_whole_sizes(values / weights) and (
        bool(weights.min() >= 1) or not _are_whole_sizes(values)
    )


def _share_incomes(y: FloatArray, sizes: FloatArray, place: IntArray) -> bool:
    """Whether rows repeat an income as members of a household do, though some may be absent."""
    same_income = combine([place, pd.factorize(y)[0]])[0]
    household = combine([same_income, pd.factorize(sizes)[0]])[0]
    members = np.bincount(household)[household]
    repeats = np.bincount(same_income)[same_income]
    fitting = (members > 1) & (members <= np.ceil(sizes))
    return bool(
        (sizes > 1).any()
        and fitting[sizes > 1].mean() > SHARE_REPEATING
        and (members / repeats)[fitting].mean() > SHARE_OF_ONE_SIZE
    )


def _lists_members(whole: pd.DataFrame, persons: str, places: list[str]) -> bool:
    """Whether the file lists all members of each household. This needs no income to tell."""
    cell_columns = [*(name for name in dict.fromkeys(places) if name != persons), persons]
    counts = whole.groupby(cell_columns, observed=True).size()
    stated_sizes = counts.index.get_level_values(-1).to_series()
    sizes = pd.to_numeric(stated_sizes, errors="coerce").to_numpy(dtype=float)
    rows = counts.to_numpy()[sizes > 1]
    # A design with equally many households of each size could give multiples too.
    if rows.size < FEWEST_CELLS or np.ptp(rows) == 0:
        return False
    return bool((rows % sizes[sizes > 1] == 0).mean() > SHARE_OF_MULTIPLES)


def _hold_sizes(weights: FloatArray, sizes: FloatArray, place: IntArray) -> bool:
    """Whether the weights are household weights times these sizes."""
    log_weights = np.log(weights)
    log_sizes = np.log(sizes)
    # A design gives many households one weight, and multiplying by the size breaks those ties.
    as_given = np.unique(log_weights.round(6)).size
    divided = np.unique((log_weights - log_sizes).round(6)).size
    if max(as_given, divided) > 1.5 * min(as_given, divided):
        return divided < as_given
    # Calibrated weights have no ties. Compare neighbours, since rural households are both larger
    # and sampled at another rate.
    centred = log_sizes - (np.bincount(place, log_sizes) / np.bincount(place))[place]
    return bool(centred @ log_weights > SLOPE_OF_PERSON_WEIGHTS * (centred @ centred) > 1e-9)

"""How sure a ranking of areas is."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sae_core.arrays import FloatArray, IntArray
from sae_core.errors import OptionError, warn
from sae_core.indicators.chances import chance_of
from sae_core.options import named, whole_number
from sae_core.results import Result, require_result
from sae_core.streams import generator

DRAWS = 2_000
# The ranks of so many draws are held at once, beside those at either end.
DRAWS_AT_ONCE = 150


def default_k(areas: int) -> int:
    """A fifth of the areas, and 20 at most."""
    return min(max(areas // 5, 1), 20)


def rank_table(poverty: pd.Series, errors: FloatArray, k: int, seed: int = 123) -> pd.DataFrame:
    """Rank 1 has the highest `poverty`. Each true value is drawn, independently, from a normal law
    about its estimate."""
    values = poverty.to_numpy()
    rng = generator(seed, "ranks")
    draws = (values + errors * rng.standard_normal(values.size) for _ in range(DRAWS))
    return _table_of(poverty, draws, count=DRAWS, k=k)


def rank_table_of_draws(poverty: pd.Series, draws: NDArray[np.floating], k: int) -> pd.DataFrame:
    """From draws by areas of their true `poverty`. The limits hold 95% of an area's ranks in them."""
    estimates = poverty.to_numpy()
    # Sorting would make an area without a value in a draw the least poor.
    filled = (np.where(np.isnan(draw), estimates, draw) for draw in draws)
    return _table_of(poverty, filled, count=len(draws), k=k)


def _table_of(
    poverty: pd.Series, draws: Iterable[FloatArray], *, count: int, k: int
) -> pd.DataFrame:
    """Of an area's ranks in the `count` draws, only those at either end are kept."""
    areas = poverty.size
    # Areas that tie in a draw, as those without any poor do, keep the order of their estimates.
    by_estimate = np.argsort(-poverty.to_numpy(), kind="stable")
    # Each of the 95% limits, and the draws beyond it.
    in_tail = count // 40 + 1
    places = np.arange(1, areas + 1, dtype=np.int32)
    among_first = np.zeros(areas)
    ranks = np.empty((min(count, 2 * in_tail + DRAWS_AT_ONCE), areas), dtype=np.int32)
    row = 0
    for draw in draws:
        if row == len(ranks):
            ranks.sort(axis=0)
            # Both ends move to the top. The ranks between them can never be a limit, and give way.
            ranks[in_tail : 2 * in_tail] = ranks[-in_tail:]
            row = 2 * in_tail
        order = by_estimate.take(_rising_order(-draw.take(by_estimate)))
        ranks[row][order] = places
        among_first[order[:k]] += 1
        row += 1
    ranks = ranks[:row]
    ranks.sort(axis=0)
    return pd.DataFrame(
        {
            "rank": poverty.rank(ascending=False, method="min").astype(int),
            "rank_lower": ranks[in_tail - 1].astype(int),
            "rank_upper": ranks[-in_tail].astype(int),
            "probability": among_first / count,
        },
        index=poverty.index,
    )


def _rising_order(values: FloatArray) -> IntArray:
    """What a stable argsort gives, several times as fast.

    NumPy sorts integers with vector instructions. So each value becomes an integer of the same
    order, whose last bits give way to its position.
    """
    # Adding 0 turns -0.0 into 0.0, with which it ties.
    bits = np.add(values, 0, dtype=np.float64).view(np.int64)
    # A negative float's other bits grow as it falls.
    keys = bits ^ ((bits >> 63) & np.iinfo(np.int64).max)
    last_bits = 2 ** values.size.bit_length() - 1
    packed = keys & ~last_bits
    packed |= np.arange(values.size)
    packed.sort()
    order: IntArray = packed & last_bits
    # Values that differ in those bits alone may still be out of order, which is rare.
    found = keys.take(order)
    return order[np.argsort(found, kind="stable")] if (found[1:] < found[:-1]).any() else order


def _high_is_poor(result: Result, column: str) -> bool:
    facts = result.facts_of(column)
    if facts.poorest_is is not None:
        return facts.poorest_is == "high"
    # A quantity between 0 and 1 is most often a poverty rate, and any other a measure of welfare.
    guess = result.ranges.get(column) == (0, 1)
    warn(
        f"It is not known which end of {result.response or column!r} is poor. The "
        f"{'highest' if guess else 'lowest'} value gets rank 1 here, which may be upside down: "
        "give highest=True or highest=False."
    )
    return guess


def rank_uncertainty(
    result: Result,
    indicator: str | None = None,
    k: int | None = None,
    highest: bool | None = None,
    seed: int = 123,
) -> pd.DataFrame:
    """Each area's rank from the poorest, its 95% limits, and its chance of being among the poorest k.

    Areas without an MSE take no part. A result's joint draws are used if it has them; else each
    area is drawn from a normal law of its own.

    Args:
        result: Estimates with MSE.
        indicator: The column to rank by. The default is Head_Count, or an area model's own
            estimate, or else the first.
        k: How many count as the poorest. The default is a fifth of the areas, and 20 at most.
        highest: Whether the highest value is the poorest. The default follows the indicator;
            where that does not tell, a warning asks for this argument.
        seed: Keys the draws.

    Returns:
        A row per area, from the poorest: its `rank`, the limits `rank_lower` and `rank_upper`, and
        the `probability` that it is among the poorest k.

    Example:
        >>> import sae_core as sae
        >>> import pandas as pd
        >>> incomes = [810, 900, 1020, 110, 250, 300, 790, 930, 1100]
        >>> survey = pd.DataFrame({"town": list("aaabbbccc"), "income": incomes})
        >>> result = sae.direct(
        ...     "income", survey, "town", var=True, var_type="taylor", indicators=["Mean"]
        ... )
        >>> sae.rank_uncertainty(result).round(1)
              rank  rank_lower  rank_upper  probability
        town
        b        1           1           1          1.0
        a        2           2           3          0.0
        c        3           2           3          0.0
    """
    require_result(result)
    name = named("indicator", indicator or result.main_column, *result.estimates.columns)
    if chance := chance_of(name):
        raise OptionError(f"A chance has no uncertainty of its own. Rank by {chance.column!r}.")
    errors = result.levels[0].standard_errors[name]
    known = errors.notna() & result.estimates[name].notna()
    if not known.any():
        raise OptionError("Rank uncertainty needs an MSE: estimate with mse=True.")
    if highest is None:
        highest = _high_is_poor(result, name)
    count = default_k(int(known.sum())) if k is None else whole_number("k", k, least=1)
    estimates = result.estimates[name][known]
    poverty = estimates if highest else -estimates
    if (draws := result.joint_draws(name)) is None:
        table = rank_table(poverty, errors[known].to_numpy(), count, seed)
    else:
        drawn = draws.loc[:, known].to_numpy()
        table = rank_table_of_draws(poverty, drawn if highest else -drawn, count)
    return table.sort_values("rank", kind="stable")

"""How sure a ranking of areas is."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.errors import OptionError, warn
from sae_core.indicators.chances import chance_of
from sae_core.options import named, whole_number
from sae_core.results import Result, require_result
from sae_core.streams import generator

DRAWS = 2_000


def default_k(areas: int) -> int:
    """A fifth of the areas, and 20 at most."""
    return min(max(areas // 5, 1), 20)


def rank_table(poverty: pd.Series, errors: FloatArray, k: int, seed: int = 123) -> pd.DataFrame:
    """Rank 1 has the highest `poverty`. Each true value is drawn, independently, from a normal law
    about its estimate."""
    values = poverty.to_numpy()
    rng = generator(seed, "ranks")
    draws = (values + errors * rng.standard_normal(values.size) for _ in range(DRAWS))
    return rank_table_of_draws(poverty, draws, k)


def rank_table_of_draws(poverty: pd.Series, draws: Iterable[FloatArray], k: int) -> pd.DataFrame:
    """From draws of all areas' true `poverty`. The limits hold 95% of an area's ranks in them."""
    areas = poverty.size
    # All draws' ranks are held at once, so in the smallest type that can count the areas.
    places = np.arange(1, areas + 1, dtype=np.min_scalar_type(areas))
    estimates = poverty.to_numpy()
    by_estimate = np.argsort(-estimates, kind="stable")
    by_draw = []
    for draw in draws:
        # Sorting would make an area without a value in this draw the least poor.
        drawn = np.where(np.isnan(draw), estimates, draw)
        own = np.empty_like(places)
        # Areas that tie in a draw, as those without any poor do, keep the order of their estimates.
        own[by_estimate[np.argsort(-drawn[by_estimate], kind="stable")]] = places
        by_draw.append(own)
    ranks = np.array(by_draw)
    # The draws beyond each of the 95% limits.
    in_tail = len(ranks) // 40
    # A k beyond the areas might not fit that type.
    chances = (ranks <= min(k, areas)).mean(axis=0)
    ranks.sort(axis=0)
    return pd.DataFrame(
        {
            "rank": poverty.rank(ascending=False, method="min").astype(int),
            "rank_lower": ranks[in_tail].astype(int),
            "rank_upper": ranks[-1 - in_tail].astype(int),
            "probability": chances,
        },
        index=poverty.index,
    )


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

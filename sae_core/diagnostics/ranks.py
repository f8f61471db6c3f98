"""How sure a ranking of areas is."""

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.errors import OptionError, warn
from sae_core.options import named, whole_number
from sae_core.results import Result, require_result
from sae_core.streams import generator

DRAWS = 2_000


def default_k(areas: int) -> int:
    """A fifth of the areas, and 20 at most."""
    return min(max(areas // 5, 1), 20)


def rank_table(poverty: pd.Series, errors: FloatArray, k: int, seed: int = 123) -> pd.DataFrame:
    """Rank 1 has the highest `poverty`. Each true value is drawn, independently, from a normal law
    about its estimate; the limits hold 95% of an area's ranks in those draws."""
    values, rng = poverty.to_numpy(), generator(seed, "ranks")
    ranks = np.empty((DRAWS, values.size), dtype=np.min_scalar_type(values.size))
    for row in ranks:
        row[np.argsort(-values - errors * rng.standard_normal(values.size))] = np.arange(
            1, values.size + 1
        )
    chances = (ranks <= min(k, values.size)).mean(axis=0)
    ranks.sort(axis=0)
    limits = ranks[[DRAWS // 40, -1 - DRAWS // 40]].astype(int)
    columns = {
        "rank": poverty.rank(ascending=False, method="min").astype(int),
        "rank_lower": limits[0],
    }
    return pd.DataFrame(columns | {"rank_upper": limits[1], "probability": chances}, poverty.index)


def _high_is_poor(result: Result, column: str) -> bool:
    facts = result.facts_of(column)
    if facts.poorest_is is not None:
        return facts.poorest_is == "high"
    guess = result.ranges.get(column) == (0, 1)
    warn(
        f"It is not known which end of {result.details.get('response', column)!r} is poor. The "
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

    Areas without an MSE take no part.

    Args:
        result: Estimates with MSE.
        indicator: The column to rank by. The default is Head_Count, or FH, or the first.
        k: How many count as the poorest. The default is a fifth of the areas, and 20 at most.
        highest: Whether the highest value is the poorest. The default follows the indicator;
            where that does not tell, a warning asks for this argument.
        seed: Keys the draws.
    """
    names = list(require_result(result).estimates.columns)
    name = named(
        "indicator",
        indicator or next((x for x in ("Head_Count", "FH") if x in names), names[0]),
        *names,
    )
    errors = result.levels[0].standard_errors[name]
    known = errors.notna() & result.estimates[name].notna()
    if not known.any():
        raise OptionError("Rank uncertainty needs an MSE: estimate with mse=True.")
    if highest is None:
        highest = _high_is_poor(result, name)
    count = default_k(int(known.sum())) if k is None else whole_number("k", k, least=1)
    poverty = result.estimates[name][known] * (1 if highest else -1)
    return rank_table(poverty, errors[known].to_numpy(), count, seed).sort_values(
        "rank", kind="stable"
    )

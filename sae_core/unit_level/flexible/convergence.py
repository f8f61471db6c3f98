"""Whether the sampler's chains agree: split R-hat (Gelman et al. 2013, section 11.4)."""

from collections.abc import Sequence

import numpy as np

from sae_core.arrays import FloatArray, SingleArray
from sae_core.errors import phrase, warn
from sae_core.unit_level.flexible.chain import CHAINS, Draw

LARGEST_R_HAT = 1.2
# The chance alone makes some of many areas' figures large, so a high quantile of them is judged.
JUDGED_QUANTILE = 0.95
FEWEST_DRAWS = 100


def split_r_hat(values: FloatArray) -> FloatArray:
    """For each column of draws, whose rows take turns among the chains. It is 1 if they agree.

    Each chain is cut in two, so that a drift within one shows as well.
    """
    length = len(values) // (2 * CHAINS)
    chains = values[: 2 * CHAINS * length].reshape(2, length, CHAINS, -1)
    halves = chains.transpose(0, 2, 1, 3).reshape(2 * CHAINS, length, -1)
    within = halves.var(axis=1, ddof=1).mean(axis=0)
    between = halves.mean(axis=1).var(axis=0, ddof=1)
    ratios = np.divide(between, within, out=np.zeros(within.size), where=within > 0)
    return np.asarray(np.sqrt((length - 1) / length + ratios))


def r_hats(draws: Sequence[Draw]) -> dict[str, float]:
    """Of what the estimates rest on. With too few draws to tell, there is none.

    The errors' components can trade places, and trade a constant with the level and the spread,
    without changing any income. So areas are judged by how they differ from each other.
    """
    if len(draws) < FEWEST_DRAWS:
        return {}

    def among_areas(values: list[SingleArray]) -> float:
        differences = np.array(values, dtype=float)
        differences -= differences.mean(axis=1, keepdims=True)
        return float(np.quantile(split_r_hat(differences), JUDGED_QUANTILE))

    scales = np.array([[draw.scales.level] for draw in draws])
    return {
        phrase("areas' levels"): among_areas([draw.levels for draw in draws]),
        phrase("areas' slopes"): among_areas([draw.slopes for draw in draws]),
        phrase("areas' spreads"): among_areas([draw.log_variances for draw in draws]),
        phrase("variation between areas"): float(split_r_hat(scales)[0]),
    }


def warn_unless_converged(figures: dict[str, float], draws: int) -> None:
    """`figures` are from `r_hats`."""
    if not figures:
        warn(
            f"L = {draws:d} draws are too few to check that the sampler has converged, and give rough "
            f"limits. Use at least {FEWEST_DRAWS:d}, and the default or more for published figures."
        )
    elif max(figures.values()) > LARGEST_R_HAT:
        worst = max(figures, key=figures.__getitem__)
        warn(
            f"The sampler has not converged: its chains disagree on the {worst} (R-hat "
            f"{figures[worst]:.2f}, where up to {LARGEST_R_HAT:g} is accepted), so estimates and limits "
            f"may be off. Raise L to {4 * draws:d}, or use fewer covariates or larger areas."
        )

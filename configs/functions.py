"""Functions that ebp_functions.toml names."""

import numpy as np


def half_the_mean(y: np.ndarray) -> float:
    """A relative poverty line."""
    return float(y.mean() / 2)


def palma(y: np.ndarray) -> float:
    """The income of the richest tenth over that of the poorest two fifths."""
    ordered = np.sort(y)
    return float(ordered[int(0.9 * y.size) :].sum() / ordered[: int(0.4 * y.size)].sum())

"""The table of coefficients that every regression reports."""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtr, stdtrit

from sae_core.errors import OptionError
from sae_core.options import is_number


def coefficient_table(
    estimates: pd.Series, errors: ArrayLike, freedom: ArrayLike = np.inf
) -> pd.DataFrame:
    """Two-sided t tests; infinite degrees of freedom give normal ones, and none give no test.

    `freedom` is one number, or one for each coefficient.
    """
    table = pd.DataFrame({"estimate": estimates, "std_error": np.asarray(errors)})
    table["statistic"] = table["estimate"] / table["std_error"]
    freedoms = np.full(len(table), freedom, dtype=float)
    table["df"] = np.where(freedoms > 0, freedoms, np.nan)
    table["p_value"] = 2 * stdtr(table["df"], -table["statistic"].abs())
    return table


class Regression(ABC):
    """A fit that has a `coefficient_table`."""

    @property
    @abstractmethod
    def coefficient_table(self) -> pd.DataFrame:
        """Estimates, standard errors and tests, as the function of this name gives them."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: see to_dict() and coefficient_table>"

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Confidence limits of the coefficients."""
        if not is_number(level) or not 0 < level < 1:
            raise OptionError(f"level must lie between 0 and 1, not {level!r}.")
        table = self.coefficient_table
        margin = stdtrit(table["df"], 0.5 + level / 2) * table["std_error"]
        return pd.DataFrame(
            {"lower": table["estimate"] - margin, "upper": table["estimate"] + margin}
        )

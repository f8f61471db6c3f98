"""The table of coefficients that every regression reports."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from sae_core.errors import OptionError
from sae_core.options import is_number


def coefficient_table(estimates: pd.Series, errors: Any, freedom: Any = np.inf) -> pd.DataFrame:
    """Two-sided t tests; infinite degrees of freedom give normal ones."""
    table = pd.DataFrame({"estimate": estimates, "std_error": np.asarray(errors)})
    table["statistic"] = table["estimate"] / table["std_error"]
    table["df"] = np.where(np.asarray(freedom) > 0, freedom, np.nan) * np.ones(len(table))
    table["p_value"] = 2 * stdtr(table["df"], -table["statistic"].abs())
    return table


class Regression:
    """A fit that has a `coefficient_table`."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: see to_dict() and coefficient_table>"

    def confint(self: Any, level: float = 0.95) -> pd.DataFrame:
        """Confidence limits of the coefficients."""
        if not is_number(level) or not 0 < level < 1:
            raise OptionError(f"level must lie between 0 and 1, not {level!r}.")
        table = self.coefficient_table
        margin = stdtrit(table["df"], 0.5 + level / 2) * table["std_error"]
        return pd.DataFrame(
            {"lower": table["estimate"] - margin, "upper": table["estimate"] + margin}
        )

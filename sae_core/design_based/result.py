"""What the direct estimators return."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.design_based.linearisation import LogitLimits
from sae_core.design_based.pooling import PooledPrecision
from sae_core.results import Result


@dataclass(frozen=True, repr=False, kw_only=True)
class DirectResult(Result):
    """The result of `direct` or `horvitz_thompson`. Its `mse` holds design-based variances.

    Series have a value per domain, and tables a row per domain. An attribute is None if the call did
    not compute it; `horvitz_thompson` gives `weight_sums` alone.

    Attributes:
        weight_sums: The sum of each domain's weights: its size, as the survey estimates it.
        n_kish: Kish's effective sample size, which allows for unequal weights only.
        n_eff: With Taylor or replicate variances, the effective sample size of each mean and rate.
        deff: Likewise, the design effect of each mean and rate.
        df: Likewise, the degrees of freedom: the domain's PSUs less its strata. With replicates,
            its PSUs less one, up to those of the whole sample.
        logit_intervals: Likewise, a function of the confidence that gives the head
            counts' lower and upper limits, formed on the logit scale.
        successful_bootstraps: With bootstrap variances, how many replicates gave each value.
        empty_replicates: With replicate variances, how many replicates give the domain no weight.
        replicates_used: With those, words for the replicate weights.
        pooled: With any variances, the precision that is learnt from all domains at once.
        level: In a run of the flow, the model's name for the level that these domains make up.
    """

    weight_sums: pd.Series
    n_kish: pd.Series | None = None
    n_eff: pd.DataFrame | None = None
    deff: pd.DataFrame | None = None
    df: pd.Series | None = None
    logit_intervals: LogitLimits | None = None
    successful_bootstraps: pd.DataFrame | None = None
    empty_replicates: pd.Series | None = None
    replicates_used: str | None = None
    pooled: PooledPrecision | None = None
    level: str | None = None

    def _degrees_of_freedom(self) -> pd.Series | float:
        return np.inf if self.df is None else self.df

"""What the synthetic, reallocation and composite estimators return."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import pandas as pd

from sae_core.results import Result


@dataclass(frozen=True, repr=False, kw_only=True)
class IndirectResult(Result):
    """Estimates that borrow from other domains, and so have a bias beside their variance.

    Attributes:
        variance: Shaped like `estimates`: their sampling variance alone. `mse`, where there is one,
            adds a squared bias that is averaged over domains. It is None only for a published rate
            that came without a CV.
    """

    variance: pd.DataFrame | None = None


@dataclass(frozen=True, repr=False, kw_only=True)
class ReallocationResult(IndirectResult):
    """The result of `reallocate_weights`.

    Attributes:
        weights: By group, a table with a row for each of its survey rows and a column for each of
            its domains: the weight that the row has in that domain.
    """

    weights: Mapping[Hashable, pd.DataFrame]


@dataclass(frozen=True, repr=False, kw_only=True)
class CompositeResult(Result):
    """The result of `composite`.

    Attributes:
        composite_weight: Shaped like `estimates`: the direct estimate's share in each.
    """

    composite_weight: pd.DataFrame

"""The joint draws of a publication's headline indicator, which its ranks come from.

They are confidential: in a very small area, a draw of the median may be a household's income.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from sae_core.arrays import SingleArray
from sae_core.data.labels import label_text
from sae_core.results import Result
from sae_core.streams import generator


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class HeadlineDraws:
    """`values` has a row for each of `areas`, which are pairs of level and domain.

    A column is one simulated census.
    """

    indicator: str
    areas: pd.MultiIndex
    values: SingleArray

    @classmethod
    def of(cls, result: Result, indicator: str) -> Self | None:
        """Those of all levels, if the estimator has such draws."""
        areas = []
        values = []
        for level in result.levels:
            draws = result.at(level.name).joint_draws(indicator)
            if draws is None:
                return None
            areas += [(level.name, label_text(domain)) for domain in draws.columns]
            values.append(draws.to_numpy(dtype=np.float32).T)
        return cls(
            indicator=indicator, areas=pd.MultiIndex.from_tuples(areas), values=np.vstack(values)
        )

    def of_areas(self, level: str, domains: pd.Index) -> SingleArray:
        """Draws by areas."""
        table = pd.DataFrame(self.values, self.areas).xs(level)
        return np.asarray(table.loc[domains]).T


def joined(by_model: Mapping[str, list[HeadlineDraws]]) -> HeadlineDraws:
    """Regions' draws as the nation's. `by_model` has those of each fitted model, under a label.

    The regions of one model share each draw of its parameters, and stay in step. Separate models are
    independent, but were drawn from the same seed, which would make their errors move together. So
    each model's draws are put in an order of their own, and repeated if another has more.
    """
    count = max(parts[0].values.shape[1] for parts in by_model.values())
    values = []
    for label, parts in by_model.items():
        order = generator(0, "order of draws", label).permutation(parts[0].values.shape[1])
        values += [part.values[:, np.resize(order, count)] for part in parts]
    first, *others = (part for parts in by_model.values() for part in parts)
    areas = pd.MultiIndex.from_tuples([area for x in (first, *others) for area in x.areas])
    return replace(first, areas=areas, values=np.vstack(values))

"""The flexible model's fit as users see it: means over the draws, and what they say in words.

Nothing here is a household's income. The map to incomes is made of those, and is left out.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.errors import phrase
from sae_core.json_values import Json
from sae_core.summary import Section
from sae_core.unit_level.flexible.chain import Draw, Sampling
from sae_core.unit_level.flexible.convergence import LARGEST_R_HAT
from sae_core.unit_level.sample import Sample

# "One area in ten" is so many standard deviations from the middle.
ONE_IN_TEN = 1.2816
FOUND_TITLE = phrase("What the model found")


@dataclass(frozen=True, repr=False, kw_only=True)
class FlexibleFit:
    """On the working scale, where all incomes together have mean 0 and variance 1.

    Attributes:
        coefficient_table: Each covariate's effect within an area: its mean, deviation and limits.
        variation: Standard deviations of what the covariates and the context leave unexplained.
        level_ratio: The median income of an area whose level lies that much above its prediction
            which one area in ten does, over that of an area on its prediction.
        spread_ratio: Likewise for the standard deviation of its households' errors.
        tail_index: Pareto's index of the top incomes; None if they are not smoothed.
        r_hats: Split R-hat of the chains.
    """

    coefficient_table: pd.DataFrame
    variation: Mapping[str, float]
    level_ratio: float | None
    spread_ratio: float
    tail_index: float | None
    r_hats: Mapping[str, float]
    draws: int

    @classmethod
    def of(
        cls, draws: Sequence[Draw], sampling: Sampling, sample: Sample, r_hats: Mapping[str, float]
    ) -> Self:
        """Average over the draws."""
        regressors = sampling.regressors
        beta = np.array([draw.coefficients.covariates for draw in draws]) / regressors.units
        lower, upper = np.quantile(beta, [0.025, 0.975], axis=0)
        table = pd.DataFrame(
            {
                "estimate": beta.mean(axis=0),
                "std_error": beta.std(axis=0, ddof=1),
                "lower": lower,
                "upper": upper,
            },
            index=[sample.design.columns[k] for k in regressors.varying],
        )

        def mean(values: Sequence[float]) -> float:
            return float(np.mean(values))

        variation = {
            "sd_level": mean([draw.scales.level for draw in draws]),
            "sd_slope": mean([draw.scales.slope for draw in draws]),
            "sd_log_variance": mean([draw.spread_deviation for draw in draws]),
            "sd_household": mean([x.deviation * x.mixture.moments()[1] ** 0.5 for x in draws]),
        }
        if sampling.rows.cluster_bounds is not None:
            variation["sd_cluster"] = mean([draw.scales.cluster for draw in draws])
        steepness = sampling.quantiles.steepness
        return cls(
            coefficient_table=table,
            variation=variation,
            level_ratio=_income_ratio(sampling, ONE_IN_TEN * variation["sd_level"]),
            spread_ratio=float(np.exp(ONE_IN_TEN * variation["sd_log_variance"] / 2)),
            tail_index=1 / steepness if steepness > 0 else None,
            r_hats=r_hats,
            draws=len(draws),
        )

    @property
    def coefficients(self) -> pd.Series:
        """Their means over the draws."""
        return self.coefficient_table["estimate"]

    @property
    def sentences(self) -> list[str]:
        """The fit in plain words."""
        found = []
        if self.level_ratio is not None:
            found.append(
                phrase(
                    "Areas differ in level beyond what the census tells of them: in one area of ten, incomes "
                    f"lie {self.level_ratio - 1:.0%} or more above what its census figures predict."
                )
            )
        found.append(
            phrase(
                "Areas differ in spread too: in one area of ten, the incomes of similar households vary "
                f"at least {self.spread_ratio - 1:.0%} more than in an ordinary area."
            )
        )
        if self.tail_index is not None:
            found.append(
                phrase(
                    f"The richest 2% follow a Pareto law with the index {self.tail_index:.1f}. The lower "
                    "it is, the more single households sway an area's mean and Gini."
                )
            )
        if self.r_hats:
            worst = max(self.r_hats.values())
            verdict = "agree" if worst <= LARGEST_R_HAT else "do not agree"
            found.append(
                phrase(f"The sampler's two chains {verdict}: the largest R-hat is {worst:.2f}.")
            )
        return found

    def _parameters(self) -> dict[str, float]:
        tail = {} if self.tail_index is None else {"tail_index": self.tail_index}
        return {"draws": self.draws, **self.variation, **tail}

    def to_dict(self) -> dict[str, Json]:
        """The parameters, as plain values."""
        table = self.coefficient_table
        return {
            **self._parameters(),
            "coefficients": dict(zip(table.index, table["estimate"].tolist(), strict=True)),
            "standard_errors": dict(zip(table.index, table["std_error"].tolist(), strict=True)),
            "r_hat": dict(self.r_hats),
        }

    def sections(self) -> dict[str, Section]:
        """The fit's part of the summary."""
        return {
            FOUND_TITLE: "\n".join(self.sentences),
            "Model": self._parameters(),
            "Coefficients": self.coefficient_table,
        }


def _income_ratio(sampling: Sampling, shift: float) -> float | None:
    """What a shift on the working scale does to a middling income, by the quartiles' ratio."""
    shares: FloatArray = np.array([0.25, 0.75])
    lower, upper = sampling.quantiles.at(shares, sampling.rows.counted, steepness=0)
    # The quartiles lie 1.349 apart on the working scale.
    return float((upper / lower) ** (shift / 1.349)) if lower > 0 else None

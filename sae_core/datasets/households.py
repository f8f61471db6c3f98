"""The synthetic country's households: their covariates, incomes and place in the survey.

Every draw comes from one stream, so the order of the draws is part of the data.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sae_core.arrays import BoolArray, FloatArray, IntArray

EDUCATION = ("none", "primary", "secondary")
VILLAGE_SIZE = 100

# The true model: a nested error model of the Box-Cox transform of income / TYPICAL_INCOME.
POWER = 0.25
TYPICAL_INCOME = 11_000
INTERCEPT = -0.3
SLOPES = {
    "hh_size": -0.05,
    "urban": 0.1,
    "education": 0.11,
    "head_age": 0.003,
    "assets": 0.17,
    "rooms": 0.02,
    "female_head": -0.05,
    "employed": 0.12,
    "electricity": 0.07,
    "distance": -0.004,
}
DISTRICT_SD = 0.12
VILLAGE_SD = 0.03
HOUSEHOLD_SD = 0.33

SURVEYED_SHARE = 0.8
SURVEYED_VILLAGES = 4
SURVEYED_PER_VILLAGE = 5

Covariates = dict[str, NDArray[np.bool_ | np.integer | np.floating]]


@dataclass(frozen=True)
class Addresses:
    """Where the households of some districts live. All numbers count from 0.

    Attributes:
        sizes: The households of each district.
        villages: The villages of each district.
        district: Each household's district.
        village: Its village, within the district.
        cluster: Its village, among those of all the districts.
        house: Its number within the village.
    """

    sizes: IntArray
    villages: IntArray
    district: IntArray
    village: IntArray
    cluster: IntArray
    house: IntArray

    @classmethod
    def of(cls, sizes: IntArray) -> "Addresses":
        """A district's households are dealt to its villages in turn."""
        villages = np.maximum(np.rint(sizes / VILLAGE_SIZE).astype(int), SURVEYED_VILLAGES)
        district = np.repeat(np.arange(sizes.size), sizes)
        within_district = np.arange(district.size) - (np.cumsum(sizes) - sizes)[district]
        house, village = np.divmod(within_district, villages[district])
        return cls(
            sizes=sizes,
            villages=villages,
            district=district,
            village=village,
            cluster=(np.cumsum(villages) - villages)[district] + village,
            house=house,
        )


IncomeDraw = Callable[[Addresses, Covariates, np.random.Generator], FloatArray]


def draw_covariates(
    addresses: Addresses, wealth: FloatArray, rng: np.random.Generator
) -> Covariates:
    """Covariates that are correlated through each household's unobserved social standing."""
    count = addresses.district.size
    cluster = addresses.cluster
    district_wealth = 0.35 * wealth + rng.normal(0, 0.2, wealth.size)
    village_wealth = np.repeat(district_wealth, addresses.villages)
    urban = (rng.normal(village_wealth, 1) > 0.4)[cluster]
    standing = village_wealth[cluster] + 0.4 * urban + rng.normal(0, 0.7, count)
    size = 1 + rng.poisson(2.4 - 0.5 * urban)
    return {
        "hh_size": size,
        "urban": urban,
        "education": np.digitize(standing + rng.normal(0, 0.8, count), [-0.6, 0.7]),
        "head_age": rng.integers(20, 80, count),
        "assets": (standing + rng.normal(0, 0.5, count)).round(2),
        "rooms": np.clip(2 + 0.3 * size + standing + rng.normal(0, 1, count), 1, 12).astype(int),
        "female_head": rng.random(count) < 0.3,
        "employed": rng.normal(0.3 * standing, 1) > -0.5,
        "electricity": rng.normal(standing, 1) > -0.4,
        "distance": rng.exponential(6, village_wealth.size).round(1)[cluster],
    }


def draw_incomes(
    addresses: Addresses, covariates: Covariates, rng: np.random.Generator
) -> FloatArray:
    """Incomes under the true model."""
    transformed = sum(covariates[name] * slope for name, slope in SLOPES.items()) + INTERCEPT
    district_effects = rng.normal(0, DISTRICT_SD, addresses.sizes.size)
    village_effects = rng.normal(0, VILLAGE_SD, int(addresses.villages.sum()))
    transformed += district_effects[addresses.district] + village_effects[addresses.cluster]
    transformed += rng.normal(0, HOUSEHOLD_SD, addresses.district.size)
    # The floor keeps the inverse of the transformation defined in the far tail.
    return TYPICAL_INCOME * np.maximum(1 + POWER * transformed, 0.1) ** (1 / POWER)


def survey_weights(addresses: Addresses, surveyed: BoolArray) -> FloatArray:
    """Each household's weight, or 0. The survey takes the first houses of the first villages."""
    district = addresses.district
    taken = (
        surveyed[district]
        & (addresses.village < SURVEYED_VILLAGES)
        & (addresses.house < SURVEYED_PER_VILLAGE)
    )
    sample_sizes = np.maximum(np.bincount(district, taken), 1)
    # The surveyed districts also stand for the others.
    return taken * (addresses.sizes / sample_sizes / SURVEYED_SHARE)[district]


def draw_households(
    *,
    districts: pd.Index,
    regions: "pd.Categorical[str]",
    sizes: IntArray,
    wealth: FloatArray,
    surveyed: BoolArray,
    incomes: IncomeDraw,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """All households of some districts. The arrays have an entry for each district."""
    addresses = Addresses.of(sizes)
    covariates = draw_covariates(addresses, wealth, rng)
    income = incomes(addresses, covariates, rng)
    columns: dict[str, object] = {
        "region": regions[addresses.district],
        "district": pd.Categorical.from_codes(addresses.district, districts),
        "village": (addresses.village + 1).astype(np.int32),
    }
    for name, values in covariates.items():
        columns[name] = values if values.dtype == float else values.astype(np.int8)
    education = covariates["education"].astype(np.int8)
    columns["education"] = pd.Categorical.from_codes(education, pd.Index(EDUCATION))
    columns["weight"] = survey_weights(addresses, surveyed).round(3)
    columns["income"] = income.round(2)
    return pd.DataFrame(columns)

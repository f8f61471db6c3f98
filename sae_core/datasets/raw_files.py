"""The synthetic country as an office would hold it: files of persons, and of their dwellings."""

from pathlib import Path

import numpy as np
import pandas as pd

from sae_core.datasets.country import Country
from sae_core.streams import generator

SCHOOLS = ["none", "primary", "secondary", "tertiary"]
DWELLING = [
    "region",
    "district",
    "hh",
    "village",
    "urban",
    "rooms",
    "electricity",
    "assets",
    "distance",
]
SHARE_WITH_A_VISITOR = 0.05


def write_raw_files(country: Country, folder: Path) -> None:
    """Write the persons and the dwellings of survey and census.

    The survey has its schooling as codes, and the census in words. The census's dwellings have the
    names of their districts and regions.
    """
    folder.mkdir(parents=True, exist_ok=True)
    homes = country.population()
    homes["hh"] = homes.groupby("district").cumcount() + 1
    persons = _persons(homes, generator(country.seed, "persons"))
    surveyed = persons[persons.pop("weight") > 0]
    codes = {name: code for code, name in enumerate(SCHOOLS, start=1)}
    surveyed.assign(school=surveyed["school"].map(codes)).to_csv(
        folder / "survey_persons.csv", index=False
    )
    homes.loc[homes["weight"] > 0, [*DWELLING, "weight"]].to_csv(
        folder / "survey_homes.csv", index=False
    )
    persons.drop(columns="earned").to_parquet(folder / "census_persons.parquet", index=False)
    country.with_names(homes[DWELLING]).to_parquet(folder / "census_homes.parquet", index=False)


def _persons(homes: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """In no order. The head and the second member share the earnings; the others are not asked."""
    visitors = rng.random(len(homes)) < SHARE_WITH_A_VISITOR
    rows = homes.loc[homes.index.repeat(homes["hh_size"].to_numpy() + visitors)]
    member = rows.groupby(level=0).cumcount().to_numpy() + 1
    size, count = rows["hh_size"].to_numpy(), len(rows)
    is_head, earners = member == 1, np.minimum(size, 2)
    persons = pd.DataFrame(
        {
            "district": rows["district"].to_numpy(),
            "hh": rows["hh"].to_numpy(),
            "member": member,
            "visitor": (member > size).astype(int),
            "female": np.where(is_head, rows["female_head"], rng.integers(2, size=count)),
            "age": np.where(is_head, rows["head_age"], rng.integers(70, size=count)),
            "school": np.where(is_head, rows["education"], rng.choice(SCHOOLS, count)),
            "works": np.where(is_head, rows["employed"], member <= earners),
            "earned": np.where(member <= earners, rows["income"] * size / earners, np.nan),
            "weight": rows["weight"].to_numpy(),
        }
    )
    return persons.sample(frac=1, random_state=rng)

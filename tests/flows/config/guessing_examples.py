"""Files whose columns' roles are known, for the tests of `sae init`."""

import numpy as np
import pandas as pd

from sae_flows.config.guessing import guessed_template
from sae_flows.studies.data_check import check_config

COVARIATES = ["urban", "age", "hh_size", "factor(roof)"]


def country(seed=0, districts=30, households=80):
    """A survey and a census, both sorted by district. Nothing but the names tells text from codes."""
    generator = np.random.default_rng(seed)
    rows = districts * households
    district = np.repeat(np.arange(1, districts + 1), households)
    census = pd.DataFrame(
        {
            "hhid": np.arange(rows) + 1,
            "district": district,
            "urban": generator.integers(0, 2, rows),
            "age": generator.integers(18, 90, rows),
            "hh_size": 1 + generator.poisson(2.5, rows),
            "roof": generator.integers(1, 5, rows),
        }
    )
    level = 8 + 0.5 * census.urban - 0.15 * census.hh_size
    level += generator.normal(0, 0.4, districts)[district - 1]
    income = generator.lognormal(level, 0.5).round(2)
    survey = census.assign(income=income).groupby("district").sample(20, random_state=seed)
    weight = generator.uniform(0.5, 1.5, len(survey)) * households / 20
    return survey.sort_index().assign(weight=weight.round(3)), census


def area_tables(seed=0, areas=40):
    """Direct estimates of all areas but five, with their variances; and covariates."""
    generator = np.random.default_rng(seed)
    covariates = pd.DataFrame(
        {
            "district": [f"{k:03}" for k in range(1, areas + 1)],
            "lights": generator.normal(5, 1, areas),
            "schooled": generator.uniform(0.2, 0.9, areas),
        }
    )
    variance = generator.uniform(200, 400, areas) ** 2
    mean = generator.normal(3000 + 900 * covariates.lights, np.sqrt(variance + 300**2))
    direct = pd.DataFrame({"district": range(1, areas + 1), "mean": mean, "variance": variance})
    return direct.assign(n=generator.integers(10, 60, areas))[5:], covariates


def guessed(folder, survey, census, boundaries=None, outcome=None):
    for name, table in {"survey": survey, "census": census}.items():
        if table is not None:
            table.to_csv(folder / f"{name}.csv", index=False)
    return guessed_template(
        folder,
        survey=None if survey is None else str(folder / "survey.csv"),
        census=None if census is None else str(folder / "census.csv"),
        boundaries=boundaries and str(boundaries),
        outcome=outcome,
    )


def terms_of(template):
    return (template.formula or template.formula_example).partition(" ~ ")[2].split(" + ")


def written(folder, template):
    (folder / "sae.toml").write_text(template.text(), encoding="utf-8")
    return folder / "sae.toml"


def problems_of(folder, template):
    """What `sae check` says of the config."""
    return check_config(written(folder, template))[0]


def without_names(*tables):
    """The same tables with columns v1, v2 and so on; and each column's new name."""
    names = dict.fromkeys(name for table in tables for name in table)
    new = {name: f"v{k}" for k, name in enumerate(names, start=1)}
    return *(table.rename(columns=new) for table in tables), new

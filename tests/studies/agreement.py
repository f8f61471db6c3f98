"""How often a right model is said to disagree with its survey: python -m tests.studies.agreement"""

import numpy as np
import pandas as pd

import sae_core as sae
from sae_core.errors import recording

CHECKS = "disagrees with the survey|are driven by|MSE is too small"


def right_model(seed, *, areas=40, sampled=30, rows=25, sigma=0.6, informative=False):
    """A log-normal country in four regions, and a survey of some of its areas."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(150, 600, areas)
    census = pd.DataFrame({"area": np.repeat(range(areas), sizes)})
    census["region"] = census.area % 4
    census["x"] = rng.normal(0, 0.5, areas)[census.area] + rng.normal(size=len(census))
    census["size"] = rng.integers(1, 8, len(census))
    logs = 8 + 0.4 * census.x - 0.08 * census["size"] + rng.normal(0, 0.2, areas)[census.area]
    income = np.exp(logs + rng.normal(0, sigma, len(census)))
    chance = rows / sizes[census.area] * (np.where(census.x < 0, 1.5, 0.5) if informative else 1)
    drawn = census.area.isin(rng.choice(areas, sampled, replace=False)) & (
        rng.random(len(census)) < chance
    )
    survey = census.assign(income=income, weight=areas / sampled / chance)[drawn]
    return survey, census


def fit(function, survey, census, **options):
    options = {"threshold": 1400, "transformation": "log"} | options
    return function("income ~ x + size", census, "area", survey, "area", **options)


LEVELS = {"aggregate_to": ["area", "region", "(all)"]}
DESIGN = {"design_weights": "weight", "psu": "area"}
SETTINGS = {
    "no design given": ({}, sae.ebp, {}),
    "Box-Cox, by region too": ({}, sae.ebp, LEVELS | {"transformation": "box.cox"}),
    "design given, persons": ({}, sae.ebp, LEVELS | DESIGN | {"pop_weights": "size"}),
    "unequal chances": ({"informative": True}, sae.ebp, LEVELS | {"weights": "weight"}),
    "few areas, very unequal incomes": (
        {"areas": 12, "sampled": 8, "sigma": 1.1},
        sae.ebp,
        LEVELS | DESIGN,
    ),
    "every area, large survey": (
        {"sampled": 40, "rows": 100},
        sae.ebp,
        LEVELS | {"design_weights": "weight"},
    ),
    "regions only": ({}, sae.ebp, {"aggregate_to": "region", "design_weights": "weight"}),
    "ell": ({}, sae.ell, LEVELS | {"design_weights": "weight", "L": 30}),
    "m_quantile": ({}, sae.m_quantile, LEVELS | {"design_weights": "weight"}),
}


def false_alarms(name, runs):
    """The share of runs that draw any warning of the checks."""
    country, function, options = SETTINGS[name]
    with recording(private=True):
        found = [
            fit(function, *right_model(seed, **country), **options).warnings for seed in range(runs)
        ]
    return np.mean([pd.Series(x, dtype=str).str.contains(CHECKS).any() for x in found])


if __name__ == "__main__":
    for setting in SETTINGS:
        print(f"{setting:35} {false_alarms(setting, 200):.1%}")

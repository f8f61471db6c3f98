"""How often `ebp` says that its errors do not fit: python -m tests.studies.misfit"""

import numpy as np
import pandas as pd

import sae_core as sae
from sae_core.errors import recording


def country(
    seed,
    *,
    areas=60,
    rows=20,
    freedom=None,
    area_spread=0,
    village_effect=0,
    slope=0,
    rich_chance=1,
):
    """A survey of log-normal incomes in villages of five households, and a small census.

    `freedom` gives the errors Student's law. The log of their deviation varies by `area_spread`
    between areas, and rises by `slope` with z, whose mean differs between areas. A household of the
    richer half stays in the survey with `rich_chance`.
    """
    rng = np.random.default_rng(seed)
    area = np.arange(areas).repeat(rows)
    village = area * rows + np.tile(np.arange(rows) // 5, areas)
    x = rng.normal(size=area.size)
    z = rng.normal(0, 0.7, areas)[area] + rng.normal(0, 0.7, area.size)
    errors = rng.standard_t(freedom, area.size) if freedom else rng.normal(size=area.size)
    errors *= 0.5 * np.exp(area_spread * rng.normal(size=areas)[area] + slope * z)
    effects = rng.normal(0, 0.2, areas)[area] + village_effect * rng.normal(size=area.size)[village]
    census = pd.DataFrame({"area": area, "village": village, "x": x, "z": z})
    income = np.exp(8 + 0.4 * x + effects + errors)
    chance = np.where(income < np.median(income), 1, rich_chance)
    return census.assign(income=income, weight=1 / chance)[rng.random(area.size) < chance], census


def fit(survey, census, **options):
    options = {"threshold": 2000, "indicators": ["Mean"]} | options
    with recording(private=True):
        return sae.ebp("income ~ x", census, "area", survey, "area", **options)


TWO_FOLD = {"pop_subdomains": "village", "smp_subdomains": "village"}
ALPHA = {"alpha": "~ z", "method": "henderson3", "transformation": "log"}
RIGHT_MODELS = {
    "10 areas of 10": ({"areas": 10, "rows": 10}, {}),
    "20 areas of 20": ({"areas": 20}, {}),
    "300 areas of 3": ({"areas": 300, "rows": 3}, {}),
    "200 areas of 20": ({"areas": 200}, {}),
    "100 areas of 200": ({"areas": 100, "rows": 200}, {}),
    "the poor twice as often": (
        {"areas": 200, "rows": 30, "rich_chance": 0.5},
        {"weights": "weight"},
    ),
    "PSUs": ({"village_effect": 0.4}, {"psu": "village"}),
    "two-fold": ({"village_effect": 0.4}, TWO_FOLD | {"transformation": "log"}),
    "alpha model": ({"slope": 0.25}, ALPHA),
}


def alarms(population, options, runs):
    """The share of surveys that draw the warning."""
    fits = (fit(*country(seed, **population), **options) for seed in range(runs))
    return np.mean([result.misfit is not None for result in fits])


if __name__ == "__main__":
    for setting, (population, options) in RIGHT_MODELS.items():
        print(f"{setting:20} {alarms(population, options, 500):.1%}", flush=True)

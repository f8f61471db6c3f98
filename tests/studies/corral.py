"""Table 1 of Corral, Himelein, McGee and Molina (2021): python -m tests.studies.corral [POPULATIONS]"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import sae_core as sae
from tests.reference.cases import read_case

SCENARIOS = {"I": (0.05, 0.1), "II": (0.1, 0.05)}
SLOPES = {"x1": 0.09, "x2": -0.04, "x3": -0.09, "x4": 0.4, "x5": -0.25, "x6": 0.1, "x7": 0.33}
HOUSEHOLD = f"welfare ~ {' + '.join(SLOPES)}"
CONTEXT = HOUSEHOLD + "".join(f" + {x}_cluster + {x}_area" for x in SLOPES)
UNIT_CONTEXT = "welfare ~ x1_cluster + x4_cluster + x7_cluster + x3_area + x5_area"
LINE = 12


def covariates():
    """The census, and which of its rows are sampled."""
    rng = np.random.default_rng(2021)
    a, c, household = np.indices((40, 10, 50)).reshape(3, -1)
    census = pd.DataFrame({"area": a, "cluster": 10 * a + c})
    a = (a + 1) / 40
    c = (c + 1) / 10
    chances = {
        "x1": 0.3 + 0.5 * a + 0.2 * c,
        "x2": 0.2,
        "x3": 0.1 + 0.2 * a,
        "x4": 0.5 + 0.3 * a + 0.1 * c,
    }
    for name, chance in (chances | {"x6": 0.4, "x7": 0.8 - 0.4 * a - 0.1 * c}).items():
        census[name] = 1.0 * (rng.random(a.size) < chance)
    census["x5"] = np.round(np.maximum(1, rng.poisson(3, a.size) * (1 - 0.1 * a)))
    for level in ("cluster", "area"):
        census = census.join(
            census.groupby(level)[list(SLOPES)].transform("mean").add_suffix(f"_{level}")
        )
    return census, household < 10


def errors_of(scenario, numbers):
    """Each estimator's head count errors: populations by areas."""
    warnings.simplefilter("ignore", sae.SaeWarning)
    (census, sampled), errors = covariates(), {}
    common = {"threshold": LINE, "indicators": ["Head_Count"]}
    two_fold = {"pop_subdomains": "cluster", "smp_subdomains": "cluster"}
    for number in numbers:
        rng = np.random.default_rng([len(scenario), number])
        area_sd, cluster_sd = SCENARIOS[scenario]
        means = 3 + census[list(SLOPES)] @ pd.Series(SLOPES)
        means += (
            rng.normal(0, area_sd, 40)[census.area] + rng.normal(0, cluster_sd, 400)[census.cluster]
        )
        welfare, fresh = np.exp(means.to_numpy() + rng.normal(0, 0.5, (2, len(census))))
        survey = census.assign(welfare=fresh)[sampled]
        options = common | {"transformation": "log", "aggregate_to": "area", "seed": number}

        def model(function, formula, level, survey=survey, options=options, **more):
            return function(formula, census, level, survey, level, **options, **more)

        results = {
            "direct": sae.direct(
                "welfare", census.assign(welfare=welfare)[sampled], "area", **common
            ),
            "twofold": model(sae.ebp, HOUSEHOLD, "area", **two_fold),
            "area_effects": model(sae.ebp, HOUSEHOLD, "area", method="henderson3"),
            "cluster_effects_context": model(sae.ebp, CONTEXT, "cluster", method="henderson3"),
            "ell_cluster_context": model(sae.ell, CONTEXT, "cluster", L=50),
            "unit_context": model(sae.ebp, UNIT_CONTEXT, "area", method="henderson3"),
            "unit_context_twofold": model(sae.ebp, UNIT_CONTEXT, "area", **two_fold),
        }
        truth = (welfare < LINE).reshape(40, -1).mean(axis=1)
        for name, result in results.items():
            errors.setdefault(name, []).append(
                100 * (result.estimates.Head_Count.to_numpy() - truth)
            )
    return errors


def simulate(populations, mapper=map):
    columns = {}
    for scenario in SCENARIOS:
        parts = list(
            mapper(partial(errors_of, scenario), np.array_split(np.arange(populations), 4))
        )
        errors = {name: np.vstack([part[name] for part in parts]) for name in parts[0]}
        columns[f"AAB_{scenario}"] = {k: np.abs(x.mean(axis=0)).mean() for k, x in errors.items()}
        columns[f"ARMSE_{scenario}"] = {
            k: np.sqrt((x**2).mean(axis=0)).mean() for k, x in errors.items()
        }
    return pd.DataFrame(columns)


def misses(ours, theirs, populations):
    """The cells outside the tolerance: 8% for an ARMSE, 35% for a real bias, and else its noise."""
    found = []
    for scenario in SCENARIOS:
        for name in ours.index:
            bias, rmse = (ours.loc[name, f"{x}_{scenario}"] for x in ("AAB", "ARMSE"))
            noise = 0.8 * rmse / np.sqrt(populations)
            expected = theirs[f"AAB_{scenario}"][name]
            expected = np.hypot(expected, noise) if name.startswith(("direct", "unit")) else noise
            if abs(rmse / theirs[f"ARMSE_{scenario}"][name] - 1) > 0.08:
                found.append(("ARMSE", scenario, name, rmse))
            if abs(bias / expected - 1) > 0.35 and not name.startswith("ell"):
                found.append(("AAB", scenario, name, bias))
    return found


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 1000
    with ProcessPoolExecutor() as pool:
        table = simulate(count, pool.map)
    print(table.round(3).to_string())
    published = read_case("synthetic/world_bank/published_simulation.json")["estimates"]
    print("Outside the tolerance:", misses(table, published, count) or "none")

"""`flexible_ebp` against `ebp` where the truth is known: python -m tests.studies.flexible [PART...]

`real` adds to the figures of the real populations' own score.py: the honesty of the MSE, and coverage
by kind of area. `normal` is a country in which the normal model is true.
"""

import runpy
import sys
import warnings

import numpy as np
import pandas as pd

import sae_core as sae
from tests.reference.cases import locate

INDICATORS = ["Mean", "Head_Count", "Poverty_Gap", "Gini", "Median"]
FORMULA = "income ~ x1 + x2 + x3"
LINE = 14.0


def normal_country(seed, areas=80, households=250, rates=(20,)):
    """Log incomes follow the nested error model. A fifth of the areas is not surveyed.

    With two `rates`, the poorer half of the areas has the second number of surveyed households.
    """
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(areas), households)
    wealth = np.linspace(-1, 1, areas)[area]
    census = pd.DataFrame(
        {
            "area": area,
            "x1": 1.0 * (rng.random(area.size) < 0.5 + 0.25 * wealth),
            "x2": 1.0 * (rng.random(area.size) < 0.2),
            "x3": rng.normal(0.5 * wealth, 1),
        }
    )
    centres = 3 + 0.3 * census.x1 - 0.4 * census.x2 + 0.25 * census.x3
    income = np.exp(centres + rng.normal(0, 0.15, areas)[area] + rng.normal(0, 0.5, area.size))
    population = census.assign(income=income)
    taken = np.where(wealth < 0, rates[-1], rates[0]) * (rng.permutation(areas) >= areas // 5)[area]
    is_surveyed = pd.Series(rng.random(area.size)).groupby(area).rank() <= taken
    survey = population.assign(weight=households / np.maximum(taken, 1))[is_surveyed]
    return population, survey


def judged(result, population, line):
    """A row per area and indicator, with its error and whether its limits hold the truth."""
    truth = pd.DataFrame(
        {
            area: sae.indicator_values(rows.income.to_numpy(), line, indicators=INDICATORS)
            for area, rows in population.groupby("area")
        }
    ).rename(columns=str)
    table = result.tidy()
    true = truth.unstack().reindex(list(zip(table.domain, table.indicator, strict=True))).to_numpy()
    miss = np.maximum(table.lower - true, 0) + np.maximum(true - table.upper, 0)
    return table.assign(
        error=table.estimate - true,
        covered=100.0 * (miss == 0),
        score=table.upper - table.lower + 40 * miss,
        fifth=np.ceil(5 * table.groupby("indicator").estimate.rank(pct=True)),
    )


def figures(ours, ebps):
    """By indicator. Ratios are to `ebp` on the same surveys."""

    def mean(table, values):
        return values.groupby(table.indicator).mean()[INDICATORS]

    def coverage(rows):
        return mean(ours[rows], ours.covered[rows])

    squared = mean(ours, ours.error**2)
    return pd.DataFrame(
        {
            "ebp_coverage": mean(ebps, ebps.covered),
            "coverage": mean(ours, ours.covered),
            "rmse_ratio": np.sqrt(squared / mean(ebps, ebps.error**2)),
            "score_ratio": mean(ours, ours.score) / mean(ebps, ebps.score),
            "mse_ratio": mean(ours, ours.mse) / squared,
            "bias_in_rmse": mean(ours, ours.error) / np.sqrt(squared),
            "sampled": coverage(ours.n_sample > 0),
            "unsampled": coverage(ours.n_sample == 0),
            "lowest_fifth": coverage(ours.fifth == 1),
            "highest_fifth": coverage(ours.fifth == 5),
        }
    )


def compared(cases, fixed, line, *, ebp_options=None, **options):
    """`cases` gives pairs of a population and a survey of it."""
    ours, ebps = [], []
    for seed, (population, survey) in enumerate(cases):
        census = population.drop(columns=["income", "psu"], errors="ignore")
        data = fixed, census, "area", survey, "area"
        shared = {"threshold": line, "indicators": INDICATORS, "mse": True, "seed": seed}
        ours.append(judged(sae.flexible_ebp(*data, **shared, **options), population, line))
        ebps.append(judged(sae.ebp(*data, **shared, **ebp_options or {}), population, line))
    return figures(pd.concat(ours, ignore_index=True), pd.concat(ebps, ignore_index=True))


def under_the_normal_model(countries, **shape):
    cases = (normal_country(seed, **shape) for seed in range(countries))
    return compared(cases, FORMULA, LINE, weights="weight")


def on_a_real_population(name, design, samples):
    score = runpy.run_path(str(locate("../real/score.py")))
    population = pd.read_parquet(locate(f"../real/{name}.parquet"))
    covariates = population.columns.drop(["area", "income", "psu"], errors="ignore")
    weights = {"weights": "weight"} if design == "informative" else {}
    return compared(
        ((population, score["draw_survey"](population, design, seed)) for seed in range(samples)),
        "income ~ " + " + ".join(covariates),
        float(population.income.quantile(0.25)) * (1 + 1e-9),
        ebp_options=weights,
        psu="psu" if design == "clustered" else None,
        **weights,
    )


def normal():
    studies = {
        "250 households an area": under_the_normal_model(20),
        "2,000 households an area": under_the_normal_model(10, households=2000),
        "rates that differ tenfold": under_the_normal_model(20, rates=(5, 50)),
    }
    print(pd.concat(studies).round(2).to_string())


def real():
    studies = runpy.run_path(str(locate("../real/score.py")))["STUDIES"]
    table = pd.concat({" ".join(x): on_a_real_population(*x, samples=20) for x in studies})
    print(table.round(2).to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore", sae.SaeWarning)
    for part in (normal, real):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()

"""`ebp_glmm` where the truth is known: python -m tests.studies.glmm [PART...]

`model` draws countries from the model itself, `designs` adds clusters, weights and counts to them,
`benchmarks` adjusts them to the survey's own means, and `real` draws surveys from the real
populations as their score.py does.
"""

import runpy
import sys
import warnings

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

import sae_core as sae
from tests.reference.cases import locate

FORMULA = "y ~ x1 + x2"
CLUSTER = 10
REAL_FORMULA = " ~ urban + sex + age_group + educ_group + ethnic"


def country(seed, rate, *, areas=150, households=400, area_sd=0.6, cluster_sd=0.0, dispersion=None):
    """A population with the mean outcome `rate`. With a `dispersion`, the outcome is a count."""
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(areas), households)
    wealth = np.linspace(-1, 1, areas)[area]
    population = pd.DataFrame(
        {
            "area": area,
            "region": area % 5,
            "psu": np.arange(area.size) // CLUSTER,
            "x1": 1.0 * (rng.random(area.size) < 0.5 + 0.25 * wealth),
            "x2": rng.normal(0.5 * wealth, 1),
            "members": rng.integers(0, 5, area.size),
        }
    )
    centres = (-0.5 * population.x1 - 0.5 * population.x2).to_numpy()
    typical = centres + np.hypot(area_sd, cluster_sd) * rng.standard_normal(area.size)
    centres = centres + rng.normal(0, area_sd, areas)[area]
    centres += rng.normal(0, cluster_sd, area.size // CLUSTER + 1)[population.psu]
    if dispersion is None:
        level = brentq(lambda x: expit(x + typical).mean() - rate, -20, 20, xtol=1e-3)
        return population.assign(y=1 * (rng.random(area.size) < expit(level + centres)))
    means = population.members * np.exp(centres)
    means *= rate / (population.members * np.exp(typical)).mean()
    if dispersion > 1:
        means = rng.gamma(means / (dispersion - 1), dispersion - 1)
    return population.assign(y=rng.poisson(means))


def survey_of(population, seed, design="simple", size=30):
    """`size` rows in four fifths of the areas: at random, by whole PSUs, or the cases thrice as often."""
    rng = np.random.default_rng([seed, 1])
    areas = population.area.max() + 1
    rows = population[(rng.permutation(areas) >= areas // 5)[population.area]]
    households = len(population) / areas
    if design == "informative":
        chances = 1.0 + 2 * (rows.y > 0)
        chances *= size / chances.groupby(rows.area).transform("sum")
        return rows.assign(weight=1 / chances)[rng.random(len(rows)) < chances]
    lots = rng.random(len(population))[rows.psu if design == "clustered" else rows.index]
    is_taken = pd.Series(lots, rows.index).groupby(rows.area).rank(method="first") <= size
    return rows.assign(weight=households / size)[is_taken]


def judged(result, population, y, column="Mean"):
    """A row per group of each level, with its error and whether its limits hold the truth."""
    table = result.tidy()
    table = table[table.indicator == column]
    parts = []
    for level, rows in table.groupby("level", sort=False):
        truth = population.groupby(level.split(" / "))[y].mean()
        labels = [" / ".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in truth.index]
        true = truth.set_axis(labels)[rows.domain].to_numpy()
        is_sampled = np.where(rows.n_sample > 0, "sampled", "unsampled")
        parts.append(
            rows.assign(
                kind=is_sampled if level == "area" else level,
                error=rows.estimate - true,
                covered=100.0 * ((rows.lower <= true) & (true <= rows.upper)),
            )
        )
    return pd.concat(parts)


def figures(table):
    """By kind of group."""
    table = pd.concat([table, table[table.level == "area"].assign(kind="all areas")])
    by_kind = table.assign(squared=table.error**2).groupby("kind")
    means = by_kind[["error", "squared", "mse", "covered"]].mean()
    return pd.DataFrame(
        {
            "bias": means.error,
            "rmse": means.squared**0.5,
            "mse_ratio": means.mse / means.squared,
            "coverage": means.covered,
            # How much single MSEs vary, over their mean.
            "mse_spread": by_kind.mse.std() / means.mse,
        }
    )


def simulated(
    samples, rate, *, design="simple", size=30, overlap=False, call=None, column="Mean", **model
):
    """The figures of so many countries, each with one survey.

    The model takes the survey's rows to be other than the census's. With `overlap` they are among them.
    """
    options = {"weights": "weight", "aggregate_to": ["area", "region"], **(call or {})}
    if design == "clustered":
        options = {"psu": "psu", **options}
    tables = []
    for seed in range(samples):
        population = country(seed, rate, **model)
        survey = survey_of(population, seed, design, size)
        if not overlap:
            population = population.drop(survey.index)
        census = population.drop(columns=["y", "psu"])
        result = sae.ebp_glmm(
            FORMULA, census, "area", survey, "area", mse=True, seed=seed, **options
        )
        tables.append(judged(result, population, "y", column))
    return figures(pd.concat(tables))


def show(title, table):
    print(f"\n{title}\n{table.round(4).to_string()}", flush=True)


def model(samples=300):
    for rate in (0.03, 0.3):
        show(f"rate {rate}, 120 areas of 30", simulated(samples, rate))
        show(f"rate {rate}, 48 areas of 20", simulated(samples, rate, areas=60, size=20))


def designs(samples=100):
    clustered = {"design": "clustered", "cluster_sd": 0.8}
    counts = {"family": "poisson", "exposure": "members"}
    # What an informative survey leaves of a population is unlike it.
    informative = {"design": "informative", "overlap": True}
    studies = {
        "the surveyed 7.5% are in the census": {"overlap": True},
        "clusters": clustered,
        "clusters, without psu": clustered | {"call": {"psu": None}},
        "informative": informative,
        "informative, without weights": informative | {"call": {"weights": None}},
        "Poisson": {"dispersion": 1, "call": counts},
        "dispersion 3": {"dispersion": 3, "call": counts},
        "dispersion 3, quasipoisson": {
            "dispersion": 3,
            "call": counts | {"family": "quasipoisson"},
        },
    }
    for name, study in studies.items():
        show(name, simulated(samples, 0.3, **study))


def benchmarks(samples=60):
    """To the survey's own means in five regions, each with 10 of its 12 areas sampled on average."""
    by_region = {"benchmark": ["Mean"], "benchmark_level": "region"}
    studies = {
        "rate 0.3": {"rate": 0.3},
        "rate 0.03": {"rate": 0.03},
        "clusters": {"rate": 0.3, "design": "clustered", "cluster_sd": 0.8},
        "informative": {"rate": 0.3, "design": "informative", "overlap": True},
        "Poisson": {
            "rate": 0.3,
            "dispersion": 1,
            "call": {"family": "poisson", "exposure": "members"},
        },
    }
    for name, study in studies.items():
        options = study | {"call": by_region | study.get("call", {}), "column": "Mean_bench"}
        show(f"benchmarked, {name}", simulated(samples, areas=60, **options))


def real_figures(population, y, formula, design, samples, levels=("area",)):
    """The model's figures, and the RMSE of the direct estimates of the sampled areas."""
    draw_survey = runpy.run_path(str(locate("../real/score.py")))["draw_survey"]
    census = population.drop(columns=[y, "income", "psu"], errors="ignore")
    options = {"simple": {}, "informative": {"weights": "weight"}}.get(
        design, {"weights": "weight", "psu": "psu"}
    )
    tables, direct_errors = [], []
    for seed in range(samples):
        survey = draw_survey(population, design, seed)
        result = sae.ebp_glmm(
            y + formula, census, "area", survey, "area", mse=True, seed=seed,
            aggregate_to=list(levels), **options,
        )  # fmt: skip
        tables.append(judged(result, population, y))
        direct = sae.direct(y, survey, "area", weights=options.get("weights"), indicators=["Mean"])
        direct_errors.append(
            (direct.estimates.Mean - population.groupby("area")[y].mean()).dropna()
        )
    table = figures(pd.concat(tables))
    table.loc["sampled", "direct_rmse"] = np.sqrt((pd.concat(direct_errors) ** 2).mean())
    return table


def real(samples=20):
    colombia = pd.read_parquet(locate("../real/colombia.parquet"))
    for y in ("ipm_internet", "ipm_agua"):
        for design in ("simple", "informative"):
            levels = ("area", ["area", "sex", "age_group"])
            show(f"{y}, {design}", real_figures(colombia, y, REAL_FORMULA, design, samples, levels))
    mexico = pd.read_parquet(locate("../real/mexico.parquet"))
    formula = " ~ " + " + ".join(mexico.columns.drop(["area", "income", "psu"]))
    mexico["poor"] = mexico.income <= mexico.income.quantile(0.25)
    show(
        "Mexico, the poorest quarter, clustered",
        real_figures(mexico, "poor", formula, "clustered", samples),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sae.SaeWarning)
    for part in (model, designs, benchmarks, real):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()

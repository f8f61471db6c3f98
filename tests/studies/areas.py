"""Area models where the truth is known: python -m tests.studies.areas [PART...]

`levels` judges regions and benchmarks under the normal model, `rare` a share of 7% from a clustered
survey, and `real` the poverty rates of real populations.
"""

import runpy
import sys

import numpy as np
import pandas as pd
from scipy.special import expit

import sae_core as sae
from sae_core.errors import recording
from tests.reference.cases import locate

RECOMMENDED = {"method": "hb", "likelihood": "binomial"}
ARCSIN = {"transformation": "arcsin", "backtransformation": "bc"}
DESIGN = {"var": True, "var_type": "taylor"}


def judged(result, truths, **labels):
    """A row per figure of the model's. `truths` has each level's true values, in its order."""
    table = result.tidy().query("indicator != 'Direct'")
    parts = []
    for (level, _), rows in table.groupby(["level", "indicator"], sort=False):
        true = np.asarray(truths[level])
        covered = 100.0 * ((rows.lower <= true + 1e-9) & (true - 1e-9 <= rows.upper))
        parts.append(rows.assign(true=true, squared=(rows.estimate - true) ** 2, covered=covered))
    return pd.concat(parts).assign(**labels)


def figures(tables, by):
    means = pd.concat(tables).groupby(by, sort=False)
    means = means[["estimate", "true", "squared", "mse", "covered"]].mean()
    return pd.DataFrame(
        {
            "level_ratio": means.estimate / means.true,
            "rmse": means.squared**0.5,
            "mse_ratio": means.mse / means.squared.where(means.squared > 1e-20),
            "coverage": means.covered,
        }
    )


def level_figures(samples, count=200, **options):
    """Areas in ten regions, a tenth of them unsampled. Sampling errors vary as much as the effects."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"area": range(count), "x": rng.normal(size=count), "v": rng.uniform(0.5, 1.5, count)}
    )
    table = table.assign(region=table.area % 10, people=rng.lognormal(6, 0.7, count))
    is_sampled = rng.permutation(count) >= count // 10
    options = {
        "aggregate_to": ["area", "region", "(all)"],
        "population": "people",
        "mse": True,
    } | options
    tables = []
    for seed in range(samples):
        true = 10 + table.x + rng.normal(size=count)
        drawn = table.assign(y=(true + table.v**0.5 * rng.normal(size=count)).where(is_sampled))
        result = sae.fh("y ~ x", "v", drawn, "area", seed=seed, **options)
        regions = (true * table.people).groupby(table.region).sum() / table.groupby(
            "region"
        ).people.sum()
        truths = {
            "area": true,
            "region": regions,
            "(all)": [np.average(true, weights=table.people)],
        }
        own = judged(sae.benchmark(result, "survey", level="region"), truths)
        given = judged(sae.benchmark(result, regions, level="region").at("area"), truths)
        given = given[given.indicator == "FH_bench"]
        tables += [
            own.replace({"indicator": {"FH_bench": "to the survey"}}),
            given.assign(indicator="to true targets"),
        ]
    return figures(tables, ["indicator", "level"])


def levels():
    yield "reml", level_figures(1000)
    yield "hb", level_figures(500, method="hb")


def rare_figures(samples, count=200, **options):
    """Each area has 40 PSUs of 50 households, and 2 to 4 of them give 6 households each."""
    tables, zeros = [], []
    for seed in range(samples):
        rng = np.random.default_rng(seed)
        areas = pd.DataFrame({"area": range(count), "x": rng.normal(size=count)})
        centres = -3 + 0.5 * areas.x.to_numpy() + rng.normal(0, 0.5, count)
        cases = rng.binomial(50, expit(centres[:, None] + rng.normal(0, 0.7, (count, 40))))
        taken = rng.integers(2, 5, count) * (rng.random(count) < 0.85)
        area, psu = np.nonzero(np.arange(40) < taken[:, None])
        found = rng.hypergeometric(cases[area, psu], 50 - cases[area, psu], 6)
        survey = pd.DataFrame(
            {
                "area": area.repeat(6),
                "psu": np.arange(area.size).repeat(6),
                "weight": (2000 / 6 / taken[area]).repeat(6),
                "y": 1.0 * (np.arange(6) < found[:, None]).ravel(),
            }
        )
        direct = sae.direct("y", survey, "area", "weight", psu="psu", indicators=["Mean"], **DESIGN)
        result = sae.fh(
            "Mean ~ x", None, areas, "area", direct=direct, mse=True, seed=seed, **options
        )
        tables.append(
            judged(
                result,
                {"area": cases.mean(axis=1) / 50},
                areas=np.where(taken, "sampled", "unsampled"),
            )
        )
        zeros.append((direct.estimates.Mean == 0).mean())
    tables += [table.assign(areas="all") for table in tables]
    return figures(tables, "areas").assign(true=pd.concat(tables).true.mean(), zeros=np.mean(zeros))


def rare():
    yield "binomial", rare_figures(200, **RECOMMENDED)
    yield "binomial, 60 areas", rare_figures(200, count=60, **RECOMMENDED)


def real_figures(name, design, samples, models):
    """A quarter of the households are poor. The covariates are the census's means of the numeric ones."""
    population = sae.read_table(locate(f"../real/{name}.parquet"))
    draw_survey = runpy.run_path(str(locate("../real/score.py")))["draw_survey"]
    line = float(population.income.quantile(0.25)) * (1 + 1e-9)
    truth = (population.income < line).groupby(population.area).mean()
    numeric = population.select_dtypes("number").columns
    covariates = list(numeric.drop(["area", "income", "psu"], errors="ignore"))
    areas = sae.area_means(population, "area", covariates)
    clustered = {"weights": "weight", "psu": "psu"} if design == "clustered" else {}
    tables = []
    for seed in range(samples):
        survey = draw_survey(population, design, seed)
        direct = sae.direct(
            "income",
            survey,
            "area",
            threshold=line,
            indicators=["Head_Count"],
            **DESIGN,
            **clustered,
        )
        for model, options in models.items():
            formula = f"Head_Count ~ {' + '.join(covariates)}"
            result = sae.fh(formula, None, areas, "area", mse=True, direct=direct, **options)
            tables.append(judged(result, {"area": truth[areas.area]}, model=model))
    return figures(tables, "model")


def real():
    models = {"binomial": RECOMMENDED, "arcsin": ARCSIN, "default": {}}
    for name, design in (("mexico", "clustered"), ("colombia", "simple")):
        yield f"{name}, {design}", real_figures(name, design, 20, models)


if __name__ == "__main__":
    with recording(private=True):
        for part in (levels, rare, real):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                for title, table in part():
                    print(f"\n{title}\n{table.round(4).to_string()}", flush=True)

"""Fay-Herriot where many direct variances are 0: python -m tests.studies.zero_variances"""

import runpy

import numpy as np
import pandas as pd
from scipy.special import expit

import sae_core as sae
from sae_core.errors import recording
from tests.reference.cases import locate

SCALES = {
    "default": {},
    "log": {"transformation": "log", "backtransformation": "bc_crude"},
    "arcsin": {"transformation": "arcsin", "backtransformation": "bc"},
    "logit": {"transformation": "logit", "backtransformation": "bc"},
}
SMOOTHED = {
    "smoothed": {"smooth_variances": True},
    "variance function": {"smooth_variances": "~ log(n) + log(n_psu)"},
}


def judged(result, truth):
    """Bias and RMSE in points, and coverage in per cent."""
    lower, upper = result.intervals()
    errors = 100 * (result.estimates.FH - truth)
    covered = (truth >= lower.FH) & (truth <= upper.FH)
    return {
        "bias": errors.mean(),
        "rmse": np.sqrt((errors**2).mean()),
        "coverage": 100 * covered.mean(),
    }


def mexico(surveys=10):
    """Clustered surveys of a real population, of which a quarter is poor."""
    population = sae.read_table(locate("../real/mexico.parquet"))
    draw_survey = runpy.run_path(str(locate("../real/score.py")))["draw_survey"]
    line = float(population.income.quantile(0.25)) * (1 + 1e-9)
    truth = (population.income < line).groupby(population.area).mean()
    covariates = list(population.columns.drop(["area", "income", "psu"]))
    areas = sae.area_means(population, "area", covariates)
    for seed in range(surveys):
        survey = draw_survey(population, "clustered", seed)
        design = {"psu": "psu", "var": True, "var_type": "taylor", "indicators": ["Head_Count"]}
        direct = sae.direct("income", survey, "area", "weight", threshold=line, **design)
        for name, options in (SCALES | SMOOTHED).items():
            formula = f"Head_Count ~ {' + '.join(covariates)}"
            result = sae.fh(formula, None, areas, "area", mse=True, direct=direct, **options)
            yield {"scale": name} | judged(result, truth)


def rare(with_sizes, surveys=100):
    """A ready table of 200 areas with rates near 5%, each from 8 to 29 households."""
    for seed in range(surveys):
        rng = np.random.default_rng(seed)
        table = pd.DataFrame({"x": rng.normal(size=200), "n": rng.integers(8, 30, 200)})
        truth = expit(-3 + 0.5 * table.x.to_numpy() + rng.normal(0, 0.4, 200))
        table["rate"] = rng.binomial(table.n, truth) / table.n
        table["v"] = table.rate * (1 - table.rate) / (table.n - 1)
        for name, options in SCALES.items():
            if with_sizes or name != "arcsin":
                sizes = "n" if with_sizes else None
                result = sae.fh("rate ~ x", "v", table, eff_smpsize=sizes, mse=True, **options)
                yield {"scale": name} | judged(result, truth)


if __name__ == "__main__":
    studies = {"Mexico": mexico(), "rare, with sizes": rare(True), "rare, without": rare(False)}
    with recording(private=True):
        for title, rows in studies.items():
            print(title, pd.DataFrame(rows).groupby("scale", sort=False).mean().round(2), sep="\n")

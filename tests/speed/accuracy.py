"""How far each predictor is from very many draws, by domain size: python -m tests.speed.accuracy

Each figure is a root mean square relative error, in per cent. The bootstraps share their seed, and so
their true censuses and refits: their MSEs differ only by how each replicate is predicted.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import sae_core as sae

PREDICTORS = {"auto": "auto", "integration": "integration", "50 draws": "monte_carlo"}
SMALL = [10, 20, 50, 100, 190]


def call_on(sizes, copies, unequal):
    """With `unequal`, the Gini is about 0.55, and households count by their size."""
    country = sae.synthetic_country(sizes=np.repeat(sizes, copies))
    survey, census = country.tables()
    options = {"threshold": country.threshold}
    if unequal:
        survey["income"] = country.threshold * (survey.income / country.threshold) ** 2.5
        options |= {"transformation": "log", "pop_weights": "hh_size"}
    call = partial(sae.ebp, country.formula, census, "district", survey, "district", **options)
    return call, country.sizes


def by_size(squares, sizes):
    return 100 * np.sqrt(squares.groupby(sizes).mean())


def errors_by_size(sizes, copies, many, unequal=False):
    """Of each predictor's estimates: sizes by indicators."""
    call, all_sizes = call_on(sizes, copies, unequal)
    truth = call(predictor="monte_carlo", L=many, seed=0).estimates
    errors = {}
    for name, predictor in PREDICTORS.items():
        squares = [
            (call(predictor=predictor, seed=k).estimates / truth - 1) ** 2 for k in (1, 2, 3)
        ]
        errors[name] = by_size(sum(squares) / 3, all_sizes)
    return errors


def mse_errors_by_size(sizes, copies, many, replicates, unequal=False):
    """The same of their MSEs."""
    call, all_sizes = call_on(sizes, copies, unequal)
    truth = call(predictor="monte_carlo", L=many, mse=True, B=replicates).mse
    return {
        name: by_size((call(predictor=x, mse=True, B=replicates).mse / truth - 1) ** 2, all_sizes)
        for name, x in PREDICTORS.items()
    }


def report(title, errors):
    for name, table in errors.items():
        print(f"{title}: {name}", table.round(2).to_string(), sep="\n")
    ratios = errors["auto"] / errors["50 draws"]
    print(f"{title}, auto over 50 draws, at worst: {ratios.max(axis=None):.2f}\n", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sae.SaeWarning)
    small = errors_by_size([*SMALL, 200, 400, 1000], copies=20, many=20_000)
    large = errors_by_size([5000, 50_000], copies=3, many=20_000)
    report("Estimates", {name: pd.concat([small[name], large[name]]) for name in small})
    unequal = errors_by_size([*SMALL, 400, 1000], copies=20, many=20_000, unequal=True)
    report("Estimates of unequal incomes", unequal)
    for title, is_unequal in (("MSEs", False), ("MSEs of unequal incomes", True)):
        report(title, mse_errors_by_size(SMALL, 20, many=1000, replicates=200, unequal=is_unequal))

"""How far each predictor is from 20,000 draws, by domain size: python -m tests.speed.accuracy"""

import warnings

import numpy as np
import pandas as pd

import sae_core as sae


def errors_by_size(sizes, copies, many):
    """Each predictor's root mean square relative error in per cent: sizes by indicators."""
    country = sae.synthetic_country(sizes=np.repeat(sizes, copies))
    survey, census = country.tables()

    def estimates(**options):
        result = sae.ebp(
            country.formula,
            census,
            "district",
            survey,
            "district",
            threshold=country.threshold,
            **options,
        )
        return result.estimates

    truth = estimates(predictor="monte_carlo", L=many, seed=0)
    errors = {}
    for name, predictor in (
        ("auto", "auto"),
        ("integration", "integration"),
        ("50 draws", "monte_carlo"),
    ):
        squares = sum(
            (estimates(predictor=predictor, seed=seed) / truth - 1) ** 2 for seed in (1, 2, 3)
        )
        errors[name] = 100 * np.sqrt(squares.groupby(country.sizes).mean() / 3)
    return errors


if __name__ == "__main__":
    warnings.simplefilter("ignore", sae.SaeWarning)
    small = errors_by_size([20, 50, 100, 200, 400, 1000], copies=20, many=20_000)
    large = errors_by_size([5000, 50_000], copies=3, many=20_000)
    found = {name: pd.concat([small[name], large[name]]) for name in small}
    for name, table in found.items():
        print(name, table.round(3).to_string(), sep="\n")
    print("auto over 50 draws, at worst:", (found["auto"] / found["50 draws"]).max(axis=None))

"""The figures of docs/validation.md: python -m tests.studies.validation [PART...]"""

import sys
import tempfile
import warnings
from itertools import product

import numpy as np
import pandas as pd
from distributed import Client

import sae_core as sae
from sae_core.diagnostics.scoring import scores, summarised
from sae_core.errors import recording
from sae_core.parallel import spread, using
from sae_core.registry import names_where
from sae_flows.dask.executor import DaskMapper
from tests.reference.cases import read_case, read_data


def from_model(replicates, households=300, **options):
    country = sae.synthetic_country(sizes=[households] * 100)
    survey, census = country.tables()
    options = {
        "estimators": ["ebp"],
        "model": {"B": 100, "L": 50},
        "threshold": country.threshold,
    } | options
    return sae.validate(
        country.formula, census, "district", survey, "district", replicates=replicates, **options
    )


def model():
    names = [
        "Mean",
        "Head_Count",
        "Poverty_Gap",
        "Gini",
        "Quantile_10",
        "Quantile_25",
        "Median",
        "Quantile_75",
        "Quantile_90",
    ]
    return from_model(150, indicators=names)


def villages():
    """So small that their ranked indicators are drawn, and anchored in the bootstrap."""
    names = ["Gini", "Quintile_Share", "Quantile_10", "Median", "Quantile_90"]
    return from_model(100, households=40, indicators=names)


def wrong_errors():
    tables = {
        (errors, kind): from_model(
            30,
            errors=errors,
            indicators=["Mean", "Head_Count", "Gini"],
            model={"B": 50, "boot_type": kind},
        )
        for errors in ("skewed", "heavy")
        for kind in ("parametric", "wild")
    }
    return pd.concat(tables, names=["errors", "boot_type"]).reset_index([0, 1])


def _few_areas(number, _):
    """30 of 40 areas are sampled, and the effects' variance is half the errors'."""
    rng, rows = np.random.default_rng(number), []
    table = pd.DataFrame(
        {"area": range(40), "x": rng.normal(size=40), "v": rng.uniform(0.5, 1.5, 40)}
    )
    truth = table.x + rng.normal(0, np.sqrt(0.5), 40)
    sampled = table.area % 4 > 0
    table["y"] = (truth + rng.normal(0, np.sqrt(table.v))).where(sampled)
    for method, limits in product(("reml", "amrl"), ("normal", "bootstrap")):
        with recording(private=True):
            result = sae.fh("y ~ x", "v", table, "area", method, mse=True, limits=limits)
        rows += scores(f"{method}, {limits}", result, truth.to_frame("FH"), sampled)
    return rows


def few_areas():
    return summarised(row for rows in spread(_few_areas, range(400), None, "few") for row in rows)


def fay_herriot():
    areas = read_data("synthetic/data/areas.csv")
    return sae.validate_fh(
        sae.fh("mean ~ urban + tertiary + assets", "var_mean", areas, "district"), 2000
    )


def families():
    census = sae.synthetic_country(sizes=[600] * 40).population()
    design = {
        "design": "sample",
        "psu": "village",
        "psus": 4,
        "households": 5,
        "replicates": 20,
        "threshold": 7000,
    }
    options = {
        "estimators": names_where(lambda x: x.setup),
        "indicators": ["Mean", "Head_Count"],
        "model": {"B": 20},
    }
    return sae.validate(
        "income ~ assets + hh_size + head_age + urban + education",
        census,
        "district",
        **design,
        **options,
    )


def austria():
    census, survey = (read_data(f"austria/data/eusilcA_{x}.csv") for x in ("pop", "smp"))
    formula = read_case("austria/unit_level/box_cox.json")["arguments"]["fixed"]
    options = {
        "design": "sample",
        "threshold": 10885.33,
        "indicators": ["Mean", "Head_Count"],
        "replicates": 50,
    }
    return sae.validate(formula, census, "district", survey, "district", **options)


if __name__ == "__main__":
    warnings.simplefilter("always", sae.SaeWarning)
    with (
        tempfile.TemporaryDirectory() as folder,
        Client(threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client,
        using(DaskMapper(lambda: client, folder, lambda *_: None)),
    ):
        for part in (model, villages, wrong_errors, fay_herriot, few_areas, families, austria):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                print(
                    part.__name__,
                    part().to_string(index=False, float_format="{:.3g}".format),
                    sep="\n",
                    flush=True,
                )

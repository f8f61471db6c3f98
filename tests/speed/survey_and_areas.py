"""Direct variances and area-level models: python -m tests.speed.survey_and_areas"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

import sae_core as sae
from tests.speed.yardstick import cpu_seconds, show, yardstick


def lattice(side, rho=0.0, count=None):
    """Areas on a grid, with effects whose innovations have variance 1; and their neighbours."""
    rng, count = np.random.default_rng(side), count or side**2
    ids = np.arange(count)
    pairs = np.vstack([np.c_[ids, ids + 1][(ids + 1) % side > 0], np.c_[ids, ids + side]])
    pairs = pairs[pairs[:, 1] < count]
    effects = rng.normal(size=count)
    if rho:
        w = sparse.csr_array((np.ones(len(pairs)), pairs.T), shape=(count, count))
        w = sparse.diags_array(1 / (w + w.T).sum(axis=1)) @ (w + w.T)
        effects = spsolve((sparse.eye_array(count) - rho * w).tocsc(), effects)
    areas = pd.DataFrame(
        {"district": ids, "urban": rng.random(count), "assets": rng.normal(size=count)}
    )
    areas["var_mean"] = rng.uniform(0.3, 1.5, count)
    areas["mean"] = areas.urban + areas.assets + effects + rng.normal(0, np.sqrt(areas.var_mean))
    return areas, pd.DataFrame(pairs, columns=["district", "neighbour"])


def taylor_seconds(rows, domains):
    rng = np.random.default_rng(0)
    psu = rng.integers(rows // 10, size=rows)
    survey = pd.DataFrame(
        {"y": rng.lognormal(9, 0.5, rows), "w": rng.uniform(50, 150, rows), "psu": psu}
    )
    survey = survey.assign(domain=psu % domains, stratum=psu % 100)
    options = {
        "strata": "stratum",
        "psu": "psu",
        "var": True,
        "var_type": "taylor",
        "threshold": 6000,
    }
    options["indicators"] = ["Mean", "Head_Count", "Poverty_Gap"]
    return cpu_seconds(lambda: sae.direct("y", survey, "domain", "w", **options))


def fh_call(count, spatial):
    areas, edges = lattice(int(np.sqrt(count)), 0.5 * spatial, count)
    options = {"correlation": "spatial", "cor_matrix": sae.proximity(edges)} if spatial else {}
    return lambda: sae.fh(
        "mean ~ urban + assets", "var_mean", areas, "district", mse=True, **options
    )


def spatial_peak(count):
    fh_call(count, True)()
    # Windows lacks the module, and tests import this file for its areas.
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sae.SaeWarning)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        show(
            "spatial REML with MSE, 3,000 areas, peak",
            pool.submit(spatial_peak, 3000).result() / 1e9,
            "GB",
            2,
        )
    unit = yardstick()
    show("one yardstick", unit * 1e9, "ns")
    large = taylor_seconds(1_000_000, 5000) / 1e6
    small = taylor_seconds(100_000, 500) / 1e5
    show("Taylor, 1,000,000 rows in 5,000 domains, per row", large / unit, "yardsticks", 300)
    show("the same, over a tenth of that size", large / small, "x", 1.5)
    for count, spatial, target in ((1000, False, 1e6), (100_000, False, 1e8), (500, True, 5e7)):
        name = f"{'spatial ' * spatial}REML with analytical MSE, {count:,} areas"
        show(name, cpu_seconds(fh_call(count, spatial)) / unit, "yardsticks", target)

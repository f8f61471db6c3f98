"""Small versions of tests/studies/glmm.py. The bounds are about three standard errors wide."""

import pandas as pd
import pytest

from tests.reference.cases import locate
from tests.studies.glmm import REAL_FORMULA, real_figures, simulated

pytestmark = pytest.mark.slow

COUNTS = {"family": "poisson", "exposure": "members"}


@pytest.mark.parametrize(
    ("rate", "study"),
    [
        (0.3, {}),
        (0.03, {"size": 100, "area_sd": 0.8}),
        (0.3, {"design": "clustered", "cluster_sd": 0.8}),
        (0.3, {"dispersion": 3, "call": COUNTS}),
    ],
    ids=["common", "rare", "clustered", "overdispersed"],
)
def test_the_mse_and_the_limits_are_honest(rate, study):
    study = study | {"call": study.get("call", {}) | {"B": 10, "L": 100}}
    found = simulated(6, rate, areas=250, households=250, **study)
    assert found.mse_ratio["sampled"] == pytest.approx(1, abs=0.2)
    assert found.coverage["sampled"] == pytest.approx(95, abs=2.5)
    assert found.coverage["unsampled"] == pytest.approx(95, abs=4)


def test_weights_undo_a_survey_that_favours_the_cases():
    call = {"B": 4, "L": 50}
    study = {"design": "informative", "overlap": True}
    assert abs(simulated(3, 0.3, **study, call=call).bias["sampled"]) < 0.015
    assert simulated(1, 0.3, **study, call=call | {"weights": None}).bias["sampled"] > 0.15


@pytest.mark.parametrize("y", ["ipm_internet", "ipm_agua"])
def test_it_beats_the_direct_estimate_on_colombia(y):
    colombia = pd.read_parquet(locate("../real/colombia.parquet"))
    found = real_figures(colombia, y, REAL_FORMULA, "simple", samples=2)
    assert found.rmse["sampled"] < found.direct_rmse["sampled"]
    assert found.coverage["all areas"] >= 90

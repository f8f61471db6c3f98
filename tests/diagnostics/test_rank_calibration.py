"""Rank uncertainty against simulation."""

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from tests.speed.survey_and_areas import lattice


@pytest.mark.slow
def test_rank_limits_and_chances_are_calibrated():
    areas = lattice(10)[0]
    rng = np.random.default_rng(0)
    tables = []
    for _ in range(40):
        truth = areas.assets + rng.normal(size=100)
        drawn = areas.assign(mean=truth + rng.normal(0, np.sqrt(areas.var_mean)))
        table = sae.rank_uncertainty(
            sae.fh("mean ~ assets", "var_mean", drawn, "district", mse=True), k=20
        )
        tables.append(table.assign(true=truth.rank()))
    found = pd.concat(tables)
    assert found["true"].between(found.rank_lower, found.rank_upper).mean() == pytest.approx(
        0.955, abs=0.015
    )
    bands = (
        found.assign(poorest=found["true"] <= 20)
        .groupby(pd.cut(found.probability, 4))[["probability", "poorest"]]
        .mean()
    )
    assert list(bands.poorest) == pytest.approx(list(bands.probability), abs=0.06)

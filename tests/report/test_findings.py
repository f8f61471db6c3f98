"""Each finding's sentence, on samples whose shape is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sae_core.report import findings

PROBABILITIES = (np.arange(1000) + 0.5) / 1000


@pytest.mark.parametrize(
    ("law", "verdict"),
    [
        (stats.norm, "are close to normal"),
        (stats.laplace, "are heavy in the tails:"),
        (stats.gumbel_l, "are skewed to the left and heavy in the tails:"),
    ],
)
def test_normality(law, verdict):
    sample = pd.Series(law.ppf(PROBABILITIES))
    sentence = findings.normality("household errors", sample, "Beware.")["sentence"]
    assert verdict in sentence
    assert f"kurtosis {stats.kurtosis(sample, fisher=False):.1f}" in sentence
    assert sentence.endswith("Beware.") == (law is not stats.norm)


def test_spread_compares_the_outer_thirds():
    fitted = pd.Series(np.arange(30.0))
    residuals = pd.Series(np.repeat([1.0, 2, 4], 10) * np.tile([-1, 1], 15))
    found = findings.spread(fitted, residuals)
    assert found["fitted"] == [4.5, 14.5, 24.5]
    assert "4.0 times as widely" in found["sentence"]


def test_influence_counts_every_household():
    found = findings.influence(pd.Series([0, 0.01, 0.6, 1e3]))
    assert sum(found["counts"]) == 4
    assert "over 0.5 for 2 households" in found["sentence"]

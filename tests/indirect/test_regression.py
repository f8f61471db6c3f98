"""Area-level regressions, their results and their checks."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sae_core as sae
from sae_core.indirect.regression.logistic import best_cutoff
from tests.reference.cases import read_data


def test_separation_is_reported():
    areas = read_data("synthetic/data/areas.csv").assign(rich=lambda t: 1 * (t.assets > 0))
    result = sae.logistic_regression("rich ~ assets", areas, "district")
    assert any("separate the classes" in x and "'D0" in x for x in result.warnings)
    assert list(result.classes) == list(areas.rich)


AREAS = pd.DataFrame(
    {
        "x": [1.0, 2, 3, 4, 5, 6, 7],
        "z": [2.0, 1, 5, 3, 4, 9, 6],
        "y": [12.0, 15, 15, 19, 24, 22, 27],
    }
)


def test_unweighted_line_is_the_textbooks():
    result = sae.regression_synthetic("y ~ x", AREAS, weighting="none")
    line = stats.linregress(AREAS.x, AREAS.y)
    assert list(result.coefficients) == pytest.approx([line.intercept, line.slope])
    assert result.coefficient_table.p_value["x"] == pytest.approx(line.pvalue)
    assert result.statistics["r2"] == pytest.approx(line.rvalue**2)
    assert list(result.fitted + result.residuals) == pytest.approx(list(AREAS.y))
    assert result.selection is None


def test_known_sampling_variances_are_taken_out_of_the_mse():
    areas = AREAS.assign(variance=0.5)
    without = sae.regression_synthetic("y ~ x", areas, weighting="none")
    result = sae.regression_synthetic("y ~ x", areas, vardir="variance", weighting="none")
    assert list(without.mse.Estimate - result.mse.Estimate) == pytest.approx([0.5] * 7)


def test_variance_inflation_of_two_covariates():
    result = sae.regression_synthetic("y ~ x + z", AREAS, weighting="none")
    expected = 1 / (1 - AREAS.x.corr(AREAS.z) ** 2)
    assert result.fit.to_dict()["vif"] == pytest.approx({"x": expected, "z": expected})


def test_poisson_rate_with_an_offset_alone_is_the_overall_rate():
    result = sae.poisson_regression(
        "y ~ 1", AREAS.assign(n=20 * AREAS.z), population="n", offset=True, dispersion="none"
    )
    assert list(result.estimates.Rate) == pytest.approx([134 / 600] * 7)
    assert result.covariance.item() == pytest.approx(1 / 134)


def test_limits_of_a_chance_are_formed_on_the_logit_scale():
    result = sae.logistic_regression("y ~ 1", pd.DataFrame({"y": [0, 0, 1, 1]}))
    # The log odds are 0, with a variance of 1 / (n p (1 - p)) = 1.
    odds = np.exp(stats.norm.ppf(0.975))
    limits = [side.Probability.iloc[0] for side in result.intervals()]
    assert limits == pytest.approx([1 / (1 + odds), odds / (1 + odds)])


def test_best_cutoff_misclassifies_the_fewest():
    chances = np.array([0.1, 0.2, 0.3, 0.4, 0.6, 0.7, 0.9])
    assert best_cutoff(chances, np.array([1.0, 0, 0, 1, 1, 0, 1])) == 0.4

"""The single steps of selection, against statsmodels, scikit-learn and closed forms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import sae_core as sae

rng = np.random.default_rng(1)
X = pd.DataFrame(rng.normal(size=(60, 3)) * [1, 100, 1], columns=["a", "b", "noise"])
Y = 1 + X.a + X.b / 100 + rng.normal(0, 0.5, 60)
WEIGHTS = rng.integers(1, 4, 60)


def test_vif_is_that_of_a_weighted_regression_on_the_other_columns():
    x = X.assign(sum=X.a + X.noise + Y / 10)
    others = sm.WLS(x["a"], sm.add_constant(x.drop(columns="a")), WEIGHTS).fit()
    assert sae.vif(x, WEIGHTS)["a"] == pytest.approx(1 / (1 - others.rsquared))


def test_of_two_columns_that_inflate_each_other_the_later_goes():
    x = pd.DataFrame({"a": X.a, "twin": X.a + X.noise / 10})
    assert list(sae.vif_removal(x).index) == ["twin"]
    assert list(sae.vif_removal(x[["twin", "a"]]).index) == ["a"]


def test_influence_matches_statsmodels():
    ours, theirs = sae.influence(X, Y), sm.OLS(Y, sm.add_constant(X)).fit().get_influence()
    assert_allclose(ours.studentised, theirs.resid_studentized_external)
    assert_allclose(ours.cook, theirs.cooks_distance[0])
    assert_allclose(ours.leverage, theirs.hat_matrix_diag)


def test_a_weighted_lasso_is_the_plain_one_of_repeated_rows():
    from sklearn.linear_model import Lasso

    ours = sae.lasso(X, Y, WEIGHTS)
    rows = X.index.repeat(WEIGHTS)
    units = X.loc[rows].std(ddof=0)
    theirs = Lasso(ours.lambda_one_se, tol=1e-12).fit(X.loc[rows] / units, Y[rows])
    assert_allclose(ours.coefficients, [theirs.intercept_, *theirs.coef_ / units], atol=1e-8)
    assert ours.lambda_min_error <= ours.lambda_one_se < ours.lambda_max


@pytest.mark.parametrize("folds", [np.zeros(60), [0, 1]])
def test_the_lasso_needs_two_folds_and_one_for_each_row(folds):
    with pytest.raises(sae.OptionError, match="two folds or more"):
        sae.lasso(X, Y, folds=folds)


def test_backward_removal_can_take_every_column_weakest_first():
    domains = np.arange(60) // 10
    assert list(sae.backward_removal(X, Y, domains).index) == ["noise"]
    assert list(sae.backward_removal(X, Y, domains, p_limit=0).index[:1]) == ["noise"]
    assert len(sae.backward_removal(X, Y, domains, p_limit=0)) == 3

"""The logistic and Poisson lasso, against statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

from sae_core.diagnostics.glm_lasso import GlmRows, balanced_folds, penalised_fit
from sae_core.unit_level.glmm.families import FAMILIES

ROWS, PENALTY = 400, 0.03


@pytest.mark.parametrize(("family", "peer"), [("binomial", sm.Logit), ("poisson", sm.Poisson)])
def test_the_weighted_lasso_matches_statsmodels_on_repeated_rows(family, peer):
    rng = np.random.default_rng(1)
    x = np.column_stack([np.ones(ROWS), rng.normal(size=(ROWS, 5))])
    t = x @ [-1, 0.8, -0.4, 0, 0, 0]
    is_count = family == "poisson"
    offset = rng.normal(size=ROWS) / 2 * is_count
    y = rng.poisson(np.exp(t + offset)) if is_count else rng.random(ROWS) < expit(t)
    weights = rng.integers(1, 4, ROWS)
    rows = GlmRows(family=FAMILIES[family], x=x, y=y * 1.0, offset=offset, weights=weights * 1.0)
    ours = penalised_fit(rows, PENALTY, rows.without_slopes())

    each = np.repeat(np.arange(ROWS), weights)
    theirs = peer(rows.y[each], x[each], offset=offset[each]).fit_regularized(
        alpha=np.append(0, np.full(5, PENALTY * each.size)), acc=1e-12, disp=False
    )
    np.testing.assert_allclose(ours, theirs.params, atol=1e-5)
    assert 0 < np.count_nonzero(ours[1:]) == np.count_nonzero(theirs.params[1:]) < 5


def test_every_fold_has_its_share_of_a_few_cases():
    y = (np.arange(1000) % 50 == 0) * 1.0
    folds = balanced_folds(y, seed=1)
    assert np.bincount(folds, y).tolist() == [2] * 10
    assert np.bincount(folds).tolist() == [100] * 10

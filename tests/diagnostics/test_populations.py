"""The errors and the samples that a validation draws."""

import numpy as np
import pytest
from scipy import stats

import sae_core as sae
from sae_core.diagnostics.keyed_draws import KeyedDraws, pair_keys
from sae_core.diagnostics.populations import ERRORS, simple_random_sample

LAWS = {
    "normal": stats.norm(),
    "skewed": stats.chi2(6, loc=-np.sqrt(3), scale=1 / np.sqrt(12)),
    "heavy": stats.t(5, scale=np.sqrt(3 / 5)),
}


@pytest.mark.parametrize("name", ERRORS)
@pytest.mark.parametrize("keyed", [False, True])
def test_errors_follow_a_law_with_mean_0_and_variance_1(name, keyed):
    keys = pair_keys(*np.divmod(np.arange(20_000), 100))
    rng = KeyedDraws(keys, 1, "errors") if keyed else np.random.default_rng(1)
    assert LAWS[name].stats() == pytest.approx((0, 1))
    assert stats.kstest(ERRORS[name](rng, 20_000), LAWS[name].cdf).pvalue > 0.01


def test_a_samples_weights_add_up_to_each_group_and_a_small_group_is_taken_whole():
    groups = np.repeat([0, 1, 2], [10, 2, 7])
    stage = simple_random_sample(groups, 3, np.random.default_rng(1))
    assert list(np.bincount(groups[stage.is_drawn])) == [3, 2, 3]
    assert np.bincount(groups, stage.weights * stage.is_drawn) == pytest.approx([10, 2, 7])


@pytest.mark.parametrize(
    ("sizes", "name"),
    [({"households": 0}, "households"), ({"psu": "village", "psus": 0, "households": 2}, "psus")],
)
def test_a_sample_of_no_households_or_no_clusters_is_refused(census, sizes, name):
    with pytest.raises(sae.OptionError, match=f"{name} must be a whole number of at least 1"):
        sae.validate(
            "income ~ assets",
            census.assign(income=np.exp(8 + census.head_age / 50)),
            "district",
            design="sample",
            estimators=["direct"],
            replicates=2,
            **sizes,
        )

"""A validation's figures, on numbers small enough to add up by hand."""

import numpy as np
import pandas as pd
import pytest

from sae_core.diagnostics.scoring import gathered, scores, summarised
from sae_core.errors import FitError, SaeWarning
from sae_core.results import Level, Limits, Result

TRUTH = pd.DataFrame({"Mean": [100.0, 200, 300]}, index=list("abc"))
SAMPLED = pd.Series([True, True, False])


def scored(estimates, mse, column="Mean"):
    """The result lists its domains in the order c, b, a."""
    tables = (
        pd.DataFrame({column: values}, index=TRUTH.index)[::-1] for values in (estimates, mse)
    )
    return scores("toy", Result("toy", (Level("area", *tables),)), TRUTH, SAMPLED)


def test_figures_are_ratios_of_sums_over_replicates():
    first = scored([101, 203, 310], [1, 1, np.nan])
    second = scored([99, 201, 290], [4, 6, np.nan])
    table = summarised(first + second).set_index("domains")
    sampled = table.loc["sampled"]
    assert (sampled.bias, sampled.mse_ratio, sampled.coverage) == (1, 1, 0.75)
    assert sampled.rmse == pytest.approx(np.sqrt(3))
    # The two replicates' own biases are 2 and 0.
    assert sampled.bias_se == pytest.approx(1)
    assert table.rmse["unsampled"] == 10
    assert np.isnan(table.coverage["unsampled"])


def test_a_benchmarked_column_is_judged_by_the_plain_truth():
    table = summarised(scored([102, 202, np.nan], [1, 1, 1], "Mean_bench"))
    assert table[["indicator", "domains", "bias"]].values.tolist() == [["Mean_bench", "sampled", 2]]
    assert np.isnan(table.bias_se[0])


def test_failed_replicates_are_counted_and_refused_if_they_are_all():
    failed = [], {"toy": "It broke."}
    with pytest.warns(SaeWarning, match="toy failed in 2 replicates.*It broke"):
        gathered([failed, (scored([1, 2, 3], [1, 1, 1]), {}), failed])
    with pytest.raises(FitError, match=r"No replicate gave an estimate\. It broke"):
        gathered([failed])


def test_the_interval_score_is_of_a_results_own_limits():
    class Skewed(Result):
        def _own_limits(self, confidence):
            return {"Mean": Limits(np.array([90.0, 203, 250]), np.array([130.0, 210, 298]))}

    result = Skewed("toy", (Level("area", TRUTH + 1, TRUTH * 0 + 1),))
    table = summarised(scores("toy", result, TRUTH, SAMPLED)).set_index("domains")
    assert table.interval_score["sampled"] == pytest.approx((40 + 7 + 40 * 3) / 2)
    assert table.interval_score["unsampled"] == pytest.approx(48 + 40 * 2)
    assert list(table.coverage) == [0.5, 0]


def test_an_estimate_without_limits_has_no_interval_score():
    table = summarised(scored([100, 200, 300], [1, np.nan, np.nan])).set_index("domains")
    assert table.interval_score["sampled"] == pytest.approx(2 * 1.959964)
    assert np.isnan(table.interval_score["unsampled"])

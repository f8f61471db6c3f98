"""What every result does, on tables small enough to work out by hand."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

from sae_core.results import Level, Result


@dataclass(frozen=True, repr=False, kw_only=True)
class Family(Result):
    own: int | None = None


def level(estimates, errors, column="Head_Count"):
    index = [f"a{k}" for k in range(len(estimates))]
    return Level(
        "area",
        pd.DataFrame({column: estimates}, index, dtype=float),
        pd.DataFrame({column: np.square(errors)}, index),
    )


def test_a_field_and_its_detail_agree_whichever_is_replaced():
    result = Family("toy", (level([0.5], [0.1]),), own=1)
    assert result.details == {"own": 1}
    assert replace(result, own=2).details == {"own": 2}
    assert replace(result, own=None).details == {}
    assert replace(result, details={**result.details, "own": 3}).own == 3
    assert replace(result, details={"more": 4}).details == {"more": 4, "own": 1}
    assert replace(result, details={"more": 4}).more == 4


def test_an_unknown_attribute_is_named():
    with pytest.raises(AttributeError, match="no 'coefficients'"):
        _ = Result("toy", (level([0.5], [0.1]),)).coefficients


def test_limits_are_normal_ones_within_the_indicators_range():
    lower, upper = Result(
        "toy", (level([0.5, 0.05, 0.99, 0.5], [0.1, 0.1, 0.1, np.nan]),)
    ).intervals()
    np.testing.assert_allclose(lower.Head_Count, [0.304, 0, 0.794, np.nan], atol=1e-5)
    np.testing.assert_allclose(upper.Head_Count, [0.696, 0.246, 1, np.nan], atol=1e-5)


def test_a_cv_on_a_cutoff_calls_for_caution_and_none_is_unknown():
    result = Result("toy", (level([8] * 6, [1, 2, 4, 5, 0, np.nan], "Mean"),))
    assert list(result.reliability((0.25, 0.5)).Mean) == [
        "reliable",
        "caution",
        "caution",
        "unreliable",
        "unknown",
        "unknown",
    ]


def test_the_long_table_has_a_row_for_each_domain_and_column():
    estimates = pd.DataFrame({"Mean": [1.0, 2.0], "Gini": [0.3, 0.4]}, ["a", "b"])
    table = Result("toy", (Level("area", estimates),)).tidy()
    assert table[["domain", "indicator", "estimate"]].to_numpy().tolist() == [
        ["a", "Mean", 1.0],
        ["a", "Gini", 0.3],
        ["b", "Mean", 2.0],
        ["b", "Gini", 0.4],
    ]

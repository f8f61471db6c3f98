"""Benchmarked estimates of `ebp` meet their targets."""

import numpy as np
import pandas as pd
import pytest

from tests.examples import LINE, ebp

TARGETS = pd.DataFrame(
    {"region": [f"R{k}" for k in range(6, 0, -1)], "Head_Count": np.linspace(0.1, 0.3, 6)}
)


@pytest.mark.parametrize("kind", ["ratio", "raking", "ratio_complement"])
@pytest.mark.parametrize(
    ("benchmark", "level"),
    [
        ({"Head_Count": 0.2}, None),
        (["Head_Count"], None),
        (TARGETS, "region"),
        (["Head_Count"], "region"),
    ],
)
def test_benchmarked_rates_add_up_to_their_targets(survey, census, kind, benchmark, level):
    options = {
        "benchmark": benchmark,
        "benchmark_type": kind,
        "benchmark_level": level,
        "weights": "weight",
    }
    result = ebp(
        survey, census, **options, mse=True, B=3, aggregate_to=["district", "region", "(all)"], L=2
    )
    groups = [x[level] if level else np.zeros(len(x)) for x in (census, survey)]
    found = census.district.map(result.estimates.Head_Count_bench).groupby(groups[0]).mean()
    expected = (survey.weight * (survey.income < LINE)).groupby(
        groups[1]
    ).sum() / survey.weight.groupby(groups[1]).sum()
    if not isinstance(benchmark, list):
        expected = TARGETS.Head_Count[::-1] if level else [0.2]
    assert list(found) == pytest.approx(list(expected), 1e-9)
    assert list(result.at(level or "(all)").estimates.Head_Count_bench) == pytest.approx(
        list(expected)
    )
    assert (result.mse.Head_Count_bench > 0).all()


def test_region_without_survey_rows_has_no_benchmark(survey, census):
    options = {"benchmark": ["Mean"], "benchmark_level": "region", "benchmark_weights": "weight"}
    result = ebp(survey[survey.region != "R3"], census, **options, mse=True, B=3)
    inside = census.groupby("district").region.first() == "R3"
    assert (
        list(result.estimates.Mean_bench.isna())
        == list(result.mse.Mean_bench.isna())
        == list(inside)
    )
    assert any("missing in 'R3'" in x for x in result.warnings)

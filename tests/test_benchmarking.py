"""Each type of benchmark against its closed form, and the forms that targets may take."""

import numpy as np
import pandas as pd
import pytest

from sae_core.benchmarking import BENCHMARK_TYPES, Benchmark, adjusted
from sae_core.data.labels import Labels
from sae_core.errors import DataError, OptionError

REGIONS = Labels.of(["north", "south", "west"], column="region", source="census")


@pytest.mark.parametrize(
    ("kind", "expected"),
    [("ratio", [0.25, 0.75]), ("raking", [0.3, 0.7]), ("ratio_complement", [1 / 3, 2 / 3])],
)
def test_two_rates_with_a_mean_of_40_percent_are_moved_to_50(kind, expected):
    rates = np.array([0.2, 0.6])
    parts = BENCHMARK_TYPES[kind](rates)
    moved = adjusted(rates, parts, np.full(2, 0.5), np.zeros(2, dtype=int), np.array([0.5]))
    assert moved == pytest.approx(expected)


def test_a_group_without_any_poor_cannot_be_scaled():
    rates = np.array([0, 0.2])
    moved = adjusted(rates, rates, np.ones(2), np.arange(2), np.array([0.1, 0.3]))
    assert moved == pytest.approx([np.nan, 0.3], nan_ok=True)


@pytest.mark.parametrize(
    "targets", [{"mean": 5}, {"mean": [5]}, pd.Series({"Mean": 5}), pd.DataFrame({"MEAN": [5]})]
)
def test_a_national_target_takes_any_form_and_letter_case(targets):
    assert Benchmark.of(targets, "ratio", []).given.to_dict("list") == {"Mean": [5]}


def test_targets_are_placed_by_label_and_only_a_region_skips_those_of_others():
    targets = {"region": ["west", "east", "north"], "Mean": [3, 9, 1]}
    benchmark = Benchmark.of(targets, "ratio", ["region"])
    placed = benchmark.given_targets(REGIONS, of_region=True)["Mean"]
    assert placed == pytest.approx([1, np.nan, 3], nan_ok=True)
    with pytest.raises(DataError, match="east"):
        benchmark.given_targets(REGIONS, of_region=False)


@pytest.mark.parametrize(
    ("targets", "level", "message"),
    [
        ({"Mean": 5}, ["region"], "give a table"),
        ({"Mean": [1, 2]}, [], "several rows"),
        ({"Mean": np.nan}, [], "one finite number"),
        (5, [], "must list"),
    ],
)
def test_refusal_names_its_cause(targets, level, message):
    with pytest.raises(OptionError, match=message):
        Benchmark.of(targets, "ratio", level)

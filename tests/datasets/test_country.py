"""The synthetic country is what its description says."""

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.datasets import households
from sae_core.datasets.place_names import place_names


@pytest.fixture(scope="module")
def country():
    return sae.synthetic_country(20_000, 1_000)


def test_survey_has_the_stated_design(country):
    survey, census = country.tables()
    assert len(census) == 20_000
    assert survey.district.nunique() == 16
    assert set(survey.groupby(["district", "village"]).size()) == {5}
    assert set(survey.groupby("district").village.nunique()) == {4}
    expanded = survey.groupby("district").weight.sum()
    np.testing.assert_allclose(expanded, census.district.value_counts()[expanded.index] / 0.8, 1e-4)


def test_incomes_follow_the_stated_model(country):
    everyone = country.population()
    everyone["education"] = everyone.education.map(households.EDUCATION.index)
    transformed = 4 * ((everyone.income / households.TYPICAL_INCOME) ** 0.25 - 1)
    errors = transformed - everyone[list(households.SLOPES)] @ pd.Series(households.SLOPES)
    within = errors - errors.groupby([everyone.district, everyone.village]).transform("mean")
    assert within.std() == pytest.approx(households.HOUSEHOLD_SD, rel=0.02)


def test_truth_is_that_of_the_population(country):
    everyone = country.population()
    truth = country.truth()
    np.testing.assert_allclose(truth.Mean, everyone.groupby("district").income.mean())
    poor = everyone.income < country.threshold
    np.testing.assert_allclose(truth.Head_Count, poor.groupby(everyone.district).mean())


def test_districts_neither_overlap_nor_leave_gaps(country):
    shapes = country.boundaries()
    island = shapes.union_all()
    assert island.geom_type == "Polygon"
    assert not island.interiors
    assert island.area == pytest.approx(shapes.area.sum())


@pytest.mark.parametrize(("census_format", "shuffled"), [("parquet", False), ("csv", True)])
def test_files_hold_the_tables(tmp_path, monkeypatch, census_format, shuffled):
    monkeypatch.setattr("sae_core.datasets.country.PIECE_ROWS", 400)
    small = sae.synthetic_country(1_000, 100)
    small.write(tmp_path, census_format=census_format, shuffled=shuffled)
    assert len(list((tmp_path / "census").glob(f"*.{census_format}"))) == 3
    read = sae.read_table(tmp_path / "census")
    _, census = small.tables()
    assert read.district.is_monotonic_increasing != shuffled
    assert sorted(read.to_numpy().tolist()) == sorted(census.to_numpy().tolist())


def test_made_up_names_are_further_columns_and_change_nothing_else(tmp_path):
    country = sae.synthetic_country(sizes=[60] * 9)
    country.write(tmp_path / "plain")
    country.write(tmp_path / "named", names=True)
    plain, named = (sae.read_table(tmp_path / x / "census") for x in ("plain", "named"))
    assert list(named) == [*plain, "district_name", "region_name"]
    assert named[list(plain)].equals(plain)
    shapes = sae.read_boundaries(tmp_path / "named" / "districts.gpkg")
    assert shapes["district_name"].is_unique
    for level in ("district", "region"):
        pairs = (set(zip(x[level], x[f"{level}_name"], strict=True)) for x in (named, shapes))
        assert next(pairs) == next(pairs)
    assert len(set(place_names(10_000, seed=1))) == 10_000

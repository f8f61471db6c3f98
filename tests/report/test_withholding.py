"""Which figures rest on too few households."""

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.report.publication import Publication
from sae_core.report.settings import Settings

SIZES = {"one": 1, "two": 2, "three": 3, "nine": 9, "ten": 10}
SURVEY = pd.DataFrame(
    {
        "area": np.repeat(list(SIZES), list(SIZES.values())),
        "income": np.random.default_rng(1).lognormal(8, 1, sum(SIZES.values())),
    }
)
CENSUS = pd.DataFrame({"area": [*SIZES, "unsampled"] * 50})


def withheld(result, direct=(), **settings):
    rows = Publication.of(result, direct, Settings(**settings)).own_rows
    blank = rows[rows["reliability"] == "withheld"]
    assert blank[["estimate", "mse", "cv", "lower", "upper"]].isna().all(axis=None)
    return blank.groupby("indicator")["domain"].agg(set).to_dict()


@pytest.fixture(scope="module")
def direct():
    names = ["Mean", "Gini", "Median", "Quintile_Share"]
    own = {"top": lambda y: y.max()}
    return sae.direct("income", SURVEY, "area", indicators=names, custom_indicator=own)


def test_a_direct_estimate_needs_three_rows_and_a_quantile_ten(direct):
    under_three, under_ten = {"one", "two"}, {"one", "two", "three", "nine"}
    found = withheld(direct)
    assert found["Mean"] == found["Gini"] == under_three
    assert found["Median"] == found["top"] == under_ten
    assert "nine" in found["Quintile_Share"]
    assert direct.estimates["Mean"].notna().all()


def test_min_sample_replaces_both_numbers(direct):
    assert withheld(direct, min_sample=1) == {}
    found = withheld(direct, min_sample=4)
    assert found["Mean"] == found["Median"] == {"one", "two", "three"}


def test_a_composite_goes_with_its_direct_part(direct):
    synthetic = sae.synthetic("income", SURVEY, "area", CENSUS, "area", indicators=["Mean"])
    mixed = sae.composite(direct, synthetic, rule="fixed", weight=0.5)
    assert withheld(mixed, [direct]) == {"Mean": {"one", "two"}}


def test_a_lone_income_is_not_handed_to_the_areas_around_it(direct):
    regions = {"one": "north", "unsampled": "north"}
    survey, census = (
        x.assign(region=x["area"].map(regions).fillna("south")) for x in (SURVEY, CENSUS)
    )
    result = sae.broad_area_ratio("income", survey, "area", census, "area", broad_area="region")
    found = withheld(result, [direct])
    assert found["Mean"] == found["Total"] == {"one", "unsampled"}


def test_a_workbook_from_python_has_every_estimate(direct, tmp_path):
    sae.write_excel(direct, tmp_path / "own.xlsx", "Mean")
    table = sae.read_table(tmp_path / "own.xlsx", sheet="Estimates")
    np.testing.assert_allclose(table["Mean"], direct.estimates["Mean"])

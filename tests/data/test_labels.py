"""The one rule for labels."""

import unicodedata

import pytest

import sae_core as sae
from sae_core.data.labels import Labels
from tests.examples import assert_same, ebp


def places(ours, theirs):
    return (
        Labels.of(ours, column="a", source="a")
        .locate(Labels.of(theirs, column="b", source="b"))
        .tolist()
    )


def test_labels_see_through_spelling_but_merge_nothing():
    decomposed = unicodedata.normalize("NFD", "Mödling")
    assert places(["007", "Mödling", "NA", "12"], [7.0, decomposed, " NA ", "12.0", "na"]) == [
        0,
        1,
        2,
        3,
        -1,
    ]
    assert places(["07", "7"], ["7", "07", "007"]) == [1, 0, -1]
    assert places(["7"], ["07", "7"]) == [-1, 0]


def test_domain_of_several_columns(survey, census):
    def numbered(table, kind):
        within = (
            census.groupby("district")
            .region.first()
            .groupby(lambda x: 0)
            .transform(lambda x: x.groupby(x).cumcount())
        )
        return table.assign(code=table.district.map(within).map(kind))

    both = ["region", "code"]
    options = {"threshold": 7000, "indicators": ["Mean"]}
    result = sae.ebp(
        "income ~ assets",
        numbered(census, "{:03d}".format),
        both,
        numbered(survey, float),
        both,
        **options,
    )
    assert result.estimates.index[0] == "R1 / 000"
    assert list(result.estimates.Mean) == pytest.approx(
        list(ebp(survey, census, "income ~ assets", **options).estimates.Mean)
    )


def test_headers_may_differ_in_case_and_the_users_table_is_untouched(survey, census):
    loud = census.rename(columns=lambda x: f" {x.upper()}")
    assert_same(ebp(survey, loud), ebp(survey, census))
    assert loud.shape == census.shape

"""The one rule for labels."""

import unicodedata

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.data.labels import Labels, combine, common_spellings, encode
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


def test_whole_numbers_sort_by_value_and_before_texts():
    codes, labels = encode(pd.DataFrame({"area": ["b", "10", "9", "a", "10"]}), "area")
    assert labels.texts == ["9", "10", "a", "b"]
    assert codes.tolist() == [3, 1, 0, 2, 1]


def test_a_code_matches_its_value_label():
    table = pd.DataFrame({"area": [2, 1]})
    table.attrs["value_labels"] = {"area": {1: "North", 2: "South"}}
    _, coded = encode(table, "area")
    assert coded.locate(Labels.of(["South", "West"], column="a", source="a")).tolist() == [1, -1]


def test_combinations_are_numbered_in_sorted_order():
    joint, example = combine([np.array([1, 0, 1, 0]), np.array([5, 7, 5, 2])])
    assert joint.tolist() == [2, 1, 2, 0]
    assert joint[example].tolist() == [0, 1, 2]


def test_files_share_the_longest_spelling_unless_one_tells_two_apart():
    assert common_spellings([["7.0"], ["007"]]) == {"7.0": "007", "007": "007"}
    assert common_spellings([["7", "07"], ["7"]]) == {"7": "7", "07": "07"}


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

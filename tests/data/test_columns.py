"""Checked columns, and the rows that refusals name."""

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.data.columns import column_list, numbers, weights_of
from sae_core.data.sizes import domain_sizes


@pytest.mark.parametrize(
    ("columns", "names"), [(None, []), ("area", ["area"]), (("a", "b"), ["a", "b"]), (3, [3])]
)
def test_columns_are_one_name_several_or_none(columns, names):
    assert column_list(columns) == names


def test_a_value_label_stands_for_its_code():
    table = pd.DataFrame({"rooms": ["1", "many", "2"]})
    table.attrs["value_labels"] = {"Rooms": {9: "many"}}
    assert numbers(table, "rooms").tolist() == [1, 9, 2]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1,5", "none", "2,5"], r"has text in 1 row \(2\)"),
        ([1, np.nan, np.inf], r"is infinite in 1 row \(3\)"),
        ([1, np.nan, 2], r"is missing in 1 row \(2\)"),
        ([0, 1, -2], r"is negative in 1 row \(3\)"),
    ],
)
def test_a_wrong_weight_is_named_by_its_row(values, message):
    with pytest.raises(sae.DataError, match=message):
        weights_of(pd.DataFrame({"w": values}), "w")


@pytest.mark.parametrize(
    "domsize",
    [{"b": 2, "a": 5}, pd.Series({"b": 2, "a": 5}), pd.DataFrame({"d": ["b", "a"], "n": [2, 5]})],
)
def test_domain_sizes_keep_their_order_in_any_form(domsize):
    labels, sizes = domain_sizes(domsize, ["area"], "domsize")
    assert labels.texts == ["b", "a"]
    assert sizes.tolist() == [2, 5]

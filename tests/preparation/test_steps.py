"""A list of steps as a whole: what is refused, and what comes through unchanged."""

import pandas as pd
import pytest

import sae_core as sae
from tests.preparation.tables import prepared


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ({"where": "x > 0"}, "must be a list of tables"),
        ([{"wher": "x > 0"}], "step 1: unknown key 'wher'. Did you mean 'where'"),
        ([{"where": "x > 0"}, {"where": "x > 0", "derive": {}}], "step 2: a step does just one"),
        ([{"collapse": "x", "column": {}}], "Did you mean 'columns'"),
        ([{"collapse": []}], "must name a column"),
        ([{"derive": "y = x"}], "derive must be a table"),
        ([{"recode": {"x": [1]}}], "recode needs a table for 'x'"),
        ([{"join": "a.csv"}], "join needs its keys"),
        ([{"join": {"path": "a.csv", "shet": "1"}, "on": "x"}], "Did you mean 'sheet'"),
        ([{"where": "x > 0"}] * 201, "more than 200 steps"),
    ],
)
def test_a_wrong_step_is_refused(steps, message):
    with pytest.raises(sae.OptionError, match=message):
        sae.prepare(pd.DataFrame({"x": [1]}), steps)


def test_columns_that_no_step_makes_keep_their_type_and_rows_their_numbers():
    table = pd.DataFrame(
        {
            "x": [1, None, 3, 0],
            "kind": pd.Categorical(list("baba"), ["b", "a"]),
            "day": pd.date_range("2020-01-01", periods=4),
        }
    )
    before = table.copy()
    result, (warning,) = prepared(table, {"where": "x > 0"}, {"derive": {"X": "2 * x"}})
    pd.testing.assert_frame_equal(table, before)
    pd.testing.assert_frame_equal(
        result, table.iloc[[0, 2]].assign(x=[2.0, 6.0]).rename(columns={"x": "X"})
    )
    assert "leaves the condition open in 1 row (2). They are left out" in warning
    assert [(x["rows_in"], x["rows_out"]) for x in result.attrs["steps"]] == [(4, 2), (2, 2)]
    result.loc[0, "X"] = 5


def test_a_condition_that_no_row_meets_is_an_error_with_its_likely_cause():
    with pytest.raises(sae.DataError, match=r"no row is left.* Did you mean 'resident'"):
        prepared({"status": ["resident"]}, {"where": "status == 'Resident'"})

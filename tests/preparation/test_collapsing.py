"""Persons to households."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sae_core as sae
from tests.preparation.tables import prepared, values, with_labels

PERSONS = {
    "hh": [10, 9, 10, 9, 10, 11],
    "head": [0, 1, 1, 0, 0, 0],
    "age": [8, 40, 35, 70, 30, 12],
    "earned": [None, 100, 50, 20, 30, None],
    "roof": [None, "tin", "tile", "tin", None, None],
}


def collapsed(expression, persons=PERSONS):
    table, warnings = prepared(persons, {"collapse": "hh", "columns": {"result": expression}})
    return values(table["result"]), warnings


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("count()", [2, 3, 1]),
        ("count(age < 15) / count()", [0, 1 / 3, 1]),
        ("sum(earned, na.rm = TRUE)", [120, 80, None]),
        ("sum(earned, na.rm = FALSE)", [120, None, None]),
        ("sum(earned, where = age >= 15)", [120, 80, 0]),
        ("mean(earned, na.rm = TRUE)", [60, 40, None]),
        ("max(age) - min(age) + hh", [39, 37, 11]),
        ("any(age > 65)", [1, 0, 0]),
        ("all(earned > 25, where = age >= 15)", [0, 1, 1]),
        ("first(roof)", ["tin", "tile", None]),
    ],
)
def test_statistic(expression, expected):
    assert collapsed(expression) == (expected, [])


@pytest.mark.parametrize(
    ("expression", "expected", "warning"),
    [
        ("sum(earned)", [120, 80, None], r"'earned' is missing in 2 rows \(1, 6\). sum skips them"),
        ("first(age, where = head == 1)", [40, 35, None], r"no row has 'head == 1' .* 1 row \(6\)"),
        ("first(age)", [40, 8, 12], r"several values .* 2 rows \(1, 2\).* order matters"),
        ("count(earned > 25)", [1, 2, 0], r"leaves 'earned > 25' open in 2 rows \(1, 6\)"),
    ],
)
def test_what_a_statistic_had_to_decide_is_counted(expression, expected, warning):
    found, (message,) = collapsed(expression)
    assert found == expected
    assert re.search(warning, message)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"x": "age + sum(earned)"}, "a group has many values of 'age'"),
        ({"x": "max(age, head)"}, r"does not fit max\(x\)"),
        ({"x": "sum(max(age))"}, "cannot call 'max'"),
        ({"HH": "count()"}, "'HH' is a key"),
    ],
)
def test_a_wrong_column_is_refused(columns, message):
    with pytest.raises(sae.OptionError, match=message):
        prepared(PERSONS, {"collapse": "hh", "columns": columns})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ([1, None], r"'hh' is missing in 1 row \(2\)"),
        ([1.0, 1e17], r"too many digits .* 1 row \(2\)"),
    ],
)
def test_a_key_that_names_no_one_group_is_refused(keys, message):
    with pytest.raises(sae.DataError, match=message):
        collapsed("count()", {"hh": keys})


def test_keys_that_differ_in_spelling_stay_apart_with_a_warning():
    sizes, (warning,) = collapsed("count()", {"hh": ["7", "007", "7", "8"]})
    assert sizes == [1, 2, 1]
    assert "differ only in spelling" in warning


def test_a_later_step_is_told_why_a_column_is_gone():
    with pytest.raises(
        sae.DataError, match=r"no column 'age'. The step 1 \(collapse by hh\) keeps only"
    ):
        prepared(PERSONS, {"collapse": "hh"}, {"where": "age > 1"})


def test_labels_stay_with_their_codes():
    labels = {1: "none", 2: "primary", 3: "higher"}
    persons = with_labels(
        {"hh": [1, 1, 2], "school": pd.Categorical(["primary", "higher", "none"])}, school=labels
    )
    table, _ = prepared(persons, {"collapse": "hh", "columns": {"best": "max(school)"}})
    assert values(table.best) == ["higher", "none"]
    assert table.attrs["value_labels"] == {"best": labels}


@given(st.integers(0, 2**32), st.integers(1, 60))
def test_agrees_with_pandas_and_to_the_last_bit_in_any_order(seed, count):
    rng = np.random.default_rng(seed)
    persons = pd.DataFrame(
        {
            "district": rng.choice(["North", "South", "Éire"], count),
            "hh": rng.integers(-2, 12, count),
            "earned": rng.lognormal(5, 3, count),
        }
    )
    columns = {
        "size": "count()",
        "total": "sum(earned)",
        "least": "min(earned)",
        "most": "max(earned)",
    }
    step = {"collapse": ["district", "hh"], "columns": columns}
    expected = persons.groupby(["district", "hh"]).earned.agg(
        size="size", total=math.fsum, least="min", most="max"
    )
    for rows in (persons, persons.sample(frac=1, random_state=rng)):
        pd.testing.assert_frame_equal(
            prepared(rows, step)[0], expected.reset_index(), check_exact=True
        )


def test_a_household_without_a_head_counts_once_for_all_of_the_head_s_columns():
    columns = {x: f"first({x}, where = head == 1)" for x in ("age", "earned", "roof")}
    _, (warning,) = prepared(PERSONS, {"collapse": "hh", "columns": columns})
    assert "start at 1 row (6)." in warning


@pytest.mark.parametrize("expression", ["max(school)", "count(school >= 3)"])
@pytest.mark.parametrize(("code", "is_apart"), [(99, True), (9, True), (-9, True), (5, False)])
def test_a_code_for_no_answer_is_not_silently_ranked(expression, code, is_apart):
    labels = {1: "none", 2: "primary", 3: "secondary", 4: "tertiary", code: "other"}
    persons = with_labels({"hh": [1, 1, 2, 2], "school": [1, code, 2, 4]}, school=labels)
    _, warnings = prepared(persons, {"collapse": "hh", "columns": {"x": expression}})
    expected = f"the code {code} ('other'), which counts as a number, in 1 row (2)"
    assert [expected in warning for warning in warnings] == [True] * is_apart

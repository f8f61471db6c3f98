"""What each operator and function gives, and what is refused before a row is read."""

import math
import operator
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sae_core as sae
from tests.preparation import fuzz
from tests.preparation.tables import derived, prepared, values, with_labels

ROWS = {
    "age": [0, 15, 64, None],
    "code": ["007", "12", " 7", None],
    "school": ["none", "primary", "tertiary", None],
    "flag": [True, False, True, False],
}


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("-2^2 + age", [-4, 11, 60, None]),
        ("age %/% 10 * 10", [0, 10, 60, None]),
        ("-age %% 7", [0, 6, 6, None]),
        ("round(age / 6)", [0, 2, 11, None]),
        ("log(age + 1, base = 2)", [0, 4, math.log(65) / math.log(2), None]),
        ("code + 1", [8, 13, 8, None]),
        ("code == 7", [1, 0, 1, None]),
        ("'primary' != school", [1, 0, 1, None]),
        ("AGE >= 15 & flag", [0, 0, 1, 0]),
        ("age >= 15 | flag == FALSE", [0, 1, 1, 1]),
        ("!age > 20", [1, 1, 0, None]),
        ("age %in% c(0:15, NA)", [1, 1, 0, 1]),
        ("!is.na(school) & school %in% c('primary', 'tertiary')", [0, 1, 1, 0]),
        ("ifelse(age < 15, 'child', school)", ["child", "primary", "tertiary", None]),
        ("ifelse(age > 0, 30 / age, NA)", [None, 2, 30 / 64, None]),
        ("coalesce(age, code, -1)", ["0", "15", "64", "-1"]),
        ("coalesce(age, -1)", [0, 15, 64, -1]),
        ("cut(age, c(0, 15, Inf), include.lowest = TRUE)", ["[0,15]", "[0,15]", "(15,Inf]", None]),
        (
            "cut(age, c(0, 15, 65), c('young', 'adult'), right = FALSE)",
            ["young", "adult", "adult", None],
        ),
        ("cut(age, c(-Inf, 0, 100), labels = FALSE)", [1, 2, 2, None]),
        ("recode(school, none = 0, 'primary' = 6, .default = 12)", [0, 6, 12, None]),
        ("recode(code, 7 = 'North', 12 = NA)", ["North", None, "North", None]),
        (
            "recode(school, none = 'primary', .default = school)",
            ["primary", "primary", "tertiary", None],
        ),
        ("paste(code, age, sep = '-')", ["007-0", "12-15", "7-64", None]),
        ("paste0('D', pad(code, 3), pad(age, 2))", ["D00700", "D01215", "D00764", None]),
        ("toupper(substr(school, 2, 3))", ["ON", "RI", "ER", None]),
        ("as.character(age)", ["0", "15", "64", None]),
        ("age == code", [0, 0, 0, None]),
    ],
)
def test_value(expression, expected):
    assert derived(expression, ROWS) == (expected, [])


@pytest.mark.parametrize(
    ("expression", "expected", "warning"),
    [
        ("1 / age > 0", [None, 1, 1, None], r"'1 / age' is no finite number in 1 row \(1\)"),
        ("age %in% c(0, 1)", [1, 0, 0, 0], r"'age' is missing in 1 row \(4\). %in% is false"),
        (
            "cut(age, c(0, 20), 'young')",
            [None, "young", None, None],
            r"none of cut's classes in 2 rows \(1, 3\)",
        ),
        ("as.numeric(school)", [None] * 4, r"is no number in 3 rows \(1, 2, 3\)"),
        ("recode(age, 0 = 1, 15 = 2)", [1, 2, 64, None], r"lacks .* in 1 row \(3\), with '64'"),
        ("school == 'Primary'", [0, 0, 0, None], "'Primary' in no row. Did you mean 'primary'"),
        ("paste0(age, code)", ["0007", "1512", "647", None], "1 and 11 give the same key"),
    ],
)
def test_a_value_that_may_surprise_is_counted(expression, expected, warning):
    found, (message,) = derived(expression, ROWS)
    assert found == expected
    assert re.search(warning, message)


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("school + 1", r"'school' must hold numbers, but has text in 3 rows \(1, 2, 3\)"),
        ("ifelse(age, 1, 2)", r"'age' is neither true nor false in 2 rows \(2, 3\)"),
        ("pad(age, 1)", r"more than 1 characters in 2 rows \(2, 3\)"),
        ("agee + 1", "no column 'agee'. Did you mean 'age'"),
    ],
)
def test_wrong_data_are_refused_by_row(expression, message):
    with pytest.raises(sae.DataError, match=message):
        derived(expression, ROWS)


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("__import__('os')", "cannot call '__import__'"),
        ("age.real()", "cannot call"),
        ("sum(age)", "in a collapse"),
        ("age = 1", "cannot be read from '= 1'"),
        ("ifelse(age = 1, 2, 3)", r"does not fit ifelse\(test, yes, no\)"),
        ("age == NA", r"Use is.na\(age\)"),
        ("age %in% code", "must be a number, or a text"),
        ("cut(age, 3)", "rising numbers"),
        ("cut(age, c(0, 5, 9), 'a')", "need 2 labels"),
        ("recode(age, 1 = 2, 1 = 3)", "each old value once"),
        ("log()", r"does not fit log\(x, \[base\]\)"),
        (5, "must be text in quotes"),
        pytest.param("(" * 60 + "age" + ")" * 60, "nested more than 50", id="brackets"),
        pytest.param("+".join(["age"] * 3000), "more than 120 operations", id="terms"),
        pytest.param("a" * 20_001, "longer than 20,000", id="characters"),
        ("age %in% 1:100000000000", "more than 10,000 values"),
        ("pad(age, 1000000000)", "from 1 to 30"),
    ],
)
def test_a_wrong_expression_is_refused_before_the_data_are_seen(expression, message):
    with pytest.raises(sae.OptionError, match=f"step 1: .*{message}"):
        sae.prepare("no such file.csv", [{"derive": {"x": expression}}])


def test_the_longest_sum_that_is_allowed_can_be_computed():
    assert derived("+".join(["age"] * 120), {"age": [2]})[0] == [240]


def test_text_cannot_double_without_end():
    with pytest.raises(sae.DataError, match="over 1,000 characters"):
        prepared({"x": ["ab"]}, *[{"derive": {"x": "paste(x, x)"}}] * 60)


def test_long_codes_are_compared_exactly():
    ids = {"id": [12345678901234567, 12345678901234568]}
    assert derived("id == 12345678901234567", ids)[0] == [1, 0]
    assert derived("ifelse(id > 0, id, NA)", ids)[0] == ids["id"]


def test_a_number_stored_in_32_bits_equals_its_numeral():
    assert derived("x == 99.9", {"x": np.array([99.9, 1], dtype=np.float32)})[0] == [1, 0]


@pytest.mark.parametrize("as_read", ["codes", "labels"])
def test_a_labelled_column_answers_to_its_labels_and_its_codes(as_read):
    labels = {1: "head", 2: "other", 3: "other"} if as_read == "codes" else {1: "head", 2: "other"}
    column = [1, 2, 3] if as_read == "codes" else pd.Categorical(["head", "other", "other"])
    table = with_labels({"relation": column}, relation=labels)
    assert derived("relation == 'other'", table)[0] == [0, 1, 1]
    assert derived("relation == 1", table)[0] == [1, 0, 0]
    assert derived("ifelse(relation == 1, 'chief', relation)", table)[0] == [
        "chief",
        "other",
        "other",
    ]


def test_a_labelled_code_among_amounts_is_warned_of():
    table = with_labels({"earned": [10, 20, 99999]}, earned={99999: "not reported"})
    assert (
        "99999 ('not reported'), which counts as an amount" in derived("earned * 12", table)[1][0]
    )
    assert derived("ifelse(earned == 99999, NA, earned * 12)", table) == ([120, 240, None], [])


def test_numerals_stored_as_labels_are_the_amounts():
    table = with_labels({"rooms": [1, 2]}, rooms={1: "10", 2: "3"})
    assert derived("rooms + 0", table)[0] == [10, 3]


def test_a_recode_step_takes_a_table():
    step = {
        "recode": {
            "area": {"1": "urban", 2: "rural", "-9": None},
            "x": {"it's": -1.5, ".default": 0},
        }
    }
    table, warnings = prepared({"area": [2, 1, -9], "x": ["it's", "b", "c"]}, step)
    assert values(table.area) == ["rural", "urban", None]
    assert values(table.x) == [-1.5, 0, 0]
    assert not warnings


# An expression as its text, and as a function of one row under R's rules, where None is NA.
def _lifted(function):
    def apply(*operands):
        if None in operands:
            return None
        try:
            return float(function(*operands))
        except ZeroDivisionError:
            return None

    return apply


def _and(a, b):
    return 0 if 0 in (a, b) else None if None in (a, b) else 1


def _or(a, b):
    return 1 if 1 in (a, b) else None if None in (a, b) else 0


def _form(pattern, function, *parts):
    return st.tuples(*parts).map(
        lambda own: (
            pattern.format(*(text for text, _ in own)),
            lambda row: function(*(value(row) for _, value in own)),
        )
    )


def _numbers(depth):
    leaves = st.sampled_from(
        [(name, operator.itemgetter(name)) for name in "xy"]
        + [(str(k), lambda _, k=k: k) for k in (0, 2, 5)]
    )
    if not depth:
        return leaves
    inner = _numbers(depth - 1)
    signs = {
        "+": operator.add,
        "-": operator.sub,
        "*": operator.mul,
        "/": operator.truediv,
        "%%": operator.mod,
    }
    return st.one_of(
        leaves,
        *(_form(f"({{}} {sign} {{}})", _lifted(f), inner, inner) for sign, f in signs.items()),
        _form("coalesce({}, {})", lambda a, b: b if a is None else a, inner, inner),
        _form(
            "ifelse({}, {}, {})",
            lambda c, a, b: None if c is None else a if c else b,
            _conditions(inner),
            inner,
            inner,
        ),
    )


def _conditions(numbers):
    simple = st.one_of(
        _form("({} < {})", _lifted(operator.lt), numbers, numbers),
        _form("({} == {})", _lifted(operator.eq), numbers, numbers),
        _form("({} %in% c(0, 2))", lambda a: a in (0, 2), numbers),
        _form("is.na({})", lambda a: a is None, numbers),
    )
    return st.one_of(
        simple,
        _form("(!{})", _lifted(operator.not_), simple),
        _form("({} & {})", _and, simple, simple),
        _form("({} | {})", _or, simple, simple),
    )


@given(_numbers(3), st.booleans())
def test_columns_give_what_r_s_rules_give_row_by_row(expression, as_text):
    text, value = expression
    rows = [{"x": x, "y": y} for x in (-3, 0, 2, None) for y in (0, 0.5, 2, None)]
    table = pd.DataFrame(rows)
    if as_text:
        table["x"] = [None if row["x"] is None else f"{row['x']:03d}" for row in rows]
    found, _ = derived(f"as.numeric({text})", table)
    assert found == [value(row) for row in rows]


def test_a_short_fuzzer_run_finds_only_refusals():
    accepted = fuzz.run(seed=1, cases=400)
    assert accepted > 40


def test_recode_s_warning_names_categories_but_no_amounts():
    _, (warning,) = derived("recode(x, 99999 = NA)", {"x": [1234.5, 99999, 7770, 3]})
    assert "3 rows (1, 3, 4), with '3'. Those stay" in warning


@pytest.mark.parametrize(
    ("decimal", "expected"),
    [(",", [1.5, None, 1200, 1200.5, None]), (".", [None, None, 1.2, None, None])],
)
def test_as_numeric_reads_text_by_a_given_decimal_mark(decimal, expected):
    texts = {"x": ["1,5", "n.d.", "1.200", "1.200,5", None]}
    assert derived(f"as.numeric(x, decimal = '{decimal}')", texts)[0] == expected
    assert derived(f"as.numeric(x, decimal = '{decimal}')", {"x": ["n.d."]})[0] == [None]


@pytest.mark.parametrize("expression", ["as.numeric(x)", "ifelse(x == 'n.d.', NA, x * 1)"])
def test_text_is_not_silently_read_by_the_wrong_decimal_mark(expression):
    found, warnings = derived(expression, {"x": ["950", "n.d.", "1.200"]})
    assert found == [950, None, 1.2]
    assert any("one and a fraction, in 1 row (3)" in warning for warning in warnings)
    with pytest.raises(sae.DataError, match=r"1 row \(3\). Say which mark"):
        derived(expression, {"x": ["950", "n.d.", "1,5"]})


@pytest.mark.parametrize("kind", [int, str])
@pytest.mark.parametrize(
    "step",
    [
        {"derive": {"member": "id %% 100"}},
        {"derive": {"id": "as.numeric(id)"}},
        {"derive": {"key": "paste(short * 1000 + 1, 'a')"}},
        {"collapse": "short", "columns": {"id": "max(id)"}},
    ],
)
def test_a_long_code_does_not_silently_lose_its_last_digits(step, kind):
    codes = {"id": [kind(2021000000000000001)], "short": [202100000000001]}
    with pytest.raises(sae.DataError, match=r"too many digits for a number in 1 row \(1\)"):
        prepared(codes, step)
    assert derived("substr(id, 18, 19)", codes)[0] == ["01"]


def test_substr_warns_of_codes_that_have_lost_their_leading_zeros():
    codes = {"code": [10101, 150101, None]}
    assert "5 to 6 digits" in derived("substr(code, 1, 2)", codes)[1][0]
    assert derived("substr(pad(code, 6), 1, 2)", codes) == (["01", "15", None], [])


def test_a_number_of_32_bits_is_at_the_limit_that_it_was_typed_as():
    stored = {"x": np.array([0.1, 2.3], dtype=np.float32)}
    assert derived("x <= 0.1", stored)[0] == derived("2.3 > x", stored)[0] == [1, 0]
    assert derived("cut(x, c(0, 0.1, 5), labels = FALSE)", stored)[0] == [1, 2]

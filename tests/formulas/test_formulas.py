"""Formulas as R reads them."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sae_core as sae
from sae_core.formulas.model_matrix import learn_design
from sae_core.formulas.terms import parse_formula
from tests.examples import ebp

TABLE = pd.DataFrame(
    {"x": [1.0, 2, 4, 8, 9, 12], "hh.size": [3, 1, 2, 1, 3, 2], "g": list("ababcc")}
)


def design(formula, table=TABLE):
    return learn_design(parse_formula(formula), table)


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("~ x*g", "(Intercept) x gb gc x:gb x:gc"),
        ("~ x:g", "(Intercept) x:ga x:gb x:gc"),
        ("~ g + x - 1", "ga gb gc x"),
        ("~ 0 + x", "x"),
        ("~ g/x", "(Intercept) gb gc ga:x gb:x gc:x"),
        ("~ (x + `hh.size`)^2 - x", "(Intercept) hh.size x:hh.size"),
        (
            "~ factor(hh.size) + poly(x,2)",
            "(Intercept) factor(hh.size)2 factor(hh.size)3 poly(x,2)1 poly(x,2)2",
        ),
    ],
)
def test_columns_are_rs(formula, columns):
    assert design(formula).columns == tuple(columns.split())


def test_arithmetic_follows_r():
    matrix = design("~ log(x) + I(-x^2/2 + 1) + I(g == 'a'):x + I(x > 3) - 1").matrix(TABLE)
    x = TABLE.x
    np.testing.assert_allclose(matrix.T, [np.log(x), 1 - x**2 / 2, x > 3, (TABLE.g == "a") * x])


@pytest.mark.parametrize(
    "term", ["scale(x)", "poly(x, 2)", "bs(x, df = 4)", "ns(x, df = 3)", "I(x - mean(x))", "g"]
)
def test_what_is_learnt_from_the_survey_stays(term):
    learnt = design(f"~ {term}")
    np.testing.assert_allclose(learnt.matrix(TABLE[4:]), learnt.matrix(TABLE)[4:], atol=1e-12)


def test_natural_spline_is_straight_beyond_its_knots():
    beyond = design("~ ns(x, df = 3)").matrix(pd.DataFrame({"x": [12.0, 14, 16]}))
    np.testing.assert_allclose(np.diff(beyond, 2, axis=0), 0, atol=1e-12)


@pytest.mark.parametrize(
    "formula",
    [
        "~ __import__('os')",
        "~ I(x.__class__())",
        "~ eval('1')",
        "~ I([x for x in x])",
        "~ x^2",
        "~ log(x - 1)",
        "~ .",
    ],
)
def test_formula_runs_no_code_and_hides_no_slip(formula):
    with pytest.raises(sae.SaeError):
        design(formula)


PIECES = [
    *"~+-*/:^(),=<>!&|`'\" 012.",
    "x",
    "g",
    "I(",
    "log(",
    "poly(",
    "ns(",
    "bs(",
    "factor(",
    "c(",
    "df=",
    "==",
]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_formula_gives_a_matrix_or_a_refusal(text):
    with contextlib.suppress(sae.SaeError):
        assert np.isfinite(design(f"~ {text}").matrix(TABLE)).all()


def test_one_slip_does_not_make_a_number_a_category(survey, census):
    survey["head_age"] = survey.head_age.astype(str).mask(survey.index == 4, "4O")
    with pytest.raises(
        sae.DataError, match=r"'head_age' holds numbers, but has text in 1 row \(5\)"
    ):
        ebp(survey, census)

"""Formulas as R reads them, and the one rule for labels."""

import contextlib
import unicodedata

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sae_core as sae
from sae_core.data.labels import Labels
from sae_core.formulas.model_matrix import learn_design
from sae_core.formulas.terms import parse_formula
from tests.examples import assert_same, ebp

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


def test_one_slip_does_not_make_a_number_a_category(survey, census):
    survey["head_age"] = survey.head_age.astype(str).mask(survey.index == 4, "4O")
    with pytest.raises(
        sae.DataError, match=r"'head_age' holds numbers, but has text in 1 row \(5\)"
    ):
        ebp(survey, census)

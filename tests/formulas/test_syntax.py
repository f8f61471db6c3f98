"""The parser and the algebra of terms, without data."""

import pytest

from sae_core.errors import OptionError
from sae_core.formulas.syntax import area_mean_parts, parse
from sae_core.formulas.terms import parse_formula


@pytest.mark.parametrize(
    ("text", "bracketed"),
    [
        ("a + b * c", "+(a,*(b,c))"),
        ("a - b - c", "-(-(a,b),c)"),
        ("a ^ b ** c", "^(a,^(b,c))"),
        ("-a ^ b", "-(^(a,b))"),
        ("a * b : c", "*(a,:(b,c))"),
        ("!a > b & c | d", "|(&(!(>(a,b)),c),d)"),
    ],
)
def test_operators_bind_as_in_r(text, bracketed):
    assert parse(text).identity.replace("name:", "") == bracketed


def test_spaces_and_backticks_do_not_change_a_factor():
    assert parse("log( `x`, base = 2 )").identity == parse("log(x,base=2)").identity


def test_refusal_quotes_the_rest_of_the_formula():
    with pytest.raises(OptionError, match=r"from '\* b'"):
        parse("y ~ a + * b")


def test_area_mean_is_a_variable():
    (name,) = parse_formula("y ~ area_mean(x,village)").variables
    assert area_mean_parts(name) == ["x", "village"]


@pytest.mark.parametrize(
    ("text", "expanded"),
    [
        ("~ (a + b)/c", "~ a + b + a:b:c"),
        ("~ (a + b + c)^2 - b:a", "~ a + b + c + a:c + b:c"),
        ("~ a:b + a - 0", "~ a + a:b"),
        ("y ~ -1 + a", "y ~ a - 1"),
    ],
)
def test_terms_expand_as_in_r(text, expanded):
    assert str(parse_formula(text)) == expanded

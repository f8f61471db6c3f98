"""The search for terms, under criteria whose best formula is known."""

from sae_core.errors import DataError
from sae_core.formulas.stepwise import stepwise
from sae_core.formulas.terms import parse_formula


def search(start, upper, direction, gains):
    def criterion(formula):
        if "collinear" in formula.variables:
            raise DataError("collinear")
        return -sum(gains.get(str(term), -1) for term in formula.terms)

    lower = parse_formula("~ 1")
    return stepwise(parse_formula(start), lower, parse_formula(upper), direction, criterion)


def test_each_step_takes_the_largest_gain():
    _, path = search("~ c", "~ a + b + c + collinear", "both", {"a": 2, "b": 3})
    assert path.move.tolist() == ["start", "+ b", "+ a", "- c"]
    assert path.criterion.tolist() == [1, -2, -4, -5]


def test_an_interaction_keeps_and_needs_its_parts():
    assert str(search("~ a*b", "~ a*b", "backward", {"a:b": 5})[0]) == "~ a + b + a:b"
    assert str(search("~ 1", "~ a*b", "forward", {"a:b": 5})[0]) == "~ 1"


def test_a_formula_without_an_intercept_keeps_one_term():
    assert len(search("~ a + b - 1", "~ a + b", "backward", {})[0].terms) == 1

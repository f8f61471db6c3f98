"""Which columns stay or go together, and the order in which they go."""

import numpy as np
import pandas as pd

from sae_core.diagnostics.candidates import Candidates
from sae_core.diagnostics.term_groups import term_groups, variables_behind_products
from sae_core.formulas.model_matrix import learn_design
from sae_core.formulas.terms import parse_formula

rng = np.random.default_rng(1)
TABLE = pd.DataFrame(rng.uniform(20, 70, (90, 2)), columns=["age", "size"]).assign(
    region=list("abc") * 30, town=[0.0, 1.0] * 45
)


def candidates_of(terms, **options):
    design = learn_design(parse_formula(f"y ~ {terms}"), TABLE)
    x = pd.DataFrame(design.matrix(TABLE), columns=design.columns).iloc[:, 1:]
    return Candidates(term_groups(design, x, **options), x, np.ones(len(x)))


def test_ready_made_products_are_traced_to_their_variables():
    x = TABLE[["age", "size", "town"]].assign(
        square=TABLE.age**2 / 100, both=lambda x: -x.square * x["size"], near=TABLE.age**2.1
    )
    assert variables_behind_products(x) == {"square": {"age"}, "both": {"age", "size"}}


def test_dummies_stand_alone_unless_their_category_is_needed_whole():
    def widths(terms, **options):
        return [len(group.columns) for group in candidates_of(terms, **options).groups]

    assert widths("region") == [1, 1]
    assert widths("region", whole_categories=True) == [2]
    assert widths("region * age") == [2, 1, 2]


def test_a_part_takes_its_interaction_along_and_an_interaction_keeps_its_parts():
    left = candidates_of("age * size + town")
    left.keep_only("lasso", ["age:size"], "shrunk")
    left.remove("comparability", left.groups[0], "differs")
    assert left.columns == ["size"]
    assert left.log.values.tolist() == [
        ["lasso", "town", "shrunk"],
        ["comparability", "age", "differs"],
        ["comparability", "age:size", "it needs age"],
    ]


def test_powers_and_products_of_uncentred_variables_are_not_collinear():
    left = candidates_of("age * size + I(age^2)")
    left.remove_collinear(vif_limit=1.5)
    assert left.log.empty


def test_a_group_is_tested_as_a_whole():
    left = candidates_of("age + I(age^2) + size")
    # Each has a p-value of 0.06, and the first two together one of exp(-1.9²), or 0.03.
    left.remove_insignificant(lambda x: (np.full(x.shape[1], 1.9), np.eye(x.shape[1])), 0.05)
    assert left.log.values.tolist() == [["backward", "size", "p = 0.057"]]

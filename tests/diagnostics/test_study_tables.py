"""A validation reads its census and survey as a run would."""

import pandas as pd

from sae_core.diagnostics.study_tables import census_table, with_area_means
from sae_core.formulas.terms import parse_formula

FORMULA = parse_formula("income ~ area_mean(rooms)")
CELLS = pd.DataFrame({"area": ["a", "a", "b"], "rooms": [1, 5, 4], "n": [3, 1, 2]})


def test_cells_are_listed_as_households_whose_means_reach_the_survey_by_label():
    census = census_table(CELLS, "area", FORMULA, counts="n", persons=None, na_rm=False)
    (name,) = FORMULA.variables
    assert list(with_area_means(census, FORMULA, census)[name]) == [2, 2, 2, 2, 4, 4]
    survey = census.iloc[[5, 0]].drop(columns="rooms")
    assert list(with_area_means(survey, FORMULA, census)[name]) == [4, 2]

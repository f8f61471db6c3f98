"""The variance of a total of scores, and the draws of a bootstrap, on a small design."""

import numpy as np
import pandas as pd
import pytest

from sae_core.data.survey_design import SurveyDesign
from sae_core.design_based.resampling import times_drawn
from sae_core.design_based.sampling import SampleDesign

# PSU totals are 3, 4 and 8 in the stratum a; 1 and 5 in b; and 9 in c.
TABLE = pd.DataFrame(
    {"stratum": list("aaaabbc"), "psu": [1, 1, 2, 3, 1, 2, 1], "score": [1.0, 2, 4, 8, 1, 5, 9]}
)
OF_A = 3 * np.var([3, 4, 8], ddof=1)
OF_B = 2 * np.var([1, 5], ddof=1)


def design_of(lonely_psu="remove", fpc=None):
    columns = SurveyDesign.of(strata="stratum", psu="psu", lonely_psu=lonely_psu, fpc=fpc)
    return SampleDesign.of(TABLE, columns, inside=np.ones(len(TABLE), dtype=bool))


def totals(design, groups=(0,) * 7, scores=TABLE.score):
    return design.totals(np.array(scores), np.array(groups), max(groups) + 1, slice(None))


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("remove", OF_A + OF_B),
        ("certainty", OF_A + OF_B),
        ("average", (OF_A + OF_B) * 3 / 2),
        ("adjust", OF_A + OF_B + (9 - 30 / 6) ** 2),
    ],
)
def test_each_rule_for_a_lone_psu(rule, expected):
    design = design_of(rule)
    assert design.variance(totals(design)).item() == pytest.approx(expected)


@pytest.mark.parametrize("fpc", [{"a": 6, "b": 8, "c": 1}, {"a": 0.5, "b": 0.25, "c": 1}])
def test_fpc_is_a_number_of_psus_or_a_fraction(fpc):
    design = design_of("fail", fpc)
    assert design.variance(totals(design)).item() == pytest.approx(0.5 * OF_A + 0.75 * OF_B)


def test_psus_without_rows_of_a_group_count_as_zero():
    design = design_of()
    variances = design.variance(totals(design, groups=[0, 0, 0, 1, 1, 1, 1]))
    assert variances[0] == pytest.approx(3 * np.var([3, 4, 0], ddof=1))


def test_a_psu_whose_scores_cancel_keeps_its_degree_of_freedom():
    design = design_of()
    assert design.freedom(totals(design, scores=[1.0, -1, 4, 8, 1, 5, 9])).item() == 6 - 3


def test_a_replicate_draws_one_psu_fewer_than_each_stratum_has():
    design = design_of()
    times = times_drawn(design, np.random.default_rng(1))
    assert np.bincount(design.stratum_of_psu, times).tolist() == [2, 1, 1]

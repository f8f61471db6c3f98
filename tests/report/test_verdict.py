"""The three answers that open the page, for models that are right and for some that are not."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.report.publication import Publication
from sae_core.report.settings import Settings
from sae_core.report.verdict import SIGNS_OF_DISAGREEMENT, SIGNS_OF_FAULTS, verdict_of
from tools.templates import all_templates

COUNTRY = sae.synthetic_country(sizes=[300] * 40)
SURVEY, CENSUS = COUNTRY.tables()
OPTIONS = {"threshold": COUNTRY.threshold, "indicators": ["Head_Count", "Mean"]}
DIRECT = sae.direct("income", SURVEY, "district", "weight", var=True, var_type="taylor", **OPTIONS)


def ebp(survey=SURVEY, census=CENSUS, **options):
    return sae.ebp(COUNTRY.formula, census, "district", survey, "district", **OPTIONS | options)


def verdict(result, direct=(DIRECT,), **settings):
    return verdict_of(Publication.of(result, direct, Settings(**settings)))


def test_each_sign_is_in_a_sentence_that_a_run_can_say():
    sentences = "\n".join(template.english[-1] for template in all_templates() if template.context)
    signs = [*SIGNS_OF_DISAGREEMENT, *(sign for own in SIGNS_OF_FAULTS.values() for sign in own)]
    assert [sign for sign in signs if sign not in sentences] == []


def test_a_right_model_agrees_and_fits_and_its_areas_are_counted():
    result = ebp(mse=True, B=20)
    agreement, fit, publishable = verdict(result, width_cutoffs=(10, 15), min_households=1)
    survey_rate = np.average(SURVEY.income < COUNTRY.threshold, weights=SURVEY.weight)
    assert (agreement.short, fit.short) == ("Yes", "No fault found")
    assert f"{survey_rate:.1%} by the survey" in agreement.reason
    lower, upper = (limits.Head_Count for limits in result.intervals())
    usable = (upper - lower <= 0.15).sum()
    assert 0 < usable < 40
    assert publishable.short == f"{usable} of 40"
    assert f"{40 - usable} unreliable" in publishable.reason


def test_a_covariate_in_another_unit_makes_the_model_disagree():
    agreement, _, publishable = verdict(ebp(census=CENSUS.assign(assets=CENSUS.assets + 2)))
    assert (agreement.short, agreement.tone) == ("No", "bad")
    # Without an MSE nothing says that an area is fit to publish.
    assert publishable.short == "Not known"


def test_skewed_errors_put_the_fit_in_doubt():
    fit = verdict(ebp(transformation="no"))[1]
    assert fit.short == "In doubt"
    assert "not normal" in fit.reason


@pytest.mark.parametrize(("shift", "answer"), [(0, "Yes"), (0.1, "No")])
def test_a_model_without_a_test_of_its_own_is_held_against_the_direct_estimates(shift, answer):
    truth = CENSUS[["district"]].drop_duplicates().set_index("district")
    true_rates = COUNTRY.truth().loc[truth.index, "Head_Count"]
    level = replace(DIRECT.levels[0], estimates=pd.DataFrame({"Head_Count": true_rates + shift}))
    level = replace(level, mse=None, n_sample=None, stand_in_mse=None, is_noise=None)
    agreement, fit, _ = verdict(sae.Result("guess", (level,), threshold=COUNTRY.threshold))
    assert (agreement.short, fit.short) == (answer, "Not tested")


def test_direct_estimates_have_no_model_to_judge():
    assert [answer.short for answer in verdict(DIRECT, ())[:2]] == ["No model"] * 2

"""Each person is counted once, however the survey's file is laid out."""

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from tests.examples import LINE, warned


def ways_to_count_persons(survey):
    """Each is a table, its weights, and the column that has the name of `pop_weights`."""
    noise = np.random.default_rng(1).lognormal(0, 0.2, len(survey))
    survey = survey.assign(weight=20 * survey.weight * noise)
    survey = survey.assign(of_persons=survey.weight * survey.hh_size)
    survey = survey.assign(copy=survey.of_persons, normalised=survey.of_persons / 300)
    return survey, {
        "household weights": (survey, "weight", "hh_size"),
        "person weights": (survey, "of_persons", "hh_size"),
        "normalised person weights": (survey, "normalised", "hh_size"),
        "the weight itself": (survey, "of_persons", "of_persons"),
        "a copy of the weight": (survey, "of_persons", "copy"),
        "the weight in another scale": (survey, "of_persons", "normalised"),
        "another weight": (survey.assign(base=survey.of_persons / noise**2), "of_persons", "base"),
        "a person weight beside the household's": (survey, "weight", "of_persons"),
        "a weight that was not named": (survey, None, "of_persons"),
        "a row per person": (survey.loc[survey.index.repeat(survey.hh_size)], "weight", "hh_size"),
    }


def test_each_person_counts_once_however_the_file_is_laid_out(survey):
    survey, ways = ways_to_count_persons(survey)
    right = np.average(survey.income < LINE, weights=survey.of_persons)
    for name, (table, weights, persons) in ways.items():
        result = sae.direct(
            "income", table, "district", weights, threshold=LINE, pop_weights=persons
        )
        found = np.average(result.estimates.Head_Count, weights=result.weight_sums)
        assert found == pytest.approx(right), name


@pytest.mark.parametrize("case", ["yes or no", "missing incomes", "adults only"])
def test_rows_of_persons_are_known_without_whole_households_of_incomes(survey, case):
    persons = survey.loc[survey.index.repeat(survey.hh_size)].assign(all=1)
    absent = np.random.default_rng(1).random(len(persons)) < 0.3
    persons = {
        "yes or no": persons.assign(income=persons.income < LINE),
        "missing incomes": persons.assign(income=persons.income.mask(absent)),
        "adults only": persons[~absent],
    }[case]
    options = {"indicators": ["Mean"], "na_rm": True, "psu": "village", "var": True, "B": 2}
    ours, right = (
        sae.direct("income", persons, "all", "weight", pop_weights=x, **options)
        for x in ("hh_size", None)
    )
    pd.testing.assert_frame_equal(ours.estimates, right.estimates)


@pytest.mark.parametrize("case", ["rounded incomes", "adult equivalents"])
def test_households_are_not_taken_for_anything_else(survey, case):
    if case == "rounded incomes":
        survey["income"] = (survey.income * survey.hh_size).round(-4) / survey.hh_size
    else:
        survey["hh_size"] = 0.45 * survey.hh_size
    result = sae.direct("income", survey, "region", "weight", pop_weights="hh_size")
    assert result.weight_sums.sum() == pytest.approx(survey.weight @ survey.hh_size)


def test_weights_of_one_and_a_half_are_not_taken_for_part_of_the_size(survey):
    survey = survey.assign(weight=np.where(survey.urban, 1, 0.5), all=1)
    result = sae.direct("income", survey, "all", "weight", pop_weights="hh_size")
    right = np.average(survey.income, weights=survey.weight * survey.hh_size)
    assert result.estimates.Mean.item() == pytest.approx(right)


def test_uncalibrated_person_weights_are_told_by_their_ties(survey):
    survey = survey.assign(weight=survey.weight * survey.hh_size)
    counted, plain = (
        sae.direct("income", survey, "region", "weight", pop_weights=x) for x in ("hh_size", None)
    )
    pd.testing.assert_frame_equal(counted.estimates, plain.estimates)
    assert warned(counted, "already rise in step with 'hh_size'")

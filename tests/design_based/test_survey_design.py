"""The design reaches every direct variance, and each person is counted once."""

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from tests.examples import LINE, warned

DESIGN = {"strata": "region", "psu": "village"}


def variance_of_total(survey, scores):
    """The textbook's, over all sampled PSUs."""
    totals = scores.fillna(0).groupby([survey.region, survey.village]).sum().groupby("region")
    return (totals.var() * totals.size()).sum()


@pytest.fixture
def skipped(survey):
    """Half the villages were not asked for their income."""
    return survey.assign(
        income=survey.income.where(pd.factorize(survey.village)[0] % 2 == 0), all=1
    )


def test_psus_whose_rows_are_dropped_stay_in_the_design(skipped):
    options = {"var": True, "na_rm": True, "indicators": ["Mean", "Total"]} | DESIGN
    taylor = sae.direct("income", skipped, "all", "weight", var_type="taylor", **options)
    answered = skipped.weight.where(skipped.income.notna())
    scores = answered * (skipped.income - taylor.estimates.Mean.item()) / answered.sum()
    of_total = variance_of_total(skipped, answered * skipped.income)
    assert taylor.mse.Mean.item() == pytest.approx(variance_of_total(skipped, scores))
    assert taylor.mse.Total.item() == pytest.approx(of_total)
    resampled = sae.direct("income", skipped, "all", "weight", B=1000, **options)
    assert resampled.mse.Total.item() == pytest.approx(of_total, rel=0.15)


def test_a_dropped_stratum_of_one_psu_is_not_refused(survey):
    survey.loc[0, ["region", "income"]] = "lone", np.nan
    options = {"var": True, "var_type": "taylor", "indicators": ["Mean"]} | DESIGN
    ours = sae.direct("income", survey, "district", na_rm=True, **options)
    pd.testing.assert_frame_equal(
        ours.mse, sae.direct("income", survey[1:], "district", **options).mse
    )


def test_horvitz_thompson_uses_strata_and_psus(survey, census):
    sizes = census.district.value_counts()
    result = sae.horvitz_thompson("income", "district", survey, "weight", sizes, **DESIGN)
    scores = (survey.weight * survey.income).where(survey.district == "D001")
    assert result.mse.Mean["D001"] == pytest.approx(
        variance_of_total(survey, scores) / sizes["D001"] ** 2
    )


@pytest.mark.parametrize("var_type", ["hajek", "ht"])
def test_a_variance_that_cannot_use_the_design_says_so(survey, var_type):
    result = sae.direct(
        "income", survey, "district", "weight", var=True, var_type=var_type, **DESIGN
    )
    assert warned(result, "cannot use strata or PSUs")


def test_the_bootstrap_says_that_it_cannot_adjust_for_a_lonely_psu(survey):
    survey = survey[(survey.region != "R5") | (survey.village == "D041-05")]
    result = sae.direct("income", survey, "district", var=True, lonely_psu="adjust", **DESIGN)
    assert warned(result, r"no variance from 1 stratum with one PSU \('R5'\)")


@pytest.mark.parametrize("scale", [1 / 200, 1, 1e6])
def test_weights_that_miss_a_known_size_are_warned_of(survey, census, scale):
    census = census[census.district.isin(survey.district)]
    sizes = census.district.value_counts()
    weights = survey.district.map(sizes / survey.district.value_counts())
    survey = survey.assign(weight=scale * weights)
    tables = "income", survey, "district", census, "district"
    direct = sae.direct("income", survey, "district", "weight")
    results = [
        sae.horvitz_thompson("income", "district", survey, "weight", sizes),
        sae.synthetic(*tables, weights="weight", denominator="known"),
        sae.composite(direct, sae.synthetic(*tables, weights="weight")),
    ]
    assert [warned(x, "times what it needs") for x in results] == [scale != 1] * 3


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


def test_weights_that_add_up_overall_but_not_by_area_are_warned_of():
    survey = pd.DataFrame(
        {"area": np.repeat(["a", "b"], 10), "y": 1.0, "w": np.repeat([2, 18], 10)}
    )
    result = sae.horvitz_thompson("y", "area", survey, "w", {"a": 100, "b": 100})
    assert warned(result, "more or less than the population in 'a', 'b'")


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


def test_a_calibration_table_goes_by_its_index(survey):
    options = {"var": True, "boot_type": "calibrate", "B": 5, "indicators": ["Mean"]}
    given = survey[["hh_size", "urban"]]
    ours, theirs = (
        sae.direct("income", survey, "region", "weight", x_calib=x, **options).mse
        for x in (given.sort_values("hh_size"), given)
    )
    pd.testing.assert_frame_equal(ours, theirs)

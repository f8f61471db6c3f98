"""The design reaches every direct variance."""

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from tests.examples import warned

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

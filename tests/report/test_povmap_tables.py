"""povmap's tables against plain pandas."""

import numpy as np
import pytest
from scipy import stats

import sae_core as sae
from tests.examples import LINE, ebp


@pytest.fixture
def result(survey, census):
    return ebp(
        survey,
        census,
        weights="weight",
        pop_weights="hh_size",
        transformation="log",
        mse=True,
        B=5,
        L=2,
    )


def test_descriptives(result, survey, census):
    tables = sae.ebp_reportdescriptives(result, census, "region")
    persons = census.groupby("district").hh_size.sum()
    own = survey.district[survey.region == "R2"].unique()
    assert tables["cv"].ebp_cv["R2"] == pytest.approx(
        np.average(result.cv.Head_Count[own], weights=persons[own])
    )
    assert tables["counts"].to_numpy().tolist() == [[10096, 1251], [6, 6], [60, 46]]
    rates = (
        np.average(result.estimates.Head_Count, weights=persons),
        np.average(survey.income < LINE, weights=survey.weight * survey.hh_size),
    )
    assert list(tables["poverty"].loc["rate"]) == pytest.approx(rates)


def test_means_have_a_row_per_level(survey, census):
    table = sae.ebp_test_means(["assets", "education"], survey, census)
    assert len(table) == 5
    assert table.census_mean["educationnone"] == pytest.approx((census.education == "none").mean())
    score = abs(census.assets.mean() - survey.assets.mean()) / survey.assets.sem()
    assert table.p_value["assets"] == pytest.approx(2 * stats.norm.sf(score))


def test_coefficients_ranking_cvs_and_fit(result, survey, census):
    assert sae.ebp_reportcoef_table(result).loc["(Intercept)"].tolist() == [
        "9.037***",
        "0.053",
        "9.106",
    ]
    poor = result.estimates.Head_Count * census.groupby("district").hh_size.sum()
    assert list(sae.ebp_report_byrank(result, number_to_list=3, head=False).index) == list(
        poor.nsmallest(3).index[::-1]
    )
    cvs = sae.ebp_compute_cv(result, "education", B=20)
    rows = survey.query(f"district == 'D001' and income < {LINE}")
    persons = rows.weight * rows.hh_size
    assert cvs.cv_horvitz_thompson["D001"] == pytest.approx(
        np.sqrt((rows.weight * (rows.weight - 1)) @ rows.hh_size**2) / persons.sum()
    )
    assert cvs.loc["D001"].notna().sum() == 6
    assert sae.ebp_normalityfit(result).value["error_skewness"] == pytest.approx(
        stats.skew(result.std_residuals)
    )
    assert list(sae.estimators(result, "inequality", mse=True)) == [
        "Gini",
        "Gini_MSE",
        "Quintile_Share",
        "Quintile_Share_MSE",
    ]

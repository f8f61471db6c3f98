"""Fits against statsmodels and closed forms, and the inputs that break the R packages."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sae_core as sae
from tests.examples import FORMULA, LINE, assert_same, ebp


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("method", ["REML", "ML"])
def test_fit_matches_statsmodels(survey, census, method):
    ours = ebp(survey, census, transformation="log", nlme_method=method).fit
    logs = survey.assign(income=np.log(survey.income))
    theirs = smf.mixedlm(FORMULA, logs, groups="district").fit(
        reml=method == "REML", method="powell", xtol=1e-9, ftol=1e-12
    )
    assert ours.to_dict()["sigma2_e"] == pytest.approx(theirs.scale, 1e-5)
    assert ours.to_dict()["sigma2_u"] == pytest.approx(theirs.cov_re.iloc[0, 0], 1e-4)
    assert sorted(ours.coefficients) == pytest.approx(sorted(theirs.fe_params), 1e-5)


@pytest.mark.parametrize("weights", [None, "weight"])
def test_domains_of_one_household(survey, census, weights):
    survey = survey[(survey.district != "D001") | ~survey.district.duplicated()]
    census = census[(census.district != "D002") | ~census.district.duplicated()]
    result = ebp(survey, census, weights=weights, transformation="log", mse=True, B=5)
    fit = result.fit.to_dict()
    row = survey[survey.district == "D001"].index[0]
    gamma = fit["sigma2_u"] / (fit["sigma2_u"] + fit["sigma2_e"])
    assert result.random_effect_variances["D001"] == pytest.approx((1 - gamma) * fit["sigma2_u"])
    assert result.random_effects["D001"] == pytest.approx(
        gamma / (1 - gamma) * result.residuals[row]
    )
    assert result.estimates.Gini["D002"] == 0
    assert np.isnan(result.estimates.Quintile_Share["D002"])
    assert np.isfinite(result.mse.drop(columns="Quintile_Share")).all(axis=None)


def test_order_of_rows_and_categories_changes_nothing(survey, census):
    options = {"indicators": ["Mean", "Head_Count"], "transformation": "log"}
    levels = sorted(census.education.unique(), reverse=True)
    turned = census.assign(education=pd.Categorical(census.education, levels)).sample(
        frac=1, random_state=1
    )
    assert_same(
        ebp(survey.sample(frac=1, random_state=2), turned, **options),
        ebp(survey, census, **options),
    )


def test_no_variance_between_domains_gives_least_squares(survey, census):
    flat = survey.assign(
        income=survey.income - survey.groupby("district").income.transform("mean") + 20_000
    )
    result = ebp(flat, census, "income ~ head_age", transformation="no", mse=True, B=5)
    assert result.fit.to_dict()["sigma2_u"] == 0
    assert list(result.coefficients) == pytest.approx(
        list(smf.ols("income ~ head_age", flat).fit().params)
    )
    assert any("estimated as 0" in x for x in result.warnings)
    assert np.isfinite(result.mse).all(axis=None)


def test_lambda_at_an_end_of_its_interval_warns(survey, census):
    result = ebp(survey, census, interval=(0.6, 1))
    assert result.fit.to_dict()["lambda"] == 0.6
    assert any("end of its interval" in x for x in result.warnings)


def test_negative_lambda_is_drawn_and_counted(survey, census):
    result = ebp(survey, census, interval=(-1, -0.9))
    assert (result.predictor["district"] == "monte_carlo").all(axis=None)
    assert any("above the range" in x for x in result.warnings)
    assert any("unstable" in x for x in result.warnings)


@pytest.mark.parametrize("transformation", ["log", "box.cox", "dual", "log.shift", "ordernorm"])
def test_zero_and_negative_incomes(survey, census, transformation):
    survey.loc[:4, "income"] = [0, 0, -50, -400, 0]
    result = ebp(survey, census, transformation=transformation, mse=True, B=3)
    assert np.isfinite(result.mse).all(axis=None)
    assert result.estimates.Median.mean() == pytest.approx(survey.income.median(), 0.1)


@pytest.mark.parametrize("transformation", ["no", "log", "box.cox", "log.shift", "ordernorm"])
@pytest.mark.parametrize("unit", [1e6, 1e-7])
def test_units_change_only_the_units(survey, census, transformation, unit):
    options = {"transformation": transformation, "indicators": ["Mean", "Head_Count", "Median"]}
    scaled = ebp(
        survey.assign(income=survey.income * unit), census, threshold=LINE * unit, **options
    )
    np.testing.assert_allclose(
        scaled.estimates / [unit, 1, unit], ebp(survey, census, **options).estimates, rtol=1e-4
    )


def test_box_cox_finds_the_standard_workloads_own_lambda():
    country = sae.synthetic_country(60_000, domain_size=150)
    result = ebp(*country.tables(), country.formula, indicators=["Mean"])
    assert result.fit.to_dict()["lambda"] == pytest.approx(0.25, abs=0.06)
    assert result.estimates.Mean.corr(country.truth().Mean) > 0.9


def test_names_with_spaces_and_accents(survey, census):
    names = {"hh_size": "taille du ménage", "head_age": "âge", "income": "revenu net"}
    formula = "`revenu net` ~ `taille du ménage` + urban + education + âge + assets"
    assert_same(
        ebp(survey.rename(columns=names), census.rename(columns=names), formula),
        ebp(survey, census),
    )


def test_area_mean_is_the_censuss(survey, census):
    def with_means(table):
        return table.assign(m=table.village.map(census.groupby("village").assets.mean()))

    ours = ebp(survey, census, "income ~ assets + area_mean(assets, village)", transformation="log")
    assert_same(
        ours,
        ebp(with_means(survey), with_means(census), "income ~ assets + m", transformation="log"),
        1e-6,
    )


def test_rows_are_dropped_only_on_request_and_counted(survey, census):
    clean = ebp(survey.drop(index=[3, 7]), census.drop(index=9), weights="weight")
    survey.loc[3, "assets"] = np.nan
    survey.loc[7, "weight"] = 0
    census.loc[9, "education"] = None
    result = ebp(survey, census, weights="weight", na_rm=True)
    assert_same(result, clean)
    assert sum("dropped 1 of" in x or "1 row of weight 0" in x for x in result.warnings) == 3


def test_unmatched_domains_serve_the_fit_or_are_dropped(survey, census):
    lacking = census[census.district != "D001"]
    assert_same(
        ebp(survey, lacking, unmatched_domains="drop"),
        ebp(survey[survey.district != "D001"], lacking),
    )
    whole = ebp(survey, census, mse=True, B=4).tidy().query("domain != 'D001'")
    assert_same(ebp(survey, lacking, unmatched_domains="fit", mse=True, B=4), whole)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 0}, "above 0"),
        ({"transformation": "boxcocks"}, "Did you mean 'box.cox'"),
        ({"transformation": "arcsin"}, "between 0 and 1"),
        ({"transformation": "log.shift", "interval": (-1e6, 1)}, "too low"),
        ({"fixed": "income ~ assets + I(2 * assets)"}, "collinear with 'assets'"),
        ({"fixed": "income ~ asets"}, "Did you mean 'assets'"),
        ({"weights": "assets"}, "negative in"),
        ({"mse": True, "B": 1}, "at least 2"),
        ({"benchmark": ["Gini"]}, "not one of"),
        ({"benchmark": ["Mean"], "weights": "weight", "benchmark_level": "urban"}, "several"),
        ({"link": "district"}, "repeats an identifier"),
        ({"pop_weights": "hh_size", "custom_indicator": {"top": np.ptp}}, "ignore the weights"),
    ],
)
def test_refusal_names_its_cause(survey, census, options, message):
    with pytest.raises(sae.SaeError, match=message):
        ebp(survey, census, **options)


def test_absurd_census_value_is_refused(survey, census):
    census.loc[5, "assets"] = 999_999
    with pytest.raises(sae.DataError, match="another unit"):
        ebp(survey, census)


def test_an_alpha_model_that_depends_on_the_unit_of_income_says_so(survey, census):
    for alpha, depends in (("~ assets:yhat", True), ("~ assets + assets:yhat", False)):
        result = ebp(survey, census, method="henderson3", alpha=alpha, indicators=["Mean"])
        assert any("unit of income" in x for x in result.warnings) == depends

"""Variances from replicate weights, against closed forms and plain loops over the columns."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import hadamard

import sae_core as sae
from sae_core.design_based.area_tables import direct_table
from tests.examples import LINE, warned
from tests.replicates import BOOTSTRAP, BY_VILLAGE, FAY, JK1, with_jackknife, with_replicates

pytestmark = pytest.mark.filterwarnings("ignore::sae_core.SaeWarning")

MEANS = ["Mean", "Head_Count"]
TOTALS = ["Total", "Head_Count_Total"]


def direct(survey, domain="district", **options):
    usual = {"weights": "weight", "threshold": LINE, "var": True, "indicators": MEANS}
    return sae.direct("income", survey, domain, **usual | options)


def taylor(survey, domain="district", **options):
    return direct(survey, domain, var_type="taylor", **BY_VILLAGE, **options)


def test_the_stratified_jackknife_of_a_total_is_its_taylor_variance(survey):
    survey, jackknife = with_jackknife(survey)
    ours = direct(survey, indicators=TOTALS, **jackknife)
    np.testing.assert_allclose(ours.mse, taylor(survey, indicators=TOTALS).mse, rtol=1e-9)
    assert ours.fit.to_dict()["df"] == survey.village.nunique() - survey.region.nunique()


@pytest.mark.parametrize("how", ["na_rm", "where", "persons"])
def test_so_it_is_for_a_subpopulation_and_for_persons(survey, how):
    survey, jackknife = with_jackknife(survey)
    options = {"indicators": TOTALS}
    if how == "na_rm":
        survey["income"] = survey.income.where(survey.hh_size > 5)
        options["na_rm"] = True
    elif how == "where":
        survey = sae.prepare(survey, [{"where": "hh_size > 5"}])
    else:
        options["pop_weights"] = "hh_size"
    ours, theirs = direct(survey, **jackknife, **options), taylor(survey, **options)
    np.testing.assert_allclose(ours.mse, theirs.mse, rtol=1e-9)


def test_scales_go_by_name_or_by_the_columns_order(survey):
    survey, jackknife = with_jackknife(survey)
    pairs = list(zip(survey.filter(like="drop_"), jackknife["replicate_scales"], strict=True))
    by_name = direct(survey, **jackknife | {"replicate_scales": dict(pairs[::-1])})
    pd.testing.assert_frame_equal(by_name.mse, direct(survey, **jackknife).mse)


@settings(max_examples=15)
@given(
    seed=st.integers(0, 999),
    rho=st.sampled_from([None, 0.3, 0.5, 0.9]),
    scale=st.sampled_from([1e-3, 1, 1e6]),
    as_factors=st.booleans(),
    centre=st.sampled_from(["mean", "estimate"]),
)
def test_balanced_half_samples_give_the_squared_differences_of_psu_totals(
    seed, rho, scale, as_factors, centre
):
    """Whatever the rows' order and the weights' scale, and as full weights or as factors."""
    random = np.random.default_rng(seed)
    rows = 120
    stratum, half = random.integers(7, size=rows), random.choice([-1, 1], rows)
    weight = random.uniform(0.8, 1.2, rows)
    weight *= scale / weight.mean()
    table = pd.DataFrame(
        {"district": random.integers(3, size=rows), "income": random.lognormal(size=rows)}
    )
    factors = 1 + (1 - (rho or 0)) * half[:, None] * hadamard(8)[1 + stratum]
    columns = pd.DataFrame(factors if as_factors else factors * weight[:, None]).add_prefix("r")
    result = direct(
        table.assign(weight=weight).join(columns),
        indicators=["Total"],
        replicate_weights="r?",
        replicate_type="Fay" if rho else "BRR",
        rho=rho,
        replicate_centre=centre,
    )
    differences = (half * weight * table.income).groupby([table.district, stratum]).sum()
    np.testing.assert_allclose(result.mse.Total, (differences**2).groupby(level=0).sum(), rtol=1e-9)
    assert not warned(result, "vary|add up")


def half_the_mean(y, weights):
    return np.average(y, weights=weights) / 2


@pytest.mark.parametrize("line", [None, half_the_mean])
def test_every_indicator_and_the_line_are_redone_under_each_column(survey, line):
    survey = with_replicates(survey)
    options = {
        "threshold": line,
        "indicators": ["Head_Count", "Gini", "Median", "Quintile_Share", "GE1"],
        "custom_indicator": {"Half": half_the_mean},
    }
    by_column = [
        direct(survey, "region", weights=name, var=False, **options).estimates
        for name in survey.filter(like="boot_")
    ]
    ours = direct(survey, "region", **BOOTSTRAP, **options)
    np.testing.assert_allclose(ours.mse, np.var(by_column, axis=0, ddof=1), rtol=1e-9)
    assert "found anew in each replicate" in ours.notes[-1]


def test_negative_weights_of_the_acs_count_as_they_are_in_means(survey):
    columns = with_replicates(survey).filter(like="fay_")
    columns.iloc[::40, 3] *= -1
    acs = {"replicate_weights": "fay_*", "replicate_type": "ACS"}
    ours = direct(survey.join(columns), "region", indicators=["Mean", "Median"], **acs)
    sums = columns.groupby(survey.region).sum()
    means = columns.mul(survey.income, axis=0).groupby(survey.region).sum() / sums
    expected = 4 / 16 * (means.sub(ours.estimates.Mean, axis=0) ** 2).sum(axis=1)
    np.testing.assert_allclose(ours.mse.Mean, expected, rtol=1e-9)
    assert warned(ours, "negative replicate weights of .* rows count as 0 for Median")


def test_a_jackknife_warns_of_quantiles_and_of_a_line_that_is_one(survey):
    survey = with_replicates(survey)
    assert warned(direct(survey, indicators=["Median"], **JK1), "fails for quantiles.*'Median'")
    assert warned(direct(survey, threshold=None, **JK1), "fails for quantiles.*'Head_Count'")
    assert not warned(direct(survey, **JK1), "quantiles")
    assert not warned(direct(survey, indicators=["Median"], **FAY), "quantiles")


def test_the_rounding_of_the_weights_is_not_published_as_precision(survey):
    """D047's villages are in one group of the jackknife, so no replicate can move its mean."""
    result = direct(
        with_replicates(survey), indicators=["Mean", "Total"], replicate_centre="estimate", **JK1
    )
    assert 0 < result.mse.Mean["D047"] < 1
    row = result.tidy().set_index(["domain", "indicator"]).loc["D047"]
    assert row.reliability["Mean"] == "unknown"
    assert row.upper["Mean"] - row.lower["Mean"] > 0.1 * row.estimate["Mean"]
    assert row.mse["Total"] > 0
    assert direct_table(result).Var_Mean["D047"] == 0
    assert np.isnan(result.n_eff.Mean["D047"])


@pytest.mark.parametrize("kind", ["JKn", "Fay", "bootstrap"])
def test_pooled_sizes_carry_the_design_effect_without_named_psus(kind):
    """Six PSUs of ten rows, correlated by 0.3, are worth 60 / (1 + 9 * 0.3) independent rows."""
    random = np.random.default_rng(1)
    psu = np.arange(3000) // 10
    stratum, half = psu // 2, psu % 2
    income = 9 + 0.3**0.5 * random.normal(size=300)[psu] + 0.7**0.5 * random.normal(size=3000)
    options = {"Fay": {"rho": 0.5}, "JKn": {"replicate_scales": 0.5}}.get(kind, {})
    if kind == "JKn":
        dropped = np.arange(300)
        factors = np.where(stratum[:, None] == dropped // 2, 2.0 * (psu[:, None] != dropped), 1)
    elif kind == "Fay":
        factors = 1 + (half - 0.5)[:, None] * hadamard(256)[1 + stratum]
    else:
        factors = 2.0 * (random.integers(2, size=(150, 100))[stratum] == half[:, None])
    if kind != "JKn":
        # As calibration does, this leaves no two rows with the same factors.
        factors = factors * random.uniform(0.95, 1.05, factors.shape)
    survey = pd.DataFrame({"district": psu // 6, "income": income, "weight": 20.0})
    result = direct(
        survey.join(pd.DataFrame(factors).add_prefix("r")),
        indicators=["Mean"],
        replicate_weights="r*",
        replicate_type=kind,
        **options,
    )
    assert (result.pooled.psus == 6).all()
    assert result.pooled.is_complex
    # Three standard errors of a variance on 150 degrees of freedom.
    np.testing.assert_allclose(result.pooled.sizes.Mean, 60 / 3.7, rtol=3 * (2 / 150) ** 0.5)
    assert (result.df == 5).all()


def test_the_jackknife_shows_twice_the_variance_of_a_domain_with_two_psus():
    """Two like PSUs of a large stratum: dropping either moves the mean by half their difference."""
    psu = np.arange(400) // 2
    survey = pd.DataFrame({"district": psu // 2, "income": np.arange(400.0) % 7 + 1, "weight": 5})
    factors = pd.DataFrame((psu[:, None] != np.arange(200)) * 200 / 199).add_prefix("r")
    jackknife = direct(survey.join(factors), replicate_weights="r*", replicate_type="JK1")
    # That gives d² / 2 for a difference d, whose expectation is twice the variance of their mean.
    np.testing.assert_allclose(jackknife.pooled.seen, 2 * 199 / 200)


def test_horvitz_thompson_and_the_indirect_estimators_follow_the_replicates(survey, census):
    survey, jackknife = with_jackknife(survey)
    sizes = census.district.value_counts()
    both = ("income", survey, "district", census, "district")
    usual = {"weights": "weight", "threshold": LINE, "indicators": MEANS}
    calls = [
        lambda **x: sae.horvitz_thompson("income", "district", survey, "weight", sizes, **x),
        lambda **x: sae.synthetic(*both, by="urban", **usual, **x),
        lambda **x: sae.broad_area_ratio(*both, "region", **usual, **x),
        lambda **x: sae.reallocate_weights(
            *both[:3], controls="~ hh_size", groups="region", **usual, **x
        ),
    ]
    for call in calls:
        ours = call(**jackknife)
        np.testing.assert_allclose(ours.mse, call(**BY_VILLAGE).mse, rtol=1e-8)
        assert "replicate weights (stratified jackknife)" in ours.notes[-1]


def test_a_model_is_checked_against_the_replicates_and_says_that_its_mse_is_not(survey, census):
    survey, jackknife = with_jackknife(survey)

    def model(**design):
        return sae.eblup_bhf(
            "income ~ assets",
            "district",
            survey,
            pop_data=census,
            design_weights="weight",
            **design,
        )

    ours = model(**jackknife)
    expected = model(**BY_VILLAGE).against_survey.survey_se
    np.testing.assert_allclose(ours.against_survey.survey_se, expected, rtol=1e-9)
    assert any("cannot use the survey's" in x and "replicate weights" in x for x in ours.notes)

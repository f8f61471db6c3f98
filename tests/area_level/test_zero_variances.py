"""Direct variances of 0 never collapse a fit, shift its level or give a zero-width interval."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sae_core as sae
from tests.examples import ROOT, warned
from tests.reference.cases import read_data

SCALES = [
    {},
    {"method": "amrl"},
    {"method": "ml"},
    {"smooth_variances": True},
    {"transformation": "log", "backtransformation": "bc_crude"},
    {"transformation": "log", "backtransformation": "bc_sm", "method": "ml"},
    *(
        {"transformation": scale, "backtransformation": back, "B": 5}
        for scale in ("arcsin", "logit")
        for back in ("naive", "bc")
    ),
]


def clustered(psus, centre, areas=400, households=8, seed=1):
    """Area covariates, their true rates, and a survey whose PSUs differ."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"area": range(areas), "x": rng.normal(size=areas)})
    level = centre + 0.3 * table.x.to_numpy() + rng.normal(0, 0.15, areas)
    area = np.repeat(range(areas), np.resize(psus, areas))
    psu = np.repeat(range(area.size), households)
    latent = (level[area] + rng.normal(0, 0.4, area.size))[psu] + rng.normal(0, 0.84**0.5, psu.size)
    survey = pd.DataFrame({"area": area[psu], "psu": psu, "income": np.exp(-latent)})
    return table, stats.norm.cdf(level), survey


def direct_rates(survey, **options):
    options = {"psu": "psu", "var_type": "taylor", "indicators": ["Head_Count", "Mean"]} | options
    return sae.direct("income", survey, "area", threshold=1, var=True, **options)


def has_width(result, column="FH"):
    rows = result.tidy().query("indicator == @column").dropna(subset="estimate")
    return (rows.upper - rows.lower > 1e-3).all()


@pytest.mark.parametrize("options", SCALES, ids=str)
@pytest.mark.parametrize("route", ["direct", "table"])
def test_rare_shares_keep_the_surveys_level_on_every_scale(route, options):
    table, _, survey = clustered([1, 2, 4], -1.7)
    direct = direct_rates(survey)
    if route == "direct":
        result = sae.fh("Head_Count ~ x", None, table, "area", mse=True, direct=direct, **options)
    else:
        table = table.assign(rate=direct.estimates.Head_Count, v=direct.mse.Head_Count + 1e-34)
        table["n"] = survey.area.value_counts() / 1.4
        sizes = "n" if "smooth_variances" in options or "arcsin" in options.values() else None
        result = sae.fh("rate ~ x", "v", table, "area", eff_smpsize=sizes, mse=True, **options)
    assert result.estimates.FH.mean() == pytest.approx(direct.estimates.Head_Count.mean(), rel=0.1)
    assert not result.out_of_sample.any()
    assert result.estimates.FH.between(0, 1).all()
    assert has_width(result) and has_width(result, "Direct")
    assert warned(result, "variance is 0.*smoothed")


@pytest.mark.parametrize("var_type", ["taylor", "bootstrap"])
def test_smoothed_variances_are_the_true_ones_for_each_number_of_psus(var_type):
    table, truth, survey = clustered([1, 2, 6], -0.5, areas=9000)
    direct = direct_rates(survey, var_type=var_type)
    result = sae.fh("Head_Count ~ x", None, table, "area", mse=True, direct=direct)
    squared_errors = (result.estimates.Direct - truth) ** 2
    ratios = (
        result.mse.Direct.groupby(table.area % 3).mean()
        / squared_errors.groupby(table.area % 3).mean()
    )
    assert list(ratios) == pytest.approx([1, 1, 1], abs=0.08)


@pytest.mark.parametrize("sizes", [None, "n_eff_Head_Count"])
def test_the_arcsins_sample_sizes_include_the_design_effect(sizes):
    table, truth, survey = clustered([5], -0.5, households=20)
    options = {"transformation": "arcsin", "backtransformation": "bc", "eff_smpsize": sizes}
    result = sae.fh(
        "Head_Count ~ x", None, table, "area", mse=True, direct=direct_rates(survey), **options
    )
    lower, upper = result.intervals()
    # An area's own effective size rests on its five PSUs, and so is noisy.
    assert ((truth >= lower.FH) & (truth <= upper.FH)).mean() > (0.85 if sizes else 0.92)


def test_one_psu_in_every_area_still_gives_a_model():
    table, truth, survey = clustered([1], -0.5)
    direct = direct_rates(survey)
    for name, true in (("Head_Count", truth.mean()), ("Mean", survey.income.mean())):
        result = sae.fh(f"{name} ~ x", None, table, "area", mse=True, direct=direct)
        assert result.estimates.FH.mean() == pytest.approx(true, rel=0.1)
        assert has_width(result)


def test_a_direct_share_of_zero_is_published_with_wilsons_limit():
    survey = pd.DataFrame({"area": 1, "income": np.full(20, 2.0)})
    row = direct_rates(survey, psu=None).tidy().set_index("indicator").loc["Head_Count"]
    wilson = stats.binomtest(0, 20).proportion_ci(method="wilson")
    assert (row.mse, row.lower, row.upper) == pytest.approx((0, 0, wilson.high))


def test_a_domain_that_was_surveyed_whole_keeps_its_variance_of_zero():
    table, _, survey = clustered([4], -0.5, areas=40)
    survey["psus"] = np.where(survey.area == 0, 4, 400)
    direct = direct_rates(survey, strata="area", fpc="psus")
    result = sae.fh("Head_Count ~ x", None, table, "area", mse=True, direct=direct)
    assert result.estimates.FH[0] == pytest.approx(direct.estimates.Head_Count[0])
    first = direct.tidy().iloc[0]
    assert first.lower == first.upper


@pytest.mark.parametrize("method", ["reml", "reblup", "spatial", "regression", "me"])
def test_one_zero_among_mean_incomes_leaves_the_other_areas_alone(method):
    areas = read_data("synthetic/data/areas.csv").assign(noise=0.001)
    options = {
        "spatial": {
            "correlation": "spatial",
            "cor_matrix": sae.proximity(read_data("synthetic/data/neighbours.csv")),
        },
        "me": {"method": "me", "error_variances": {"assets": "noise"}},
    }.get(method, {"method": method})

    def fit(table):
        if method == "regression":
            return sae.regression_synthetic(
                "mean ~ assets", table, "district", "var_mean", weighting="variance"
            )
        return sae.fh("mean ~ assets", "var_mean", table, "district", mse=True, **options)

    before, after = fit(areas), fit(areas.assign(var_mean=areas.var_mean.mask(areas.index == 0, 0)))
    assert (after.estimates.iloc[:, -1] / before.estimates.iloc[:, -1] - 1).abs().median() < 0.02
    assert after.mse.iloc[0, -1] > 0.5 * before.mse.iloc[0, -1]
    assert warned(after, r"0 or missing in 1 area \('D001'\)")


def test_a_zero_in_a_panel_is_smoothed():
    years = pd.read_csv(ROOT / "configs" / "data" / "years.csv")
    years.loc[0, "var_mean"] = 0
    matrix = sae.proximity(read_data("synthetic/data/neighbours.csv"))
    result = sae.fh_spacetime(
        "mean ~ assets", "var_mean", years, "district", "year", matrix, mse=True, B=3
    )
    assert result.mse.iloc[0].min() > 0.1 * years.var_mean.median()


def test_the_logit_of_a_lone_share_of_one_has_an_interval():
    areas = read_data("synthetic/data/areas.csv")
    options = {"transformation": "logit", "backtransformation": "bc", "mse": True, "B": 5}
    assert has_width(sae.fh("share_low ~ assets", "var_share_low", areas, "district", **options))


def test_a_level_that_the_variances_pull_down_is_warned_of():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"x": rng.normal(size=600), "n": 30})
    table["rate"] = np.maximum(rng.binomial(30, 0.15, 600), 1) / 30
    table["v"] = table.rate * (1 - table.rate) / 29
    assert warned(sae.fh("rate ~ x", "v", table), "try smooth_variances")
    advised = sae.fh("rate ~ x", "v", table, eff_smpsize="n", smooth_variances=True)
    assert advised.estimates.FH.mean() == pytest.approx(table.rate.mean())


def test_a_rate_in_per_cent_keeps_its_level_and_is_never_negative():
    table, _, survey = clustered([2, 4], -1.9)
    direct = direct_rates(survey)
    table = table.assign(rate=100 * direct.estimates.Head_Count, v=1e4 * direct.mse.Head_Count)
    table.loc[0, ["x", "rate"]] = -6, np.nan
    result = sae.fh("rate ~ x", "v", table, "area", mse=True)
    assert result.estimates.FH.mean() == pytest.approx(table.rate.mean(), rel=0.1)
    assert result.tidy().lower.min() == result.estimates.FH[0] == 0


def test_sizes_that_leave_out_the_design_effect_are_warned_of():
    table, _, survey = clustered([4], -0.5, areas=40)
    options = {"transformation": "arcsin", "backtransformation": "bc", "eff_smpsize": "n"}
    result = sae.fh("Head_Count ~ x", None, table, "area", direct=direct_rates(survey), **options)
    assert warned(result, "leaves out the design effect")


@pytest.mark.parametrize(
    "options",
    [{"limits": "bootstrap"}, {"transformation": "arcsin", "backtransformation": "naive"}],
)
def test_an_estimate_that_stops_at_zero_still_has_an_interval(options):
    table, _, survey = clustered([2, 4], -1.9, areas=100)
    table.loc[0, "x"] = -12
    result = sae.fh(
        "Head_Count ~ x",
        None,
        table,
        "area",
        mse=True,
        direct=direct_rates(survey[survey.area > 0]),
        **options,
    )
    assert result.estimates.FH[0] == 0
    assert has_width(result)


@pytest.mark.parametrize("centre", [-1.9, 1.9])
def test_per_cent_gives_a_hundred_times_the_share(centre):
    table, _, survey = clustered([2, 4], centre)
    direct = direct_rates(survey)
    share, per_cent = (
        sae.fh(
            "rate ~ x",
            "v",
            table.assign(
                rate=unit * direct.estimates.Head_Count, v=unit**2 * direct.mse.Head_Count
            ),
        )
        for unit in (1, 100)
    )
    assert list(per_cent.estimates.FH) == pytest.approx(list(100 * share.estimates.FH))


def test_a_mean_in_a_large_unit_is_not_capped_at_one():
    table = pd.DataFrame({"x": [*range(9), 14], "v": 1e-4})
    table["Mean"] = (0.1 * table.x + np.resize([0.11, 0.1], 10)).where(table.x < 9)
    assert sae.fh("Mean ~ x", "v", table).estimates.FH.iloc[-1] == pytest.approx(1.5, abs=0.02)

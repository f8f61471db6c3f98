"""Properties of every area-level method, and the inputs that break other packages."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sae_core as sae
from sae_core.area_level.combinations import COMBINATIONS
from tests.examples import LINE, assert_same
from tests.reference.cases import read_data
from tests.speed.survey_and_areas import lattice

MODELS = [
    (method, row.correlation, row.transformation, row.backtransformation)
    for row in COMBINATIONS
    for method in row.methods
    if row.transformation == "no" or method == "ml"
]


def fh(areas, fixed="mean ~ urban + assets", **options):
    return sae.fh(fixed, "var_mean", areas, "district", **{"mse": True} | options)


@pytest.mark.parametrize(("method", "correlation", "scale", "back"), MODELS)
@settings(max_examples=3)
@given(seed=st.integers(1, 999), unit=st.sampled_from([1e-10, 1e-3, 1e3]))
def test_order_and_units_change_only_the_units(
    areas, matrix, method, correlation, scale, back, seed, unit
):
    options = {
        "method": method,
        "correlation": correlation,
        "transformation": scale,
        "backtransformation": back,
    }
    options["error_variances"] = {"assets": "noise"} if method == "me" else None
    areas = areas.assign(noise=0.01)
    if scale in ("arcsin", "logit"):
        areas = areas.assign(mean=areas.share_low, var_mean=areas.var_share_low)
        unit = 1
        options |= {"eff_smpsize": "n_eff", "mse": False}
    changed = areas.assign(
        mean=areas["mean"] * unit, var_mean=areas.var_mean * unit**2, urban=areas.urban * 1e9
    )
    matrices = (
        (matrix.sample(frac=1, random_state=seed), matrix) if correlation != "no" else (None, None)
    )
    ours = fh(changed.sample(frac=1, random_state=seed), **options, cor_matrix=matrices[0]).tidy()
    ours = ours.assign(estimate=ours.estimate / unit, mse=ours.mse / unit**2)
    assert_same(ours, fh(areas, **options, cor_matrix=matrices[1]), 1e-5)


@pytest.mark.parametrize("method", ["reml", "ml", "amrl_yl", "ampl_yl", "fh"])
def test_thousands_of_areas_recover_the_variance(method):
    assert fh(lattice(70)[0], method=method).fit.to_dict()["sigma2_u"] == pytest.approx(1, abs=0.12)


def test_bootstrap_limits_are_normal_for_many_areas_and_wider_for_few():
    def widths(count):
        areas = lattice(20, count=count)[0]
        areas["mean"] = areas["mean"].mask(areas.index % 4 == 0)
        call = "mean ~ urban", "var_mean", areas, "district", "amrl"
        found = (sae.fh(*call, mse=True, limits=x).intervals() for x in ("bootstrap", "normal"))
        ours, normal = (upper - lower for lower, upper in found)
        pd.testing.assert_series_equal(ours.Direct, normal.Direct)
        return (ours.FH / normal.FH)[::4].mean()

    # The 196th of 200 normal draws lies 2% beyond the quantile.
    assert widths(400) == pytest.approx(1.02, abs=0.03)
    assert widths(12) > 1.1


def test_an_unsampled_area_far_from_the_sampled_ones_is_named():
    areas = lattice(8)[0]
    areas.loc[[5, 6], ["mean", "assets"]] = [np.nan, 12], [np.nan, 0]
    result = sae.fh("mean ~ urban + assets", "var_mean", areas, "district")
    (warning,) = (x for x in result.warnings if "extrapolated" in x)
    assert "1 unsampled area ('5')" in warning


def test_a_row_of_totals_does_not_pass_in_silence():
    areas = lattice(5)[0].astype({"district": str}).replace({"district": {"24": "Total"}})
    result = sae.fh("mean ~ urban", "var_mean", areas, "district")
    assert any("'Total' counts as an area" in x for x in result.warnings)


def test_negative_spatial_correlation_in_large_units():
    areas, edges = lattice(20, rho=-0.7)
    areas = areas.assign(mean=areas["mean"] * 1e6, var_mean=areas.var_mean * 1e12)
    result = fh(areas, correlation="spatial", cor_matrix=sae.proximity(edges))
    assert result.fit.to_dict()["rho"] == pytest.approx(-0.7, abs=0.15)
    assert (result.mse.Direct > result.mse.FH).all()


def test_no_variance_between_areas_gives_the_regression(areas, matrix):
    areas = areas.assign(
        mean=(9000 + 2000 * areas.assets + np.resize([1, -1], 60)).where(areas["mean"].notna())
    )
    for options in ({}, {"correlation": "spatial", "cor_matrix": matrix}):
        result = fh(areas, **options)
        assert result.fit.to_dict()["sigma2_u"] == 0
        assert list(result.estimates.FH) == pytest.approx(list(9000 + 2000 * areas.assets), abs=3)
        assert any("lower end" in x for x in result.warnings)


@pytest.mark.parametrize("scale", ["arcsin", "logit"])
def test_shares_of_exactly_zero_and_one(areas, scale):
    areas = areas.assign(mean=areas.share_low, var_mean=areas.var_share_low)
    areas.loc[:1, "mean"] = [0, 1]
    result = fh(areas, transformation=scale, backtransformation="bc", eff_smpsize="n_eff", B=5)
    assert result.estimates.FH.between(0, 1, inclusive="neither").all()
    assert result.tidy().upper.max() <= 1


def test_island_borrows_from_none(areas):
    edges = read_data("synthetic/data/neighbours.csv")
    lone = areas.district[areas["mean"].isna()].iloc[0]
    with pytest.warns(sae.SaeWarning, match=f"No neighbour.*{lone}"):
        matrix = sae.proximity(edges[(edges != lone).all(axis=1)], areas=areas.district)
    result = fh(areas, correlation="spatial", cor_matrix=matrix)
    assert result.estimates.FH[lone] == pytest.approx(result.synthetic[lone])


def test_refusals_name_their_cause(areas, matrix):
    spatial = {"correlation": "spatial", "cor_matrix": matrix}
    cases = {
        "lacks 1 value.*'D060'": lambda: fh(areas[:-1], **spatial),
        "collinear with 'urban'": lambda: fh(
            areas.assign(assets=1 - areas.urban), "mean ~ urban + I(2 * urban)"
        ),
        "did not converge": lambda: fh(areas, **spatial, maxit=1),
        "robust fit did not converge": lambda: fh(areas, method="reblup", maxit=1),
        "'D001' stands more than once": lambda: fh(pd.concat([areas, areas[:1]])),
        "mse_type must be one of": lambda: fh(areas, mse_type="pseudo"),
        "backtransformation must be": lambda: fh(areas, transformation="log"),
    }
    for message, call in cases.items():
        with pytest.raises(sae.SaeError, match=message):
            call()


def test_direct_result_feeds_fh_and_smoothing_keeps_zero_variances(survey, census):
    direct = sae.direct(
        "income", survey, "district", "weight", threshold=LINE, var=True, var_type="taylor"
    )
    means = sae.area_means(census, "district", ["assets"], ["education"])
    assert list(means.educationnone) == pytest.approx(
        list((census.education == "none").groupby(census.district).mean())
    )
    call = {"combined_data": means, "domains": "district", "direct": direct, "mse": True}
    assert (direct.mse.Head_Count == 0).any()
    for smooth in (False, True):
        result = sae.fh("Head_Count ~ assets", **call, smooth_variances=smooth)
        assert (result.mse.Direct > 0).sum() == 46

"""Calls as the R packages' papers write them."""

import geopandas
import pandas as pd
import pytest
import shapely

import sae_core as sae
from tests.examples import LINE, ebp
from tests.reference.cases import read_data


@pytest.fixture
def areas():
    return read_data("synthetic/data/areas.csv")


def test_compare_plot_takes_the_direct_estimates_first(survey, census):
    direct = sae.direct("income", survey, "district", threshold=LINE)
    model = ebp(survey, census)
    for pair in ((direct, model), (model, direct)):
        line = sae.compare_plot(*pair, indicator="Mean")["line_Mean"].axes[0].lines[0]
        assert sorted(line.get_ydata()) == pytest.approx(sorted(direct.estimates.Mean))


@pytest.mark.parametrize("sampled_only", [False, True])
@pytest.mark.parametrize("as_file", [False, True])
def test_spatial_tests_take_a_plain_column_and_a_labelled_matrix(areas, sampled_only, as_file):
    areas = areas.dropna(subset="mean") if sampled_only else areas
    matrix = sae.proximity(read_data("synthetic/data/neighbours.csv"), areas=areas.district)
    by_label = sae.spatialcor_tests(areas.set_index("district")["mean"], matrix)
    for column in (areas["mean"], areas["mean"].to_numpy()):
        with pytest.warns(sae.SaeWarning, match="in the order of the matrix"):
            found = sae.spatialcor_tests(column, matrix.reset_index() if as_file else matrix)
        pd.testing.assert_frame_equal(found, by_label)


def test_scale_points_may_be_nested(areas):
    result = sae.fh("mean ~ assets", "var_mean", areas, "district", mse=True)
    squares = [shapely.box(k, 0, k + 1, 1) for k in range(60)]
    shapes = geopandas.GeoDataFrame({"district": areas.district}, geometry=squares)
    ends = {"FH": {"ind": (5000, 30000), "CV": (0, 0.5)}}
    figures = sae.map_plot(result, shapes, "district", "FH", cv=True, scale_points=ends)
    assert figures["FH"].axes[0].collections[0].get_clim() == (5000, 30000)
    assert figures["FH_CV"].axes[0].collections[0].get_clim() == (0, 0.5)


def test_step_by_a_bootstrap_criterion_works_or_names_b(areas):
    call = "mean ~ assets + head_age", "var_mean", areas, "district", "ml"
    with pytest.raises(sae.OptionError, match=r"B=\(0, 50\)"):
        sae.step(sae.fh(*call), criteria="KICb2")
    chosen = sae.step(sae.fh(*call, B=(0, 20)), criteria="KICb2")
    assert chosen.selection.criterion.iloc[-1] == pytest.approx(chosen.criteria["KICb2"])

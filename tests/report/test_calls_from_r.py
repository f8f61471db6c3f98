"""Calls as the R packages' papers write them."""

import geopandas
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


def test_scale_points_may_be_nested(areas):
    result = sae.fh("mean ~ assets", "var_mean", areas, "district", mse=True)
    squares = [shapely.box(k, 0, k + 1, 1) for k in range(60)]
    shapes = geopandas.GeoDataFrame({"district": areas.district}, geometry=squares)
    ends = {"FH": {"ind": (5000, 30000), "CV": (0, 0.5)}}
    figures = sae.map_plot(result, shapes, "district", "FH", cv=True, scale_points=ends)
    assert figures["FH"].axes[0].collections[0].get_clim() == (5000, 30000)
    assert figures["FH_CV"].axes[0].collections[0].get_clim() == (0, 0.5)

"""The Matplotlib figures, read as a reader would: by their ticks, titles and legends."""

import numpy as np
import pytest

import sae_core as sae

COUNTRY = sae.synthetic_country(sizes=[200] * 20)
SURVEY, CENSUS = COUNTRY.tables()


@pytest.fixture(scope="module")
def direct():
    return sae.direct(
        "income", SURVEY, "district", "weight", threshold=7000, var=True, var_type="taylor"
    )


@pytest.fixture(scope="module")
def rates(direct):
    means = sae.area_means(CENSUS, "district", ["assets"])
    return sae.fh("Head_Count ~ assets", None, means, "district", direct=direct, mse=True)


def ticks(axis):
    axis.figure.draw_without_rendering()
    return {
        x.get_text(): at for x, at in zip(axis.get_ticklabels(), axis.get_ticklocs(), strict=True)
    }


def test_ranked_plot_shows_the_named_indicator(direct):
    (axes,) = sae.plot(direct, "Head_Count")["estimates"].axes
    assert list(axes.lines[0].get_ydata()) == sorted(direct.estimates["Head_Count"])
    assert ticks(axes.yaxis)["20%"] == pytest.approx(0.2)
    assert ticks(sae.plot(direct)["estimates"].axes[0].yaxis)["10,000"] == 10_000
    with pytest.raises(sae.OptionError, match="Head_Count"):
        sae.plot(direct, "poverty rate")


def test_ranked_plot_speaks_of_limits_only_if_it_has_them(direct):
    bare = sae.direct("income", SURVEY, "district", threshold=7000)
    assert sae.plot(bare)["estimates"].axes[0].get_ylabel() == "Mean income"
    assert "95% limits" in sae.plot(direct)["estimates"].axes[0].get_ylabel()


def test_ranked_plot_marks_the_unsampled_areas(rates):
    (axes,) = sae.plot(rates)["estimates"].axes
    names = {at: name for name, at in ticks(axes.xaxis).items()}
    (marked,) = (line for line in axes.lines if line.get_label() == "Not surveyed")
    assert {names[at] for at in marked.get_xdata()} == set(CENSUS.district) - set(SURVEY.district)


def test_an_area_models_plots_say_what_it_estimates(rates):
    assert sae.compare_plot(rates)["line_FH"].axes[0].get_ylabel() == "Poverty rate"
    maps = sae.map_plot(rates, COUNTRY.boundaries(), "district", "FH", mse=True, cv=True)
    assert maps["FH"].axes[0].get_title() == "Poverty rate: Fay-Herriot estimate"
    in_percent = {k: all("%" in x for x in ticks(v.axes[1].yaxis)) for k, v in maps.items()}
    assert in_percent == {"FH": True, "FH_MSE": False, "FH_CV": True}


def test_scatter_has_one_range_for_both_estimates(rates):
    (axes,) = sae.compare_plot(rates)["scatter_FH"].axes
    assert axes.get_xlim() == axes.get_ylim()


def test_equal_samples_are_ordered_by_the_models_estimate(rates):
    (axes,) = sae.compare_plot(rates)["line_FH"].axes
    pairs = rates.estimates.dropna().sort_values("FH")
    np.testing.assert_array_equal([line.get_ydata() for line in axes.lines], pairs.T)
    assert axes.get_xlabel() == "Areas, from the lowest model estimate"


def test_legend_covers_neither_the_marks_nor_the_title(rates):
    figure = sae.compare_plot(rates, cv=True)["cv_by_size_FH"]
    figure.draw_without_rendering()
    (axes,) = figure.axes
    legend = axes.get_legend().get_window_extent()
    assert axes.bbox.y1 - 1 < legend.y0 < legend.y1 < axes.title.get_window_extent().y0

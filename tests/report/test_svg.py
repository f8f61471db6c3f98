"""The page's charts, read back as a reader would: by the ticks on their axes."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from sae_core.report import charts
from sae_core.report.figures import figure_of, style
from sae_core.report.marks import Axis, Chart, Guide, Points, Ranges
from sae_core.report.scales import round_ticks
from sae_core.report.svg import BOTTOM, HEIGHT, TEXT_SIZE, WIDTH, svg_of


def drawn(chart, tag):
    return ElementTree.fromstring(svg_of(chart)).findall(f".//{{*}}{tag}")


def number_of(text):
    return float(text.replace(",", "").replace("\N{MINUS SIGN}", "-"))


def points_of(element):
    return np.array([point.split(",") for point in element.get("points").split()], dtype=float)


def read_off(chart):
    """The values of the chart's points, by a line through the ticks of each axis."""
    ticks = [x for x in drawn(chart, "text") if x.text and x.text[-1].isdigit()]
    across = [
        (float(x.get("x")), number_of(x.text)) for x in ticks if float(x.get("y")) > BOTTOM + 9
    ]
    up = [
        (float(x.get("y")) - 0.35 * TEXT_SIZE, number_of(x.text))
        for x in ticks
        if x.get("text-anchor") == "end"
    ]
    (points,) = map(points_of, drawn(chart, "polyline"))
    # The last label across may have been moved in from the edge.
    scales = [across[:2], up]
    return [
        np.polyval(np.polyfit(*zip(*scale, strict=True), 1), places)
        for scale, places in zip(scales, points.T, strict=True)
    ]


@pytest.mark.parametrize(
    ("centre", "spread"), [(0, 1), (0.2, 1e-3), (-1.5e6, 300), (0, 1e-11), (4e12, 1e12)]
)
def test_a_point_lies_where_the_axes_say(centre, spread):
    x, y = centre + spread * np.random.default_rng(1).standard_normal((2, 50))
    found = read_off(Chart(x=Axis("x"), y=Axis("y"), marks=[Points(x=x, y=y)]))
    np.testing.assert_allclose(found, [x, y], rtol=0, atol=0.02 * spread)


def test_ticks_are_round_and_their_texts_say_their_values():
    rng = np.random.default_rng(2)
    for _ in range(500):
        low = rng.standard_normal() * 10.0 ** rng.integers(-12, 12)
        high = low + abs(low) * 10 ** rng.uniform(-6, 2)
        ticks = round_ticks(low, high, most=9)
        assert 3 <= len(ticks) <= 9
        said = list(map(number_of, ticks.values()))
        np.testing.assert_allclose(said, list(ticks), rtol=0, atol=1e-6 * (high - low))
    assert list(round_ticks(-0.3, 0.8, most=6).values()) == [
        "−0.25",
        "0.00",
        "0.25",
        "0.50",
        "0.75",
    ]


@pytest.mark.parametrize("values", [[], [np.nan], [0, 0], [7, 7 + 1e-15], [1, None, np.inf, 2]])
def test_values_without_a_range_or_a_place_still_give_a_chart(values):
    marks = [Points(x=values, y=values, width=1), Ranges(x=values, low=values, high=values)]
    chart = Chart(x=Axis("x"), y=Axis("y"), marks=[Guide(direction="diagonal", at=0), *marks])
    assert "nan" not in svg_of(chart)
    shown = [point for line in drawn(chart, "polyline") for point in points_of(line)]
    assert len(shown) == np.isfinite(np.array(values, dtype=float)).sum()
    assert all(0 < x < WIDTH and 0 < y < HEIGHT for x, y in shown)


def test_a_title_stays_text():
    title = "</text><script>&amp; $x$ ไทย"
    chart = charts.quantile_plot([0, 1], [0, 1], title + "\x00")
    assert title + "\ufffd" in [text.text for text in drawn(chart, "text")]


def test_a_cloud_of_points_is_thinned_but_keeps_its_outliers():
    x, y = np.random.default_rng(3).standard_normal((2, 100_000))
    y[0] = 30
    found_x, found_y = read_off(Chart(x=Axis("x"), y=Axis("y"), marks=[Points(x=x, y=y)]))
    assert found_x.size < 10_000
    assert (found_x[found_y.argmax()], found_y.max()) == pytest.approx((x[0], 30), abs=0.15)


def test_the_page_and_matplotlib_give_a_chart_the_same_words():
    table = pd.DataFrame({"income": [1000, 2500], "model": [0.1, 0.6], "survey": [0.2, 0.5]})
    chart = charts.distribution_plot(table, "Title")
    with style():
        (axes,) = figure_of(chart).axes
    texts = [axes.title, axes.xaxis.label, *axes.get_xticklabels(), *axes.get_legend().texts]
    words = {"Title", "Income", "1,000", "2,500", "Model", "Survey"}
    assert {text.get_text() for text in texts} == words
    assert words < {text.text for text in drawn(chart, "text")}
    assert [list(line.get_ydata()) for line in axes.lines] == [[10, 60], [20, 50]]

"""The map of a Spanish page, driven by mouse, keyboard and fingers."""

import base64
import re
from xml.etree import ElementTree

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.image import imread

import sae_core as sae
import sae_flows
from sae_core.report.boundaries import Shapes
from sae_core.report.publication import Publication
from sae_core.report.report_page import page_of
from sae_core.report.settings import Settings
from sae_core.results import Level
from tests.examples import run_here, write_config
from tests.report.browser import chromium, opened
from tests.report.test_publication import MANIFEST

pytestmark = pytest.mark.slow

COUNTRY = sae.synthetic_country(sizes=[12, *range(100, 400, 10)], incomes="realistic")
REGIONS = COUNTRY.boundaries().set_index("district").region
MARKUP = '"></script><img src=x onerror=alert(1)>&amp;{level}$&'
NAMES = {code: f"Villa {k}" for k, code in enumerate(COUNTRY.districts)} | {
    "D05": "San Martín",
    "D06": "San Martín Alto",
    "D07": MARKUP,
    "D08": "=1+1; \x01",
}
LOGO = (
    '<svg xmlns="http://www.w3.org/2000/svg" width="80" height="40" onload="alert(2)">'
    '<script>alert(3)</script><rect width="80" height="40" fill="#ff00ff"/></svg>'
)
# None of these is a Spanish word.
ENGLISH = re.compile(
    r"\b(the|and|of|is|are|with|than|in|to|for|not|from|by|this|that|areas?|survey|model|rate)\b",
    re.IGNORECASE,
)


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("map")
    survey, census = COUNTRY.tables()
    survey.to_parquet(folder / "survey.parquet")
    census.to_parquet(folder / "census.parquet")
    shapes = COUNTRY.boundaries()
    shapes.assign(nombre=shapes.district.map(NAMES)).to_file(folder / "map.gpkg")
    (folder / "logo.svg").write_text(LOGO)
    sections = {name: {"path": f"{name}.parquet"} for name in ("survey", "census")}
    sections["boundaries"] = {"path": "map.gpkg", "domain": "district"}
    sections["report"] = {
        "language": "es",
        "title": f"Mapa {MARKUP}",
        "office": f"Oficina {MARKUP}",
        "logo": "logo.svg",
        "currency": "<b>S/",
        "outcomes": {"Gini": f"Desigualdad {MARKUP}"},
        "levels": {"district": "<i>distrito"},
        "names": "nombre",
        "width_cutoffs": [10, 25],
        "min_households": 20,
    }
    model = {"mse": True, "B": 10, "aggregate_to": ["district", "region"], "pop_weights": "hh_size"}
    run_here(write_config(folder, model=model, **sections))
    return folder / "out"


@pytest.fixture(scope="module")
def rates(out):
    table = pd.read_parquet(out / "estimates.parquet")
    rows = table.query("estimator == 'ebp' and level == 'district' and indicator == 'Head_Count'")
    return rows.set_index("domain")


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def page(browser, out):
    with opened(browser, out / "report.html", viewport={"width": 1200, "height": 900}) as page:
        page.locator("#map").scroll_into_view_if_needed()
        yield page


def area(page, code):
    return page.locator(f"path[data-name='{code}']")


def middle(locator):
    box = locator.bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def size(page, code="D15"):
    return area(page, code).bounding_box()["width"]


def saved(page, button, folder):
    with page.expect_download() as started:
        page.click(button)
    file = folder / started.value.suggested_filename
    started.value.save_as(file)
    return file


def test_the_mouse_zooms_about_its_pointer_and_drags(page):
    whole, place = size(page), middle(area(page, "D15"))
    page.mouse.move(*place)
    for _ in range(3):
        page.mouse.wheel(0, -120)
    page.wait_for_function("() => view.zoom > 4")
    assert size(page) == pytest.approx(whole * 1.6**3, rel=0.03)
    assert middle(area(page, "D15")) == pytest.approx(place, abs=3)
    page.mouse.down()
    page.mouse.move(*(place + np.array([60, -40])), steps=4)
    page.mouse.up()
    assert middle(area(page, "D15")) == pytest.approx(place + np.array([60, -40]), abs=3)
    page.click("#zoom-out")
    assert size(page) == pytest.approx(whole * 1.6**2, rel=0.03)
    page.click("#zoom-all")
    assert middle(area(page, "D15")) == pytest.approx(place, abs=1)


def test_the_keyboard_zooms_pans_and_goes_through_the_areas(page, rates):
    whole = size(page)
    page.focus("#map")
    for key in "+++":
        page.keyboard.press(key)
    before = middle(area(page, "D15"))
    page.keyboard.press("Shift+ArrowRight")
    moved = middle(area(page, "D15")) - before
    assert moved == pytest.approx([-0.2 * page.locator("#map").bounding_box()["width"], 0], abs=3)
    page.keyboard.press("-")
    assert size(page) == pytest.approx(whole * 1.6**2, rel=0.03)
    page.keyboard.press("0")
    assert size(page) == pytest.approx(whole)
    for code in rates.estimate.nlargest(2).index:
        page.keyboard.press("ArrowRight")
        assert page.inner_text("#detail strong").endswith(f"({code})")
    page.keyboard.press("Enter")
    assert size(page) > whole


def test_two_fingers_zoom_on_a_phone(browser, out):
    phone = {"viewport": {"width": 375, "height": 700}, "has_touch": True, "is_mobile": True}
    with opened(browser, out / "report.html", **phone) as page:
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        area(page, "D15").tap()
        assert page.inner_text("#detail strong") == "Villa 14 (D15)"
        whole, (x, y) = size(page), middle(page.locator("#map"))
        screen = page.context.new_cdp_session(page)
        for kind, reach in [("touchStart", 30), ("touchMove", 60), ("touchMove", 90)]:
            fingers = [{"x": x + side * reach, "y": y} for side in (-1, 1)]
            screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        page.wait_for_function("() => view.zoom > 2.9")
        assert size(page) == pytest.approx(3 * whole, rel=0.05)


def test_a_search_finds_an_area_on_the_map(page):
    whole = size(page)
    page.fill("#search", "san martin")
    assert page.locator("#offers button").all_inner_texts() == [
        f"San Martín (D05), {REGIONS['D05']}",
        f"San Martín Alto (D06), {REGIONS['D06']}",
    ]
    both = "".join(area(page, code).get_attribute("d") for code in ("D05", "D06"))
    assert page.get_attribute("#found", "d") == both
    # One of them has just that name.
    for code in ("D05", "D06", "D05"):
        assert page.get_attribute("#outline", "d") == area(page, code).get_attribute("d")
        page.press("#search", "Enter")
    page.fill("#search", "r2, villa")
    in_region = [x for x in REGIONS.index[REGIONS == "R2"] if NAMES[x].startswith("Villa")]
    assert {x.split()[-1] for x in page.locator("#areas tbody th").all_inner_texts()} == set(
        in_region
    )
    page.fill("#search", "d15")
    assert size(page) > whole
    box = page.locator("#map").bounding_box()
    reach = min(box["width"], box["height"]) / 4
    assert middle(area(page, "D15")) == pytest.approx(middle(page.locator("#map")), abs=reach)
    page.fill("#search", "")
    assert size(page) == pytest.approx(whole)
    page.locator("#areas tbody button").nth(3).press("Enter")
    assert page.inner_text("#detail strong").startswith(
        page.locator("#areas tbody th").nth(3).inner_text().rpartition(" ")[0]
    )


def test_doubtful_areas_are_marked_and_regions_outlined(page, rates):
    marked = {
        "unreliable": rates.reliability == "unreliable",
        "unsampled": (rates.n_sample == 0) & rates.estimate.notna(),
        "withheld": rates.reliability == "withheld",
    }
    outlines = {code: area(page, code).get_attribute("d") for code in rates.index}
    for name, expected in marked.items():
        drawn = page.get_attribute(f"#marks-{name}", "d")
        assert 0 < expected.sum() < len(rates)
        assert [outlines[code] in drawn for code in rates.index] == expected.tolist()
    borders = page.get_attribute("#borders", "d")
    page.uncheck("#marked")
    assert page.get_attribute("#marks-unreliable", "d") == ""
    assert page.get_attribute("#marks-withheld", "d") == outlines["D01"]
    page.select_option("#level", label="region")
    regions = page.locator("path[data-name]").all()
    assert borders == "".join(path.get_attribute("d") for path in regions)


def test_each_layer_colours_by_its_own_figure(page, rates):
    persons = COUNTRY.tables()[1].groupby("district").hh_size.sum()
    rates = rates.dropna(subset="estimate")
    figures = {"count": rates.estimate * persons[rates.index], "width": rates.upper - rates.lower}
    for layer, values in figures.items():
        page.select_option("#layer", layer)
        keys = [x.get_attribute("fill") for x in page.locator("#legend rect").all()[:6]]
        fills = [area(page, code).get_attribute("fill") for code in values.sort_values().index]
        assert [5 - keys.index(fill) for fill in fills] == np.repeat(range(6), 5).tolist()
    page.select_option("#layer", "nation")
    above, neither, below = (
        x.get_attribute("fill") for x in page.locator("#legend rect").all()[:3]
    )
    fills = pd.Series({code: area(page, code).get_attribute("fill") for code in rates.index})
    nation = np.average(rates.estimate, weights=persons[rates.index])
    assert set(fills) == {above, neither, below}
    assert (rates.lower[fills == above] > nation).all()
    assert (rates.upper[fills == below] < nation).all()
    assert (fills[(rates.lower > nation + 0.06) | (rates.upper < nation - 0.06)] != neither).all()


def test_the_map_is_saved_as_it_is_seen(page, tmp_path):
    page.select_option("#indicator", label=f"Desigualdad {MARKUP}")
    page.click("#zoom-in")
    drawing = ElementTree.parse(saved(page, "#save-svg", tmp_path)).getroot()
    texts = " ".join(x.text for x in drawing.findall(".//{*}text"))
    assert f"Desigualdad {MARKUP} por <i>distrito" in texts
    assert f"Oficina {MARKUP}" in texts
    assert all(words in texts for words in page.locator("#legend span").all_inner_texts())
    assert drawing.find("{*}svg").get("viewBox") == page.get_attribute("#map", "viewBox")
    assert {x.tag.partition("}")[2] for x in drawing.iter()} <= {
        *("svg", "defs", "pattern", "g", "path", "rect", "text", "image")
    }
    pixels = (255 * imread(saved(page, "#save-png", tmp_path))[..., :3]).round().astype(int)
    colours = {f"#{x:06x}" for x in np.unique(pixels @ [65536, 256, 1])}
    assert pixels.shape[1] == 2 * int(drawing.get("width"))
    assert {area(page, "D15").get_attribute("fill"), "#253494", "#ff00ff"} <= colours


def test_the_table_is_saved_for_a_spanish_spreadsheet(page, rates, tmp_path):
    page.fill("#search", "Villa 2")
    file = saved(page, "#save-csv", tmp_path)
    table = pd.read_csv(file, sep=";", decimal=",", encoding="utf-8-sig", index_col=0)
    table = table.loc[rates.index]
    np.testing.assert_allclose(table["Tasa de pobreza (%)"], 100 * rates.estimate, rtol=1e-5)
    persons = COUNTRY.tables()[1].groupby("district").hh_size.sum()
    np.testing.assert_allclose(table["Número de pobres"], rates.estimate * persons, atol=0.51)
    assert table.Nombre[["D07", "D08"]].tolist() == [MARKUP, "'=1+1; \x01"]
    assert table.Confiabilidad["D01"] == "suprimida"


@pytest.mark.parametrize("name", ["estimates.xlsx", "estimates.ods"])
def test_the_workbook_has_the_pages_main_figures(out, rates, name):
    sheet = pd.read_excel(out / name, "Cifras principales", index_col=0, engine="calamine")
    sheet = sheet[sheet.Nivel == "<i>distrito"].loc[rates.index]
    persons = COUNTRY.tables()[1].groupby("district").hh_size.sum()
    expected = {
        "Tasa de pobreza": rates.estimate,
        "Tasa de pobreza: Límite inferior del 95\xa0%": rates.lower,
        "Tasa de pobreza: Límite superior del 95\xa0%": rates.upper,
        "Tasa de pobreza: Número de pobres": rates.estimate * persons,
        "Población": persons,
    }
    np.testing.assert_allclose(sheet[list(expected)], pd.DataFrame(expected))
    bands = sheet["Tasa de pobreza: Confiabilidad"]
    assert (bands == "no confiable").tolist() == (rates.reliability == "unreliable").tolist()
    assert bands["D01"] == "suprimida"
    assert sheet["Pertenece a"].tolist() == REGIONS[rates.index].tolist()
    assert sheet.Nombre["D07"] == MARKUP


def test_names_titles_and_the_logo_stay_what_they_are(page):
    page.fill("#search", "onerror")
    assert page.inner_text("#detail strong") == f"{MARKUP} (D07)"
    assert page.title() == page.inner_text("h1") == f"Mapa {MARKUP}"
    assert page.inner_text(".office") == f"Oficina {MARKUP}"
    assert "<b>S/ 7.183,71. Las cifras se refieren a personas." in page.inner_text("header")
    assert page.locator("script").count() == 2
    assert page.locator("b, i, img:not([src^='data:image/'])").count() == 0
    assert page.evaluate("document.getElementById('logo').naturalWidth") == 80


def all_words(page):
    """All that a reader or a screen reader can meet, in each state of the controls."""
    page.evaluate("document.querySelectorAll('details').forEach((part) => { part.open = true })")
    # The settings, files and versions are the user's own words and the packages' names.
    page.evaluate("""() => {
        const parts = [...document.querySelectorAll('details table')];
        for (const table of [parts[0], ...parts.slice(-2)]) table.remove();
    }""")
    texts = page.evaluate("""[...document.querySelectorAll('*')].flatMap((node) =>
        ['alt', 'title', 'placeholder', 'aria-label', 'data-hint'].map((x) => node.getAttribute(x) ?? ''))""")
    for image in page.locator(".figures img").all():
        chart = ElementTree.fromstring(base64.b64decode(image.get_attribute("src").split(",")[1]))
        texts += chart.itertext()
    texts += page.evaluate("""() => {
        const found = [];
        function each(id, action) {
            const select = document.getElementById(id);
            for (const { value } of [...select.options]) {
                select.value = value;
                select.onchange();
                action();
            }
        }
        each('level', () => each('indicator', () => each('layer', () => {
            document.getElementById('map').dispatchEvent(new KeyboardEvent('keydown', { key: 'ArrowRight' }));
            found.push(document.querySelector('main').innerText);
        })));
        return found;
    }""")
    return set("\n".join(texts).replace(MARKUP, "").splitlines())


def test_the_spanish_page_has_no_english(browser, page, out, tmp_path):
    spanish = all_words(page)
    assert page.get_attribute("html", "lang") == "es"
    assert page.locator("#warnings li").count() >= 3
    assert [line for line in spanish if ENGLISH.search(line)] == []
    assert [line for line in spanish if re.search(r"\d\.\d{1,2}\b|\d%", line)] == []
    sae_flows.redraw(out, language="en", to=tmp_path / "english")
    with opened(browser, tmp_path / "english" / "report.html") as english_page:
        english = all_words(english_page)
    assert sum(bool(ENGLISH.search(line)) for line in english) > 100
    assert [line for line in spanish & english if re.search("[a-z]{3} [a-z]{3}", line)] == []


def test_a_map_of_thousands_of_areas_tells_which_is_pointed_at(browser, tmp_path):
    # Triangles, so that two areas share each box.
    corners = [(x, y) for x in range(40) for y in range(40)]
    triangles = [
        shapely.Polygon([(x, y), (x + 1, y + 1), (x + side, y + 1 - side)])
        for x, y in corners
        for side in (0, 1)
    ]
    codes = pd.Index([f"{x}-{y}-{side}" for x, y in corners for side in "ab"], name="cell")
    level = Level(name="cell", estimates=pd.DataFrame({"Mean": np.arange(3200.0)}, codes))
    publication = Publication.of(sae.Result("guess", (level,)), (), Settings())
    shapes = Shapes({"cell": geopandas.GeoSeries(triangles, codes, crs=3857)})
    file = tmp_path / "report.html"
    file.write_text("".join(page_of(publication, shapes, MANIFEST)), encoding="utf-8")
    with opened(browser, file, viewport={"width": 1200, "height": 1200}) as page:
        assert page.locator("#polygons path").count() < 100
        page.fill("#search", "17-23-a")
        box = page.locator("#outline").bounding_box()
        for across, down, code in [
            (0.2, 0.2, "17-23-a"),
            (0.8, 0.8, "17-23-b"),
            (1.2, 0.2, "18-23-a"),
        ]:
            page.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"])
            page.wait_for_selector(f"#detail strong:text-is('{code}')")
        assert f"Mean income: {codes.get_loc(code):,}" in page.inner_text("#detail")

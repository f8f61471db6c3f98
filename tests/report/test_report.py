"""The published files, opened in a real browser and in LibreOffice."""

import io
import subprocess

import geopandas
import numpy as np
import pandas as pd
import pytest

import sae_core as sae
import sae_flows
from tests.examples import write_config
from tests.report.browser import chromium, opened, program

pytestmark = pytest.mark.slow

ODD = ["=SUM(1,2)", "</script><b>", "$x^$", "القاهرة", "เชียงใหม่"]


@pytest.fixture(scope="module")
def out(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("report")
    country = sae.synthetic_country(sizes=[12, *range(100, 400, 10)])
    names = dict(zip(country.districts[1:], ODD, strict=False))
    survey, census, shapes = (
        x.replace({"district": names}) for x in (*country.tables(), country.boundaries())
    )
    survey.to_parquet(folder / "survey.parquet")
    census.to_parquet(folder / "census.parquet")
    shapes.to_file(folder / "map.gpkg")
    sections = {name: {"path": f"{name}.parquet"} for name in ("survey", "census")}
    sections |= {
        "boundaries": {"path": "map.gpkg", "domain": "district"},
        "report": {"min_households": 20},
    }
    model = {"mse": True, "B": 10, "aggregate_to": ["district", "region"]}
    sae_flows.run(write_config(folder, name="<i>Run</i>", model=model, **sections), client=client)
    return folder / "out"


def column(out, indicator):
    table = pd.read_parquet(out / "estimates.parquet")
    return table.query(
        f"estimator == 'ebp' and level == 'district' and indicator == '{indicator}'"
    ).set_index("domain")


def test_page_works_offline(out):
    table = pd.read_csv(out / "estimates.csv")
    gini = table.query("estimator == 'ebp' and indicator == 'Gini'").set_index("domain")
    with chromium() as browser, opened(browser, out / "report.html") as page:
        assert page.inner_text("h1") == "<i>Run</i>"
        page.select_option("#indicator", label="Gini coefficient")
        page.hover("path[data-name='D20']")
        assert (
            f"D20\nregion: R2\nGini coefficient: {gini.estimate['D20']:.3f}\n95% interval: {gini.lower['D20']:.3f}"
            in page.inner_text("#detail")
        )
        page.focus("#map")
        page.keyboard.press("ArrowRight")
        assert page.inner_text("#detail strong") != "D20"
        page.click("th button:text-is('Estimate')")
        assert page.inner_text("#areas tbody th") == column(out, "Gini").estimate.idxmin()
        for label in ODD:
            page.fill("#search", label)
            assert page.locator("#areas tbody th").all_inner_texts() == [label]
            assert float(page.get_attribute("#areas tbody td", "title")) == pytest.approx(
                column(out, "Gini").estimate[label], 1e-5
            )
        page.fill("#search", "D01")
        assert page.inner_text("#areas tbody td") == "withheld"
        page.select_option("#level", label="region")
        assert page.locator("path[data-name]").count() == 3
        page.set_viewport_size({"width": 375, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 375


@pytest.mark.parametrize("name", ["estimates.xlsx", "estimates.ods"])
def test_libreoffice_shows_the_numbers_and_the_labels_as_text(out, tmp_path, name):
    options = "csv:Text - txt - csv (StarCalc):44,34,76,1,,0,false,true,false,false,false,2"
    convert = ["--headless", "--convert-to", options, "--outdir", tmp_path, out / name]
    subprocess.run(
        [program("soffice"), f"-env:UserInstallation={tmp_path.as_uri()}/profile", *convert],
        check=True,
    )
    sheet = (
        pd.read_csv(next(tmp_path.glob("*.csv")), dtype=str)
        .query("estimator == 'ebp'")
        .set_index("domain")
    )
    assert sheet.Mean["D01"] == "withheld"
    assert [float(x.replace(",", "")) for x in sheet.Mean[ODD]] == pytest.approx(
        list(column(out, "Mean").estimate[ODD]), abs=0.006
    )


def test_geopackage_csv_and_withholding(out):
    layer = geopandas.read_file(out / "estimates.gpkg", layer="district").set_index("domain")
    theirs = column(out, "Head_Count")
    np.testing.assert_allclose(layer.Head_Count_mse[theirs.index], theirs.mse)
    assert layer.Head_Count_reliability["D01"] == "withheld"
    table = pd.read_csv(out / "estimates.csv")
    assert "'=SUM(1,2)" in set(table.domain)
    assert (
        table.query("domain == 'D01'")[["estimate", "mse", "cv", "lower", "upper"]]
        .isna()
        .all(axis=None)
    )
    assert "D01" not in set(pd.read_csv(out / "ranks.csv").domain)
    page = (out / "report.html").read_bytes()
    assert (sae_flows.redraw(out) and (out / "report.html").read_bytes()) == page


@pytest.mark.filterwarnings("ignore:Glyph", "ignore:Matplotlib currently")
def test_plots_of_every_kind_of_result_draw(out, tmp_path):
    survey, census = (
        sae.read_table(out.parent / f"{name}.parquet") for name in ("survey", "census")
    )
    both = (survey, "district", census, "district")
    shapes = sae.read_boundaries(out.parent / "map.gpkg")
    direct = sae.direct(
        "income", survey, "district", "weight", threshold=7000, var=True, var_type="taylor"
    )
    means = sae.area_means(census, "district", ["assets"])
    results = {
        8: sae.ebp(
            "income ~ assets", census, "district", survey, "district", threshold=7000, mse=True, B=3
        ),
        6: sae.fh("Mean ~ assets", None, means, "district", direct=direct, mse=True),
        1: sae.synthetic("income", *both, by="education", threshold=7000),
    }
    for count, result in results.items():
        name, figures = result.estimates.columns[1], sae.plot(result)
        assert len(figures) == count
        assert set(ODD) <= {x.get_text() for x in figures["estimates"].axes[0].get_xticklabels()}
        figures |= sae.compare_plot(result, direct, name, mse=True, cv=True)
        assert len(figures) == count + 6
        for figure in figures.values():
            assert figure.axes[0].get_xlabel() and figure.axes[0].get_ylabel()
            figure.savefig(io.BytesIO(), dpi=30)
    with pytest.warns(sae.SaeWarning, match="no polygon for 1 value.*'D31'"):
        maps = sae.map_plot(
            results[8], shapes[:-1], "district", ["Median", "Mean"], scale_points="shared"
        )
    assert len({x.axes[0].collections[-1].get_clim() for x in maps.values()}) == 1
    renamed = shapes.assign(code=range(31))
    pairs = pd.DataFrame({"ours": shapes.district, "theirs": range(31)})
    figure = sae.map_plot(direct, renamed, "code", "Mean", map_tab=pairs)["Mean"]
    assert figure.legends[0].texts[0].get_text() == "No estimate"
    sae.write_excel(results[8], tmp_path / "t.xlsx", "poverty", cv=True)
    sheet = pd.read_excel(tmp_path / "t.xlsx", "Estimates", index_col=0, engine="openpyxl").iloc[
        :, 4:
    ]
    pd.testing.assert_frame_equal(
        sheet, sae.estimators(results[8], "poverty", cv=True), check_names=False
    )

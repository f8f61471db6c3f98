"""The workbooks in the report's language and with the office's names, as other programs read them."""

import csv
import subprocess
from dataclasses import replace

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely

import sae_core as sae
from sae_core.report.geopackage import save_geopackage
from sae_core.report.ods import save_ods
from sae_core.report.presentation import Presentation
from sae_core.report.publication import Publication
from sae_core.report.settings import Settings
from sae_core.report.workbooks import worksheets_of
from sae_core.report.worksheet import NumberLocale
from sae_core.report.xlsx import save_xlsx
from tests.report.test_publication import result
from tests.report.test_report import program

NAMES = {"district": {"a": "=SUM(1,2)", "b": "Áncash <b>"}}
WORDS = {
    "Summary": "Übersicht",
    "Estimates": "Schätzungen",
    "Code": "Schlüssel",
    "Name": "Gebiet",
    "Mean income": "Mittleres Einkommen",
    "Poverty rate": "Armutsquote",
    "{title}, CV": "{title}, VK",
    "withheld": "gesperrt",
    "Currency": "Währung",
}


def german(**words):
    lines = (f'msgid "{english}"\nmsgstr "{own}"\n' for english, own in (WORDS | words).items())
    return {"language": "de", "catalogue": "\n".join(lines)}


def publication_of(own=None, split=False, **presentation):
    """The district b is too small to be published."""
    columns = {"Mean": [1234.5, 200, 300], "Head_Count": [0.25, 0.5, 0.125]}
    settings = Settings(min_households=None if own else 20, split=split)
    made = Publication.of(own or result("ebp", columns, threshold=70.5), [], settings)
    return replace(made, presentation=Presentation(**presentation))


def saved(publication, file):
    save = save_xlsx if file.suffix == ".xlsx" else save_ods
    save(worksheets_of(publication), file, NumberLocale.of(publication.language))
    return file


def rows_of(sheet):
    return [list(row) for row in sheet.values]


def test_english_keeps_its_headings_and_gains_the_names(tmp_path):
    publication = publication_of(names=NAMES, currency="S/", outcomes={"Mean": "Spending"})
    book = openpyxl.load_workbook(saved(publication, tmp_path / "a.xlsx"))
    assert book.sheetnames == ["Summary", "Estimates"]
    header, *rows = rows_of(book["Estimates"])
    assert header[:8] == [
        *("domain", "name", "level", "estimator", "n_sample", "n_population", "Mean", "Mean_MSE")
    ]
    assert [row[1] for row in rows] == ["=SUM(1,2)", "Áncash <b>", None]
    assert book["Estimates"]["B2"].data_type == "s"
    assert book["Estimates"]["G2"].number_format == "#,##0.00"
    assert ["Mean", "Spending"] in [row[:2] for row in rows_of(book["Summary"])]


def test_another_language_has_words_and_its_cells_stay_numbers(tmp_path):
    publication = publication_of(names=NAMES, office="=Amt", currency="€", **german())
    book = openpyxl.load_workbook(saved(publication, tmp_path / "a.xlsx"))
    assert book.sheetnames == ["Übersicht", "Schätzungen"]
    header, *rows = rows_of(book["Schätzungen"])
    table = pd.DataFrame(rows, columns=header).set_index("Schlüssel")
    assert table["Mittleres Einkommen (€)"].tolist() == [1234.5, "gesperrt", 300]
    assert table["Armutsquote, VK"].tolist() == [4, "gesperrt", 8]
    summary = [row[:2] for row in rows_of(book["Übersicht"])]
    assert summary[1:3] == [["=Amt", None], ["Währung", "€"]]
    assert ["Armutsquote", "Head_Count"] in summary
    for name in ("a.xlsx", "a.ods"):
        read = sae.read_table(
            saved(publication, tmp_path / name), sheet="Schätzungen", missing=["gesperrt"]
        )
        np.testing.assert_array_equal(read["Armutsquote"], [0.25, np.nan, 0.125])


def test_headings_and_sheets_stay_distinct_and_legal_whatever_they_are_called():
    words = german(Summary="a/b [c]: " + "x" * 40, Estimates="A?B *C* " + "X" * 40)
    outcomes = {"Mean": "gebiet", "Head_Count": "Gebiet"}
    summary, estimates = worksheets_of(publication_of(names=NAMES, outcomes=outcomes, **words))
    assert summary.name == "a b c " + "x" * 25
    assert estimates.name == "A B C " + "X" * 21 + " (2)"
    (header,) = estimates.rows
    assert len({heading.casefold() for heading in header}) == len(header) == 12


def test_an_area_models_direct_estimates_are_told_from_its_own():
    rng = np.random.default_rng(1)
    areas = pd.DataFrame({"área": range(20), "Head_Count": rng.uniform(0.2, 0.4, 20), "v": 0.001})
    own = sae.fh("Head_Count ~ 1", "v", areas, "área")
    words = german(**{"{title}, direct estimate": "{title}, direkt", "direct estimate": "direkt"})
    _, *sheets = worksheets_of(publication_of(own, split=True, **words))
    assert {sheet.name[2:]: sheet.rows[0][-1] for sheet in sheets} == {
        "direkt área": "Armutsquote, direkt",
        "fh área": "Armutsquote",
    }


@pytest.mark.slow
def test_libreoffice_shows_each_countrys_own_marks(tmp_path):
    marks = {"pt": ["1.234,50", "25,0%", "70,5"], "es_MX": ["1,234.50", "25.0%", "70.5"]}
    files = {
        saved(
            publication_of(**german() | {"language": code}), tmp_path / f"{code}{kind}.{kind}"
        ): code
        for code in marks
        for kind in ("xlsx", "ods")
    }
    # Every sheet, with its cells as they are shown.
    options = "csv:Text - txt - csv (StarCalc):44,34,76,1,,1033,false,true,true,false,false,-1"
    profile = f"-env:UserInstallation={tmp_path.as_uri()}/profile"
    convert = ["--headless", "--convert-to", options, "--outdir", tmp_path, *files]
    subprocess.run([program("soffice"), profile, *convert], check=True)
    for file, code in files.items():
        sheets = [x.read_text(encoding="utf-8") for x in tmp_path.glob(f"{file.stem}-*.csv")]
        cells = {cell for text in sheets for row in csv.reader(text.splitlines()) for cell in row}
        assert set(marks[code]) <= cells, file.name


def test_the_geopackage_has_the_names_beside_an_indicator_of_that_name(tmp_path):
    publication = publication_of(result("ebp", {"name": [1, 2, 3]}), names=NAMES)
    labels = pd.Index(list("cab"), name="domain")
    squares = geopandas.GeoSeries([shapely.box(k, 0, k + 1, 1) for k in range(3)], labels, crs=4326)
    save_geopackage({"district": squares}, publication, tmp_path / "a.gpkg")
    layer = geopandas.read_file(tmp_path / "a.gpkg").set_index("domain")
    assert layer["name"].dropna().to_dict() == NAMES["district"]
    assert layer["name_2"].tolist() == [3, 1, 2]

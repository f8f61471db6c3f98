"""What the page, the workbooks and the plots make of yes-or-no outcomes and counts."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.report import outcome_findings
from sae_core.report.json_text import as_json
from sae_core.report.publication import Publication
from sae_core.report.settings import Settings
from tests.report.test_publication import data_of, page_text

COUNTRY = sae.synthetic_country(sizes=[150] * 14)
NAME = "<b>$x$"
ANSWER = "</script>=1"
SHARE = f"Share with {NAME} = {ANSWER}"


@pytest.fixture(scope="module")
def result():
    survey, census = COUNTRY.tables()
    generator = np.random.default_rng(2)
    effect = generator.normal(0, 1, 14)[pd.factorize(survey.district)[0]]
    survey[NAME] = np.where(generator.logistic(size=len(survey)) < effect, ANSWER, "other")
    survey["visits"] = generator.poisson(np.exp(effect / 2 + 0.2 * survey.assets))
    formulas = [f"`{NAME}` ~ assets", "visits ~ assets"]
    options = {"family": {"visits": "poisson"}, "counted": ANSWER, "mse": True, "B": 4, "L": 40}
    return sae.ebp_glmm(formulas, census, "district", survey, "district", **options)


def test_the_page_speaks_of_the_outcomes_as_text_and_is_the_same_when_stored(result):
    publication = Publication.of(result, (), Settings(poorest_is="low"))
    page = page_text(publication)
    data = data_of(page)
    assert [(x["words"], x["share"], x["high"]) for x in data["indicators"]] == [
        (SHARE, True, False),
        (f"Number with {NAME} = {ANSWER}", False, False),
        ("Mean of visits", False, True),
        ("Total of visits", False, True),
    ]
    assert data["ofOutcomes"]
    assert NAME not in page
    assert ANSWER not in page
    words = re.sub(r'src="data:[^"]*"', "", page.partition("<script")[0])
    assert not re.search("income|poverty|poor|normal", words, re.IGNORECASE)
    for title in ("What the model found", "Calibration", "Area effects"):
        assert words.count(f">{title}: visits<") == 1
    stored = json.loads(as_json(publication.stored()))
    again = Publication.restored(publication.table, publication.fit, stored)
    assert page_text(again) == page


def test_the_effects_of_areas_with_one_or_two_rows_are_left_out(result):
    effects = pd.Series([9.0, -9.0, 0.5, 0.1, -0.1, 0.0, -0.3, 0.3])
    fit = replace(
        result.fits["visits"],
        random_effects=effects,
        random_effect_variances=effects * 0 + 0.04,
        sample_sizes=pd.Series([1, 2, 3, 9, 9, 9, 9, 9]),
    )
    found = outcome_findings.effects("Effects", fit)
    assert found["means"] == [-0.3, -0.1, 0.0, 0.1, 0.3, 0.5]
    assert "above 1 in 1 of 6 surveyed areas, and below in 0" in found["sentence"]
    assert outcome_findings.effects("Effects", replace(fit, sigma2_u=0.0)) is None


def test_calibration_counts_the_bands_that_are_off():
    bands = {"predicted": [0.1, 0.2, 0.4], "observed": [0.11, 0.3, 0.52], "rows": 50}
    table = pd.DataFrame({**bands, "std_error": [0.02, 0.04, 0.07]})
    sentence = outcome_findings.calibration("Bands", table, is_share=True)["sentence"]
    assert "in 2 of them" in sentence
    assert "30.0% observed against 20.0% predicted" in sentence


def test_workbooks_name_the_columns_and_show_shares_in_percent(result, tmp_path):
    import openpyxl

    sae.write_excel(result, tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert (f"Mean@{NAME}", SHARE) in [row[:2] for row in book["Summary"].values]
    first = {heading.value: cell for heading, cell in book["Estimates"].iter_cols(max_row=2)}
    assert first[f"Mean@{NAME}"].number_format == "0.0%"
    assert "%" not in first["Mean@visits"].number_format
    sae.write_ods(result, tmp_path / "a.ods")
    shares = sae.read_table(tmp_path / "a.ods", sheet="Estimates")[f"Mean@{NAME}"]
    np.testing.assert_allclose(shares, result.estimates[f"Mean@{NAME}"])


def test_plots_and_maps_have_the_outcomes_titles(result):
    figures = sae.plot(result)
    assert figures["estimates"].axes[0].get_ylabel().startswith(SHARE)
    assert {"calibration@visits", "qq_effects@visits"} <= set(figures)
    assert {"calibration", "qq_effects"} <= set(sae.plot(result.outcome("visits")))
    (figure,) = sae.map_plot(result, COUNTRY.boundaries(), "district", "Mean@visits").values()
    assert figure.axes[0].get_title() == "Mean of visits"

"""What the page, the workbooks, the plots and povmap's tables make of `flexible_ebp`."""

import json
from dataclasses import replace

import pandas as pd
import pytest

import sae_core as sae
from sae_core.report.changes import largest_changes
from sae_core.report.json_text import as_json
from sae_core.report.merging import merged
from sae_core.report.publication import Publication
from sae_core.report.settings import Settings
from sae_core.report.wording import in_words
from tests.report.test_publication import data_of, page_text

CHANCE = "Chance(Head_Count>0.3)"
COUNTRY = sae.synthetic_country(sizes=[200] * 12)


@pytest.fixture(scope="module")
def result():
    survey, census = COUNTRY.tables()
    options = {"threshold": 7000, "L": 20, "mse": True, "exceeds": {"Head_Count": 0.3}}
    options |= {"indicators": ["Mean", "Head_Count"], "weights": "weight"}
    return sae.flexible_ebp("income ~ assets", census, "district", survey, "district", **options)


@pytest.mark.parametrize(
    ("column", "words"),
    [
        (CHANCE, "Chance that the poverty rate is over 30%"),
        ("Chance(Head_Count@5000>0.07)", "Chance that the poverty rate at 5000 is over 7%"),
        ("Chance(Gini>0.4)", "Chance that the Gini coefficient is over 0.4"),
        ("Chance(Mean_bench>12000)", "Chance that the mean income is over 12,000, benchmarked"),
        ("Chance(Own>-1e-05)", "Chance that Own is over -1e-05"),
        ("Chance(of rain)", "Chance(of rain)"),
    ],
)
def test_a_chance_has_a_title_in_words(column, words):
    assert in_words(column) == words


@pytest.mark.slow
def test_a_chance_is_no_estimate_of_unknown_reliability(result, tmp_path):
    publication = Publication.of(result, (), Settings())
    is_chance = publication.table.indicator == CHANCE
    assert publication.table.reliability.isna().equals(is_chance)
    for counts in (publication.reliability_counts(), result.summary()["Reliability"]):
        assert list(counts.index) == ["Mean", "Head_Count"]
    other = publication.table.assign(estimate=publication.table.estimate + 0.01 * is_chance)
    assert largest_changes(publication, replace(publication, table=other)) == []
    wanted = ["Head_Count", "Head_Count_CV", CHANCE]
    assert list(sae.estimators(result, "poverty", cv=True)) == wanted
    sae.write_excel(result, tmp_path / "a.xlsx", "poverty", cv=True)
    assert list(sae.read_table(tmp_path / "a.xlsx", sheet="Estimates"))[-3:] == wanted
    with pytest.raises(sae.OptionError, match="Rank by 'Head_Count'"):
        sae.rank_uncertainty(result, CHANCE)


@pytest.mark.slow
def test_the_page_says_how_the_model_fits_once_and_again_when_stored(result):
    publication = Publication.of(result, (), Settings())
    page = page_text(publication)
    fit = page.partition("Does the model fit?")[2].partition("<h2>")[0]
    for words in ("differ in level beyond", "differ in spread too", "differ by at most"):
        assert fit.count(words) == page.count(words) == 1
    assert fit.count("<img") == 1
    assert f"<td>{result.distribution.model.iloc[0]:.1%}</td>" in fit
    assert [x["chance"] for x in data_of(page)["indicators"]] == [False, False, True]
    stored = json.loads(as_json(publication.stored()))
    again = Publication.restored(publication.table, publication.fit, stored)
    assert page_text(again) == page


@pytest.mark.slow
def test_regions_shares_are_added_up_under_one_model_and_else_kept_apart(result):
    def region(name, **columns):
        table = pd.DataFrame({"income": 500.0, **columns}, ["below 500"])
        part = Publication.of(replace(result, distribution=table), (), Settings())
        return replace(part, table=part.table.assign(domain=name + part.table.domain), draws=None)

    north = region("N", survey=0.1, model=0.2, survey_total=3, census_total=1)
    south = region("S", survey=0.5, model=0.4, survey_total=1, census_total=1)
    shape, _ = merged({"N": north, "S": south}, Settings()).findings
    assert "30.0% are below 500 under the model, and 20.0% in the survey" in shape["sentence"]
    apart = merged({"N": north, "S": replace(south, fit={"draws": 1})}, Settings())
    assert [x["title"][:8] for x in apart.findings] == [
        "N: Shape",
        "N: What ",
        "S: Shape",
        "S: What ",
    ]


@pytest.mark.slow
def test_plots_and_tables_from_r(result):
    model, survey = sae.plot(result)["distribution"].axes[0].lines
    assert list(model.get_ydata()) == list(100 * result.distribution.model)
    assert list(survey.get_ydata()) == list(100 * result.distribution.survey)
    maps = sae.map_plot(result, COUNTRY.boundaries(), "district", CHANCE, cv=True)
    assert list(maps) == [CHANCE]
    assert maps[CHANCE].axes[0].collections[0].get_clim() == (0, 1)
    table = sae.ebp_reportcoef_table(result)
    assert list(table) == ["coefficient", "std_error", "lower", "upper"]
    assert table.coefficient["assets"] == f"{result.coefficients['assets']:.3f}"
    with pytest.raises(sae.OptionError, match="For the fit of flexible_ebp"):
        sae.ebp_normalityfit(result)

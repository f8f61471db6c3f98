"""A publication of a few made-up figures: what is said of them, withheld, stored and drawn."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.errors import phrase
from sae_core.registry import ESTIMATORS, Estimator
from sae_core.report.changes import largest_changes
from sae_core.report.json_text import as_json, rows_of
from sae_core.report.main_sheet import main_sheet
from sae_core.report.merging import merged
from sae_core.report.publication import Publication
from sae_core.report.report_page import page_of
from sae_core.report.settings import Settings
from sae_core.report.wording import in_words
from sae_core.results import Level, Result

MANIFEST = {"finished": "2020-01-01", "config": {"model": {}}, "inputs": {}, "versions": {}}


def result(estimator, columns, domains="abc", **more):
    estimates = pd.DataFrame(columns, pd.Index(list(domains), name="district"), dtype=float)
    level = Level(
        name="district",
        estimates=estimates,
        mse=estimates * 0 + 1,
        n_sample=pd.Series([2, 20, 30], estimates.index),
        n_population=pd.Series([500, 10, 900], estimates.index),
    )
    return Result(estimator, (level,), **more)


def guess(threshold=None):
    """A function for the registry's entry, which is never called."""


def register(monkeypatch, **facts):
    entry = Estimator(function=guess, inputs="survey", description="A good guess.", **facts)
    monkeypatch.setitem(ESTIMATORS, "guess", entry)


def page_text(publication):
    return "".join(page_of(publication, None, MANIFEST))


def data_of(page):
    return json.loads(re.search(r'<script id="data"[^>]*>(.*?)</script>', page)[1])


def test_the_registry_names_and_describes_a_new_estimators_columns(monkeypatch):
    register(monkeypatch, main_column="Best", column_titles={"Best": "Best guess"})
    own = result("guess", {"Best_low": [1, 2, 3], "Best": [4, 5, 6]}, threshold=70)
    page = page_text(Publication.of(own, [], Settings()))
    data = data_of(page)
    assert data["indicators"][data["headline"]]["words"] == "Best guess"
    assert "A good guess." in page
    assert "Poverty line: 70." in page
    assert sae.plot(own)["estimates"].axes[0].get_ylabel().startswith("Best guess")


@pytest.mark.slow
def test_a_new_estimators_response_is_compared_with_the_direct_estimates(monkeypatch):
    register(monkeypatch, response_columns=("Best",))
    own = result("guess", {"Best": [10, 20, 40]}, response="Mean")
    direct = result("direct", {"Mean": [5, 8, 4]}, domains="cab")
    page = page_text(Publication.of(own, [direct], Settings(min_sample=1)))
    assert data_of(page)["levels"][0]["columns"][0]["direct"] == [8, 4, 5]
    assert "Mean income: the median CV is 5% with the model, and 20% from the survey" in page


def test_a_stored_report_of_an_unknown_estimator_is_drawn():
    first = Publication.of(result("lost", {"Mean": [1, 2, 3]}), [], Settings())
    again = Publication.restored(first.table, {}, json.loads(as_json(first.stored())))
    page = page_text(again)
    assert page == page_text(first)
    assert "The estimator lost." in page


@pytest.mark.parametrize(("design_based", "withheld"), [(True, ["a", "b"]), (False, ["b"])])
def test_a_small_sample_withholds_only_design_based_figures(monkeypatch, design_based, withheld):
    register(monkeypatch, is_design_based=design_based)
    settings = Settings(min_sample=5, min_households=50)
    with pytest.warns(sae.SaeWarning, match="withheld. An area needs 50 census households"):
        table = Publication.of(result("guess", {"Mean": [1, 2, 3]}), [], settings).table
    assert table.domain[table.estimate.isna()].tolist() == withheld
    assert table.domain[table.reliability == "withheld"].tolist() == withheld


def test_changes_are_ordered_by_standard_errors():
    before = Publication.of(result("lost", {"Mean": [1, 2, 3]}), [], Settings())
    after = Publication.of(result("lost", {"Mean": [2, 2, 13]}), [], Settings())
    after = replace(after, table=after.table.assign(mse=[0.01, 1, 4]))
    changes = largest_changes(before, after)
    assert [(x["domain"], x["before"], x["after"]) for x in changes] == [("a", 1, 2), ("c", 3, 13)]


def test_changes_are_found_by_label_wherever_the_rows_stand():
    before = Publication.of(result("lost", {"Mean": [1, 2, 3], "Gini": [4, 5, 6]}), [], Settings())
    after = Publication.of(result("lost", {"Median": [7, 8, 9], "Mean": [5, 4, 3]}), [], Settings())
    before = replace(before, table=before.table.iloc[:1:-1])
    assert largest_changes(before, after) == [
        {"level": after.levels[0], "domain": "b", "indicator": "Mean", "before": 2, "after": 4}
    ]


def test_the_pages_numbers_have_six_digits():
    values = {"Mean": [1234567.89, -0.000123456789, 0], "Total": [1e-300, 9.9999999e20, np.inf]}
    page = page_text(Publication.of(result("lost", values), [], Settings()))
    means, totals = (x["estimate"] for x in data_of(page)["levels"][0]["columns"])
    assert means == [1234570, -0.000123457, 0]
    assert totals == [pytest.approx(1e-300, abs=0), 1e21, None]


def test_the_main_sheet_keeps_an_infinite_figure_as_text():
    publication = Publication.of(result("lost", {"Mean": [1, np.inf, 3]}), [], Settings())
    sheet = main_sheet(publication, None, beside=[])
    assert sheet.table[sheet.rows[0].index("Mean income")].texts[1] == "inf"


def test_what_all_regions_share_is_said_once():
    def region(domains, line, remarks):
        own = result("lost", {"Mean": [1, 2, 3]}, domains, threshold=line)
        return Publication.of(replace(own, notes=remarks, warnings=remarks), [], Settings())

    shared, own = phrase("All."), phrase("Own.")
    parts = {"N": region("abc", 70, (shared,)), "S": region("def", 80, (shared, own))}
    whole = merged(parts, Settings())
    assert whole.warnings == ["All.", "S: Own."]
    assert whole.about["notes"] == ["All."]
    assert whole.about["threshold"] == "by region"
    assert parts["N"].about["threshold"] == 70


@pytest.mark.parametrize(
    ("column", "words"),
    [
        ("Head_Count@5000_bench", "Poverty rate at 5000, benchmarked"),
        ("FH", "Fay-Herriot estimate"),
        ("own_bench", "own_bench"),
    ],
)
def test_columns_in_words(column, words):
    assert in_words(column) == words


def test_sections_become_rows_that_json_can_hold():
    table = pd.DataFrame({"n": [1, 2], "x": [0.5, np.inf]}, ["a", "b"])
    assert rows_of(table) == [[None, "n", "x"], ["a", 1, 0.5], ["b", 2, None]]
    assert rows_of({"lines": np.array([1, 2])}) == [["lines", "1, 2"]]

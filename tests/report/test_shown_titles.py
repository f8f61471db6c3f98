"""What the report calls a column: in another language, and in an office's own words."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.indicators.catalogue import INDICATORS
from sae_core.report.presentation import Presentation
from sae_core.report.publication import Publication
from sae_core.report.settings import Settings
from tests.report.test_width_bands import made_up

COLUMNS = [*INDICATORS, "Head_Count@7183.5_bench", "Mean_bench", "Chance(Head_Count>0.3)", "Own"]
COLUMNS += ["Estimate", "Probability", "Count", "Rate"]
CATALOGUE = """
msgid "Poverty rate"
msgstr "Armutsquote"

msgid "{title} at {line}"
msgstr "{title} bei {line}"

msgid "{title}, benchmarked"
msgstr "{title}, angepasst"
"""


def presented(result, **presentation):
    publication = Publication.of(result, [], Settings())
    return replace(publication, presentation=Presentation(**presentation))


def test_english_titles_are_those_of_the_warnings():
    publication = presented(made_up(*COLUMNS))
    assert list(map(publication.shown_title, COLUMNS)) == list(map(publication.title_of, COLUMNS))


def test_a_title_and_its_line_are_in_the_language():
    publication = presented(made_up(*COLUMNS), language="de", catalogue=CATALOGUE)
    assert publication.shown_title("Head_Count@7183.5_bench") == "Armutsquote bei 7183,5, angepasst"
    assert publication.shown_title("Own") == "Own"
    assert not publication.language.untranslated


@pytest.mark.parametrize(
    ("column", "title"),
    [
        ("Mean_bench", "Mean consumption per head, benchmarked"),
        ("Quantile_10", "10th percentile of consumption per head"),
        ("Head_Count@7183.5_bench", "Monetary poverty at 7183.5, benchmarked"),
        ("Chance(Head_Count>0.3)", "Monetary poverty: chance of being over 30%"),
        ("Poverty_Gap", "Poverty gap"),
        ("Own", "Our index"),
    ],
)
def test_an_office_rewords_the_income_and_the_indicators(column, title):
    words = {"income": "consumption per head", "Head_Count": "Monetary poverty", "Own": "our index"}
    assert presented(made_up(*COLUMNS), outcomes=words).shown_title(column) == title


def test_several_outcomes_are_each_called_by_their_own_name():
    columns = ["Mean@stunted", "Total@stunted_bench", "Mean@births", "Mean@water"]
    publication = presented(made_up(*columns), outcomes={"stunted": "stunting", "births": "births"})
    publication.about["titles"] = {column: f"Words for {column}" for column in columns}
    publication.about["shares"] = ["Mean@stunted", "Mean@water"]
    assert list(map(publication.shown_title, columns)) == [
        "Stunting",
        "Stunting, total number, benchmarked",
        "Births, mean",
        "Words for Mean@water",
    ]
    assert not any(map(publication.is_money, columns))


@pytest.mark.parametrize("is_stored_earlier", [False, True])
def test_incomes_are_money_and_scores_are_not(is_stored_earlier):
    survey = pd.DataFrame({"area": "a", "pay": np.linspace(50, 900, 20), "score": range(20)})
    money = {}
    for outcome in ("pay", "score"):
        names = ["Mean", "Median", "Gini", "Head_Count", "Head_Count_Total"]
        publication = presented(sae.direct(outcome, survey, "area", indicators=names))
        if is_stored_earlier:
            del publication.about["money"]
        money[outcome] = list(filter(publication.is_money, names))
    assert money == {"pay": ["Mean", "Median"], "score": []}

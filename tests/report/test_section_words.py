"""A summary's sections in another language: all of Saeflow's words, and none of the user's."""

import json
import re

import pytest

from sae_core.languages import ENGLISH, Language
from sae_core.report.section_words import sections_in
from tests.examples import ROOT
from tests.properties.examples import example, outcome
from tools.catalogues import catalogue_text
from tools.templates import all_templates

TEMPLATES = all_templates()


def language_of(translate):
    """A made-up language of Spain, whose catalogue is made from the templates themselves."""
    words = {(x.context, x.english[0]): list(map(translate, x.english)) for x in TEMPLATES}
    return Language.of("qqq_ES", catalogue_text("es", TEMPLATES, words))


MARKED = language_of(lambda english: f"«{english}»")
# Between them, these examples have every kind of fit.
FAMILIES = [
    *("two_fold", "ell", "m_quantile", "flexible_ebp", "ebp_glmm_several"),
    *("fh_spatial", "fh_microdata", "fh_bayes", "fh_spacetime"),
    *("direct_replicates", "horvitz_thompson"),
    *("synthetic", "composite", "reallocate_weights", "broad_area_ratio_from_rate"),
    *("regression_synthetic", "logistic_regression"),
]
SAME_IN_ALL_LANGUAGES = re.compile(r"λ|R²|[ABK]IC(c|b1|b2)?|Shapiro-Wilk|Durbin-Watson")
# Their rows are the formula's terms.
OF_TERMS = re.compile(r"(?i)coefficients|inflation")


def test_english_keeps_the_keys():
    sections = {"Model": [["sigma2_u", 0.5], ["converged", True]]}
    assert sections_in(ENGLISH, sections) == sections


def test_terms_may_be_called_as_headings_are():
    rows = [[None, "estimate", "df"], ["(Intercept)", 1.5, 3], ["mean", 2.5, 3], ["survey", 0, 3]]
    assert sections_in(MARKED, {"Coefficients": rows}) == {
        "«Coefficients»": [
            [None, "«Estimate»", "«Degrees of freedom»"],
            ["«(Intercept)»", 1.5, 3],
            *rows[2:],
        ]
    }


def test_options_and_names_stay_and_word_values_do_not():
    rows = [
        ["transformation", "no"],
        ["outcome", "withheld"],
        ["counted", "1.5"],
        ["shift", "withheld"],
        ["converged", True],
        ["replace", False],
        ["draws", 1],
    ]
    (translated,) = sections_in(MARKED, {"Model": rows}).values()
    values = [value for _, value in translated]
    assert values == ["no", "withheld", "1.5", "«withheld»", "«yes»", "«no»", 1]


def test_several_lines_get_the_language_s_marks():
    sections = {
        "Poverty line by region": [["threshold", "2.15, 3.65"], ["shift", "withheld"], ["x", 2.5]],
        "Overview": [["areas of mean", 3], ["threshold", "1000.0, 2000.5"]],
        "Model against survey": [["Head_Count@2.15", 0.5], ["Mean_survey", 0.5]],
    }
    assert list(sections_in(MARKED, sections).values()) == [
        [["threshold", "2,15; 3,65"], ["shift", "withheld"], ["x", 2.5]],
        [["«Areas of mean»", 3], ["«Poverty line»", "1000; 2000,5"]],
        [["«Poverty rate» (2,15)", 0.5], ["«Mean» (survey)", 0.5]],
    ]


def test_regions_and_outcomes_may_be_called_as_titles_are():
    titles = {
        "Model: Overview": "Model: «Overview»",
        "Model: Counts": "Model: «Counts»",
        "Model: Model: Counts": "Model: ««Model»: Counts»",
        "A: b: Variance function: coefficients": "A: b: «Variance function: coefficients»",
        "Calibration: Model": "««Calibration»: Model»",
        "Another program's": "Another program's",
    }
    sections = {title: [["areas of x", 1]] for title in titles}
    assert list(sections_in(MARKED, sections)) == list(titles.values())


def test_titles_stay_distinct_under_any_catalogue():
    poor = language_of(lambda english: "".join(["a", *re.findall(r"\{\w+\}", english)]))
    sections = {title: [["x", n]] for n, title in enumerate(["Model", "Method", "Counts"])}
    assert list(sections_in(poor, sections).values()) == list(sections.values())


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_a_stored_summary_keeps_its_numbers(release):
    stored = ROOT / "tests" / "flows" / "stored" / release / "report.json"
    sections = json.loads(stored.read_text("utf-8"))["sections"]
    translated = sections_in(MARKED, sections)
    assert all(title.startswith("«") for title in translated)
    for before, after in zip(sections.values(), translated.values(), strict=True):
        assert after[0][0] or all("«" in x or x == "Shapiro-Wilk" for x in after[0][1:])
        assert [x[1:] for x in before if x[0]] == [x[1:] for x in after if x[0]]


@pytest.mark.parametrize("name", FAMILIES)
def test_no_word_of_a_run_is_left_in_english(name, tmp_path):
    run = outcome(example(name), tmp_path)
    words = []
    for title, rows in sections_in(MARKED, run.publication.sections).items():
        headings = rows[0][1:] if rows[0][0] is None else []
        labels = [] if OF_TERMS.search(title) else [x[0] for x in rows if isinstance(x[0], str)]
        words += [title, *headings, *labels]
    assert [x for x in words if "«" not in x and not SAME_IN_ALL_LANGUAGES.fullmatch(x)] == []
    for said in (*run.result.notes, *run.warnings, *run.publication.titles.values()):
        MARKED.translated(said)
    assert MARKED.untranslated == []

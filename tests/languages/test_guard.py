"""The check that follows every test hears what is said, and can fail."""

from dataclasses import replace
from pathlib import Path

import sae_core as sae
from sae_core.errors import warn
from sae_core.registry import ESTIMATORS
from sae_core.report.publication import Publication
from sae_core.report.settings import Settings
from tests.languages.untemplated import lacking_for_reports, without_template


def test_an_unmarked_sentence_phrase_or_note_is_found(sentences_heard, survey):
    result = sae.direct("income", survey, "district")
    Publication.of(result, [], Settings())
    assert sentences_heard
    assert lacking_for_reports(sentences_heard, Path(__file__)) == []

    # Glued together, as the extractor cannot follow.
    warn(" ".join(["Check the spelling.", "Or not."]))
    # One of the source's own strings, which only errors use.
    warn("".join(["B is not used: ", "an encrypted Parquet file."]))
    replace(result, notes=("A new note.",))
    lacking = lacking_for_reports(sentences_heard, Path(__file__).with_name("guard.py"))
    # A test may make up what it likes.
    assert lacking_for_reports(sentences_heard, Path(__file__)) == []
    sentences_heard.clear()
    assert lacking == ["Or not.", "an encrypted Parquet file", "A new note."]


def test_every_estimator_s_description_and_column_titles_have_templates():
    words = [x for e in ESTIMATORS.values() for x in (e.description, *e.column_titles.values())]
    assert without_template(words) == []

"""What earlier releases stored can be translated, though some of it is worded otherwise today."""

import json
from pathlib import Path

import pytest

from tests.languages.untemplated import without_template

FLOWS = Path(__file__).parents[1] / "flows"
REPORTS = sorted(FLOWS.glob("stored*/**/report.json"))


@pytest.mark.parametrize("file", REPORTS, ids=lambda file: file.parent.name)
def test_every_stored_sentence_has_a_template(file):
    stored = json.loads(file.read_text(encoding="utf-8"))
    said = [*stored["warnings"], *stored["about"]["notes"], *stored["about"].get("alerts", ())]
    said += [finding[key] for finding in stored["findings"] for key in ("title", "sentence")]
    assert said
    assert without_template(said) == []

"""The catalogues that come with Saeflow hold all that a report can say."""

import pytest

from sae_core.languages.catalogue import SHIPPED, entries_of, shipped_text
from tools.catalogues import catalogue_text
from tools.templates import all_templates

TEMPLATES = all_templates()


@pytest.mark.parametrize("code", SHIPPED)
def test_every_template_of_the_source_is_translated(code):
    translations = {key: entry.forms for key, entry in entries_of(shipped_text(code)).items()}
    assert shipped_text(code) == catalogue_text(code, TEMPLATES, translations), (
        "run `python -m tools.catalogues`"
    )
    assert [x.english for x in TEMPLATES if (x.context, x.english[0]) not in translations] == []

"""After each test: all that its calls said, and that a report would show, must have a template.

A sentence without one stays English in every language. `tests/conftest.py` turns this on for all tests.
It hears what is said in the test's own process, and not in the commands that a test starts.
"""

import pytest

from sae_core.errors import recording
from sae_core.report.publication import Publication
from sae_core.results import Result
from tests.languages.untemplated import lacking_for_reports


@pytest.fixture(scope="session", autouse=True)
def sentences_heard():
    """Warnings, notes and findings, since the last test ended."""
    after_result = Result.__post_init__
    publication_of = Publication.of.__func__

    def hear_result(result):
        after_result(result)
        heard.extend((*result.notes, *result.warnings))

    def hear_publication(cls, *args, **kwargs):
        made = publication_of(cls, *args, **kwargs)
        heard.extend(finding[key] for finding in made.findings for key in ("title", "sentence"))
        heard.extend((*made.about["notes"], made.about.get("description", "")))
        return made

    with recording() as heard, pytest.MonkeyPatch.context() as patch:
        patch.setattr(Result, "__post_init__", hear_result)
        patch.setattr(Publication, "of", classmethod(hear_publication))
        yield heard


@pytest.fixture(autouse=True)
def all_that_is_said_has_a_template(sentences_heard, request):
    yield
    texts = sentences_heard.copy()
    sentences_heard.clear()
    if unknown := lacking_for_reports(texts, request.path):
        pytest.fail(
            "These words have no template, so they cannot be translated. Give them to `warn` as "
            "literals, or mark them with `phrase`:\n" + "\n".join(dict.fromkeys(unknown)),
            pytrace=False,
        )

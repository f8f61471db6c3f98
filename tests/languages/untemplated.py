"""Finding the sentences of a run that no template explains, and that would stay English."""

from functools import cache

from sae_core.languages.catalogue import OF_A_RUN, Entry
from sae_core.languages.numerals import NumberMarks
from sae_core.languages.recognition import Recogniser
from tools.templates import NOT_IN_REPORTS, PACKAGES, ROOT, all_templates, templates_in


def _recogniser_of(templates):
    """English into English, so that it rests on the source and on no catalogue."""
    entries = [
        Entry(english=x.english, forms=x.english, form_of=lambda count: int(count != 1))
        for x in templates
        if x.context == OF_A_RUN
    ]
    return Recogniser(entries, NumberMarks())


@cache
def _of_reports():
    return _recogniser_of(all_templates())


def _templates_of(files):
    return [x for file in files for x in templates_in(file.read_text(encoding="utf-8"), file.name)]


@cache
def _of_studies():
    places = [ROOT / start for start in NOT_IN_REPORTS]
    files = [x for place in places for x in (place.rglob("*.py") if place.is_dir() else [place])]
    return _recogniser_of(_templates_of(files))


@cache
def _source():
    files = [x for package in PACKAGES for x in package.rglob("*.py")]
    in_reports = (x for x in files if not x.relative_to(ROOT).as_posix().startswith(NOT_IN_REPORTS))
    return "".join(x.read_text(encoding="utf-8") for x in in_reports)


@cache
def _is_unmarked_phrase(words):
    """What fills a slot is the user's own, unless the source spells it out."""
    return " " in words and f'"{words}"' in _source() and not _of_reports().reading(words)


def _unknown_in(text):
    """Its sentences without a template, and the phrases without one in the others' slots."""
    unknown = []
    for line in text.splitlines():
        for sentence, reading in _of_reports().sentences(line):
            unknown += filter(_is_unmarked_phrase, reading.as_given) if reading else [sentence]
    return unknown


def without_template(texts):
    """The unknown sentences and phrases of these texts."""
    return [x for text in dict.fromkeys(texts) for x in _unknown_in(text)]


def lacking_for_reports(texts, test_file):
    """Likewise, but for what reaches no report: a study's warnings, and a test's own words."""
    lacking = []
    for text in dict.fromkeys(texts):
        unknown = _unknown_in(text)
        # A study's warning may go on to quote any error.
        if unknown and not any(map(_of_studies().reading, unknown)):
            made_up = _recogniser_of(_templates_of([test_file]))
            own_words = test_file.read_text(encoding="utf-8")
            lacking += [x for x in unknown if x not in own_words and not made_up.reading(x)]
    return lacking

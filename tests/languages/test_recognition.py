"""A run's English sentences are read by the templates that its source gives."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sae_core.errors import OptionError, counted, listing
from sae_core.languages import Language, catalogue_to_fill
from sae_core.languages.catalogue import entries_of
from tools.catalogues import catalogue_text
from tools.templates import templates_in

SOURCE = """
def check(source, column, rows, areas, share, causes, is_high):
    end = "high" if is_high else "low"
    warn(f"{source!s}: {column!r} is too {end} in {counted(rows, 'row')} of {counted(areas, 'area')}.")
    warn(f"It is {share:.1%} of {total:,.1f} in {listing(areas)}. Look again.{suggestion(column)}")
    warn(f"Likely cause: {'; or '.join(causes)}.")
    warn(f"Look again.{suggestion(column)} Look again.")
    warn(f"For {column!r}: {message}")
    pairs = phrase(f"{new!r} as {old!r}"), phrase(f"step {number:d}")
    return phrase("the weights"), phrase(f"a gap of {gap:.2f}"), phrase(f"and {others:,} more")
"""
SPANISH = {
    "{label}: {name} is too high in {count} row of {text}.": [
        "{label}: en una fila de {text}, {name} es muy alto.",
        "{label}: en {count} filas de {text}, {name} es muy alto.",
    ],
    "{label}: {name} is too low in {count} row of {text}.": ["{label}{name}{text}"] * 2,
    "{count} area": ["{count} área", "{count} áreas"],
    "It is {number} of {number2} in {list}.": ["En {list} es el {number} de {number2}."],
    "Look again.": ["Revíselo."],
    "For {name}: {text}": ["Para {name}: {text}"],
    "Likely cause: {text}.": ["Causa probable: {text}."],
    "{text}; or {text2}": ["{text}; o bien {text2}"],
    "{name} as {name2}": ["{name} como {name2}"],
    "step {number}": ["paso {number}"],
    "the weights": ["los pesos"],
    "a gap of {number}": ["una brecha de {number}"],
    "and {number} more": ["y {number} más"],
}
TEMPLATES = list({x.english: x for x in templates_in(SOURCE, "check.py")}.values())
CATALOGUE = catalogue_text("es", TEMPLATES, {("run", k): v for k, v in SPANISH.items()})


def spanish(code="qqq_ES"):
    """A made-up language of Spain, which has no catalogue of Saeflow's beside this one."""
    return Language.of(code, CATALOGUE)


def test_the_source_gives_whole_sentences_with_typed_slots():
    assert {template.english[0] for template in TEMPLATES} == set(SPANISH)


@pytest.mark.parametrize(
    ("english", "expected"),
    [
        (
            "a.csv: 'x 1.5' is too high in 1,200 rows of 1 area.",
            "a.csv: en 1.200 filas de 1 área, 'x 1.5' es muy alto.",
        ),
        (
            "the weights: 'y' is too high in 1 row of 3 areas.",
            "the weights: en una fila de 3 áreas, 'y' es muy alto.",
        ),
        (
            "St. Mary: It is 12.5% of 1,000.5 in 'St. John', '1.5' and 1,500 more. Look again.",
            "St. Mary: En 'St. John', '1.5' y 1.500 más es el 12,5\xa0% de 1.000,5. Revíselo.",
        ),
        (
            "Likely cause: the weights; or a gap of 0.25; or the weights.",
            "Causa probable: los pesos; o bien una brecha de 0,25; o bien los pesos.",
        ),
        (
            "Likely cause: 'a' as 'b', 'c' as 'd' and 3 more.",
            "Causa probable: 'a' como 'b', 'c' como 'd' y 3 más.",
        ),
        (
            f"North: a.csv, step 2 (where {'x > 1.5 & ' * 8}y): Look again.",
            f"North: a.csv, paso 2 (where {'x > 1.5 & ' * 8}y): Revíselo.",
        ),
        (
            "North: For 'y': a.csv: 'x' is too high in 2 rows of 1 area. Look again.",
            "North: Para 'y': a.csv: en 2 filas de 1 área, 'x' es muy alto. Revíselo.",
        ),
        (
            "a.csv, step 2 (set y): 'y' is too high in 1 row of 3 areas.",
            "a.csv, paso 2 (set y): en una fila de 3 áreas, 'y' es muy alto.",
        ),
        ("Likely cause: step 1 (join b.csv).", "Causa probable: paso 1 (join b.csv)."),
    ],
)
def test_numbers_are_respelt_and_names_kept(english, expected):
    language = spanish()
    assert language.translated(english) == expected
    assert language.untranslated == []


@given(st.lists(st.text(max_size=12), min_size=1, max_size=7), st.text(max_size=12))
def test_any_quoted_name_stays_as_it_is(areas, column):
    english = f"f: {column!r} is too high in {counted(2, 'row')} of 2 areas. "
    english += f"It is 1.0% of 2.0 in {listing(areas)}. Look again."
    ending = f" y {len(areas) - 5} más" if len(areas) > 5 else ""
    assert spanish().translated(english) == (
        f"f: en 2 filas de 2 áreas, {column!r} es muy alto. "
        f"En {listing(areas[:5])}{ending} es el 1,0\xa0% de 2,0. Revíselo."
    )


@pytest.mark.parametrize("label", ["Works as farmer", "Rents; or owns"])
def test_a_label_is_not_taken_for_a_phrase_by_one_small_word(label):
    assert spanish().recogniser.reading(label) is None


def test_an_opening_does_not_hide_an_unknown_sentence():
    language = spanish()
    assert language.translated("For 'y': It rains.") == "For 'y': It rains."
    assert language.untranslated == ["For 'y': It rains."]


def test_an_unknown_sentence_stays_whole_and_is_counted():
    language = spanish()
    assert language.translated("Look again. It is 1.5; or 2.\nLook again.") == (
        "Revíselo. It is 1.5; or 2.\nRevíselo."
    )
    assert language.untranslated == ["It is 1.5; or 2."]


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("en", "1,234,567.9 12.5%"),
        ("es", "1.234.567,9 12,5\xa0%"),
        ("ES-mx", "1,234,567.9 12.5%"),
        ("fr", "1\u202f234\u202f567,9 12,5\xa0%"),
        ("pt", "1.234.567,9 12,5%"),
    ],
)
def test_each_language_has_its_number_format(code, expected):
    language = Language.of(code)
    assert f"{language.number(1234567.89, ',.1f')} {language.number(0.125, '.1%')}" == expected


def test_a_language_without_locale_data_takes_its_country_s_numbers():
    assert spanish("qqq_BR").number(1234.5, ",.1f") == "1.234,5"
    assert spanish("qqq").number(1234.5, ",.1f") == "1,234.5"


@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_an_office_s_entries_go_before_the_shipped_ones(ending):
    own = 'msgid "Mean of {outcome}"\nmsgstr "Promedio de {outcome} {outcome.__class__}"\n'
    assert Language.of("es", "\ufeff" + own.replace("\n", ending)).text(
        "Mean of {outcome}", outcome="{x}"
    ) == ("Promedio de {x} {outcome.__class__}")


@pytest.mark.parametrize(
    ("code", "catalogue", "said"),
    [
        ("sw", None, "sae catalogue sw"),
        ("español", None, "such as 'en', 'es'"),
        ("../es", None, "such as 'en', 'es'"),
        ("sw", 'msgid "a"\nmsgstr "b"\n\nname,value\n', "line 4"),
        ("sw", 'msgid "In {number}"\nmsgstr "Katika"\n', "line 1.*differs in 'number'"),
        ("sw", 'msgid "In"\nmsgstr "Katika {x}"\n', "differs in 'x'"),
        ("sw", 'msgid ""\nmsgstr "Plural-Forms: nplurals=2; plural=open(n);"\n', "Plural-Forms"),
    ],
)
def test_a_wrong_language_or_catalogue_is_refused(code, catalogue, said):
    with pytest.raises(OptionError, match=said):
        Language.of(code, catalogue)


def test_a_new_language_starts_from_an_empty_catalogue():
    text = catalogue_to_fill("sw")
    assert entries_of(text) == {}
    entry = 'msgid "Did you mean {name}?"\nmsgstr "'
    filled = text.replace(entry, entry + "Ulimaanisha {name}?")
    assert Language.of("sw", filled).translated("Did you mean 'x'?") == "Ulimaanisha 'x'?"

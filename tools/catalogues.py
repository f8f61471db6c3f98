"""Bring the catalogues up to date with the source: `python -m tools.catalogues`.

Translations are kept, and an entry that is new gets an empty one. So does one whose English has changed.
"""

import json
from collections.abc import Mapping, Sequence

from sae_core.languages.catalogue import HOW_TO_FILL, SHIPPED, entries_of
from tools.templates import ROOT, Template, all_templates

FOLDER = ROOT / "sae_core" / "languages" / "catalogues"
PLURAL_RULES = {"es": "(n != 1)", "fr": "(n > 1)", "pt": "(n != 1)"}
HEADER = """
# These translations are model-written. No native speaker has checked them.
msgid ""
msgstr ""
"Project-Id-Version: Saeflow\\n"
"Language: {code}\\n"
"MIME-Version: 1.0\\n"
"Content-Type: text/plain; charset=utf-8\\n"
"Content-Transfer-Encoding: 8bit\\n"
"Plural-Forms: nplurals=2; plural={rule};\\n"
"""


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _entry(template: Template, forms: Sequence[str]) -> str:
    """On single lines, so that a changed word is a changed line."""
    lines = [f"#. {template.file}"]
    if template.context:
        lines.append(f"msgctxt {_quoted(template.context)}")
    lines.append(f"msgid {_quoted(template.english[0])}")
    if len(template.english) == 1:
        lines.append(f"msgstr {_quoted(forms[0])}")
    else:
        lines.append(f"msgid_plural {_quoted(template.english[1])}")
        lines += [f"msgstr[{number}] {_quoted(form)}" for number, form in enumerate(forms)]
    return "".join(f"{line}\n" for line in lines)


def catalogue_text(
    code: str,
    templates: Sequence[Template],
    translations: Mapping[tuple[str | None, str], Sequence[str]],
) -> str:
    """A .po file of these templates. `translations` are by context and English singular."""
    entries = [
        _entry(x, translations.get((x.context, x.english[0]), [""] * len(x.english)))
        for x in templates
    ]
    header = HOW_TO_FILL.format(code=code) + HEADER.format(code=code, rule=PLURAL_RULES[code])
    return "\n".join([header, *entries])


def main() -> None:
    """Rewrite each catalogue, and say what is left to translate."""
    templates = all_templates()
    for code in SHIPPED:
        file = FOLDER / f"{code}.po"
        known = {k: x.forms for k, x in entries_of(file.read_text(encoding="utf-8")).items()}
        file.write_text(catalogue_text(code, templates, known), encoding="utf-8", newline="\n")
        lacking = sum((x.context, x.english[0]) not in known for x in templates)
        print(f"{file.name}: {len(templates)} entries, of which {lacking} lack a translation")


if __name__ == "__main__":
    main()

"""The workbooks' first sheet: who publishes, the model's summary, and its notes and warnings."""

from collections.abc import Sequence

from sae_core.report.json_text import Rows
from sae_core.report.publication import Publication
from sae_core.report.section_words import sections_in
from sae_core.report.worksheet import Worksheet

# In characters. Labels in words are longer than the English keys.
KEY_WIDTH = 30
WORDS_WIDTH = 45
OTHER_WIDTHS = [16] * 12


def summary_sheet(publication: Publication, name: str, columns: Rows) -> Worksheet:
    """`columns` says what the other sheets' headings stand for, if they need that."""
    language, presentation = publication.language, publication.presentation
    sections: list[tuple[str, Rows]] = [(language.text("Columns"), columns)] if columns else []
    sections += sections_in(language, publication.sections, presentation.level_word).items()
    if notes := publication.about["notes"]:
        sections.append((language.text("Notes"), [[language.translated(x)] for x in notes]))
    if warnings := publication.warnings:
        sections.append((language.text("Warnings"), [[language.translated(x)] for x in warnings]))

    rows: list[Sequence[object]] = [[publication.settings.title]]
    if presentation.office:
        rows.append([presentation.office])
    if presentation.currency:
        rows.append([language.text("Currency"), presentation.currency])
    headings = [0]
    for title, body in sections:
        rows.append([])
        headings.append(len(rows))
        rows += [[title], *body]
    widths = [KEY_WIDTH if language.is_english else WORDS_WIDTH, *OTHER_WIDTHS]
    return Worksheet(name=name, rows=rows, widths=widths, bold=headings)

"""The few lines that tell how a run went."""

import textwrap
from collections.abc import Mapping, Sequence

from sae_core.data.census import EVERYONE
from sae_core.errors import counted
from sae_core.files.paths import without_secrets
from sae_core.json_values import Json
from sae_core.report.changes import Change
from sae_core.report.outcomes import outcome_of
from sae_core.report.publication import Publication
from sae_core.unit_level.checks.dependence import DESIGN_NOTE
from sae_flows.storage.manifest import MANIFEST
from sae_flows.storage.releases import Release

PARAMETERS = ("lambda", "sigma2_u", "sigma2_v", "sigma2_e", "rho")
PARAMETERS_OF_OUTCOMES = ("sigma2_u", "sigma2_psu", "dispersion")
MOST_CHANGES = 5
LONGEST_EXAMPLE = 60


def summary_of(release: Release) -> str:
    """What was estimated, how reliably, what moved, and where the files are."""
    publication = release.publication
    manifest = release.manifest
    lines = [f"{manifest['name']}: {_scope(publication)}"]
    lines += _outcomes(publication) if publication.titles else _parameters(publication.fit)
    lines += _bands(publication)
    lines += _changes(manifest.get("changes"), publication)
    # The other notes are left to the page.
    lines += [f"Note: {note}" for note in publication.about["notes"] if note == DESIGN_NOTE]
    lines += [f"Warning: {warning}" for warning in publication.warnings]
    lines += left_in_english(publication)
    files = ", ".join([*manifest["files"], MANIFEST])
    lines.append(f"Files in {without_secrets(release.folder)}: {files}")
    return "\n".join(lines)


def left_in_english(publication: Publication) -> list[str]:
    """Once its files are written: a line on what the catalogues had no words for, or none."""
    language = publication.language
    if not (left := language.untranslated):
        return []
    first = textwrap.shorten(left[0], LONGEST_EXAMPLE, placeholder=" ...")
    return [
        f"Note: {counted(len(left), 'text')} stayed in English for lack of a translation, "
        f"such as {first!r}. `sae catalogue {language.code}` writes the file to fill in."
    ]


def yardstick_of(publication: Publication, column: str) -> str:
    """What a column's reliability is judged by."""
    return "width of the interval" if publication.is_judged_by_width(column) else "CV"


def _bands(publication: Publication) -> list[str]:
    """How many estimates lie in each band; the rates apart, if their widths decide."""
    counts = publication.reliability_counts()
    by_width = counts.index.map(publication.is_judged_by_width).to_numpy(dtype=bool)
    parts = {"Estimates": counts}
    if by_width.any():
        parts = {
            "Rates, by the width of their intervals": counts[by_width],
            "Other estimates, by their CV": counts[~by_width],
        }
    return [
        f"{title}: {', '.join(f'{n:,} {band}' for band, n in part.sum().items() if n)}"
        for title, part in parts.items()
        if len(part)
    ]


def _scope(publication: Publication) -> str:
    """Such as 'ebp, 10 indicators for 94 areas (district), 9 areas (state)'."""
    own = publication.table[publication.table["estimator"] == publication.estimator]
    domains = own.groupby("level", sort=False)["domain"].nunique()
    areas = ", ".join(
        "the whole country" if level == EVERYONE else f"{counted(count, 'area')} ({level})"
        for level, count in domains.items()
    )
    return (
        f"{publication.estimator}, {counted(own['indicator'].nunique(), 'indicator')} for {areas}"
    )


def _parameters(fit: Json, names: Sequence[str] = PARAMETERS) -> list[str]:
    """One line of those that the fit has, or none."""
    values = {name: fit.get(name) for name in names} if isinstance(fit, Mapping) else {}
    fitted = [f"{name} = {x:.4g}" for name, x in values.items() if isinstance(x, int | float)]
    return [", ".join(fitted)] if fitted else []


def _outcomes(publication: Publication) -> list[str]:
    """What is estimated of each outcome, with its model's parameters unless each region has its own."""
    lines = []
    for column in publication.leading:
        outcome = outcome_of(column)
        fit = publication.fit.get(outcome) if outcome else publication.fit
        title = f"{column} ({publication.title_of(column)})"
        lines.append(": ".join([title, *_parameters(fit, PARAMETERS_OF_OUTCOMES)]))
    return lines


def _changes(changes: list[Change] | None, publication: Publication) -> list[str]:
    if changes is None:
        return []
    if not changes:
        return ["No estimate moved since the last run."]
    return ["Moved most since the last run:"] + [
        f"  {_change(change, publication)}" for change in changes[:MOST_CHANGES]
    ]


def _change(change: Change, publication: Publication) -> str:
    name, before, after = change["indicator"], change["before"], change["after"]
    if name not in publication.titles:
        return f"{change['domain']} {name}: {before:.4g} to {after:.4g}"
    form = ".2%" if name in publication.about["shares"] else ",.6g"
    return f"{change['domain']}, {publication.title_of(name)}: {before:{form}} to {after:{form}}"

"""The few lines that tell how a run went."""

from sae_core.errors import counted
from sae_core.files.paths import without_secrets
from sae_core.report.changes import Change
from sae_core.report.publication import Publication
from sae_core.unit_level.checks.dependence import DESIGN_NOTE
from sae_flows.storage.manifest import MANIFEST
from sae_flows.storage.releases import Release

PARAMETERS = ("lambda", "sigma2_u", "sigma2_v", "sigma2_e", "rho")
MOST_CHANGES = 5


def summary_of(release: Release) -> str:
    """What was estimated, how reliably, what moved, and where the files are."""
    publication = release.publication
    manifest = release.manifest
    lines = [f"{manifest['name']}: {_scope(publication)}"]
    fitted = [
        f"{name} = {value:.4g}"
        for name in PARAMETERS
        if (value := publication.fit.get(name)) is not None
    ]
    if fitted:
        lines.append(", ".join(fitted))
    counts = publication.reliability_counts().sum()
    bands = [f"{count:,} {band}" for band, count in counts.items() if count]
    lines.append(f"Estimates: {', '.join(bands)}")
    lines += _changes(manifest.get("changes"))
    # The other notes are left to the page.
    lines += [f"Note: {note}" for note in publication.about["notes"] if note == DESIGN_NOTE]
    lines += [f"Warning: {warning}" for warning in publication.warnings]
    files = ", ".join([*manifest["files"], MANIFEST])
    lines.append(f"Files in {without_secrets(release.folder)}: {files}")
    return "\n".join(lines)


def _scope(publication: Publication) -> str:
    """Such as 'ebp, 10 indicators for 94 of district, 9 of state'."""
    own = publication.table[publication.table["estimator"] == publication.estimator]
    domains = own.groupby("level", sort=False)["domain"].nunique()
    areas = ", ".join(f"{count:,} of {level}" for level, count in domains.items())
    return (
        f"{publication.estimator}, {counted(own['indicator'].nunique(), 'indicator')} for {areas}"
    )


def _changes(changes: list[Change] | None) -> list[str]:
    if changes is None:
        return []
    if not changes:
        return ["No estimate moved since the last run."]
    return ["Moved most since the last run:"] + [
        f"  {change['domain']} {change['indicator']}: {change['before']:.4g} to {change['after']:.4g}"
        for change in changes[:MOST_CHANGES]
    ]

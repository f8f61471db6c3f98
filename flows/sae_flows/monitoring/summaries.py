"""The few lines that tell how a run went."""

from sae_core.errors import counted
from sae_core.files.paths import without_secrets
from sae_core.unit_level.checks.dependence import DESIGN_NOTE
from sae_flows.storage.releases import Release

PARAMETERS = ("lambda", "sigma2_u", "sigma2_v", "sigma2_e", "rho")


def summary_of(release: Release) -> str:
    """What was estimated, how reliably, what moved, and where the files are."""
    publication, manifest = release.publication, release.manifest
    own = publication.table[publication.table["estimator"] == publication.estimator]
    areas = ", ".join(
        f"{count:,} of {name}"
        for name, count in own.groupby("level", sort=False)["domain"].nunique().items()
    )
    lines = [
        f"{manifest['name']}: {publication.estimator}, {counted(own['indicator'].nunique(), 'indicator')} for {areas}"
    ]
    if fitted := [
        f"{name} = {publication.fit[name]:.4g}" for name in PARAMETERS if name in publication.fit
    ]:
        lines.append(", ".join(fitted))
    counts = publication.reliability_counts().sum()
    lines.append(
        "Estimates: " + ", ".join(f"{count:,} {band}" for band, count in counts.items() if count)
    )
    if manifest.get("changes") is not None:
        lines.append(
            "Moved most since the last run:"
            if manifest["changes"]
            else "No estimate moved since the last run."
        )
        lines += [
            f"  {x['domain']} {x['indicator']}: {x['before']:.4g} to {x['after']:.4g}"
            for x in manifest["changes"][:5]
        ]
    lines += [f"Note: {note}" for note in publication.about["notes"] if note == DESIGN_NOTE]
    lines += [f"Warning: {warning}" for warning in publication.warnings]
    lines.append(
        f"Files in {without_secrets(release.folder)}: {', '.join(manifest['files'])}, manifest.json"
    )
    return "\n".join(lines)

"""What a finished run leaves in Prefect's dashboard."""

from prefect.artifacts import create_markdown_artifact, create_table_artifact

from sae_core.files.paths import without_secrets
from sae_flows.monitoring.summaries import summary_of, yardstick_of
from sae_flows.prefect.names import distinct_slug, slug
from sae_flows.storage.releases import Release


def _verbatim(text: str) -> str:
    """Markdown that shows a text as it is, whatever its labels hold."""
    return "".join(f"    {line}\n" for line in without_secrets(text).splitlines())


def show_release(release: Release) -> None:
    """The summary, the counts of estimates by reliability, and the warnings."""
    name = release.manifest["name"]
    key = slug(name) if name.isascii() else distinct_slug(name)
    publication = release.publication
    create_markdown_artifact(
        _verbatim(summary_of(release)), key=f"{key}-summary", description="Summary"
    )
    by_band = publication.reliability_counts()
    if publication.settings.width_cutoffs is not None:
        by_band["judged by"] = [yardstick_of(publication, column) for column in by_band.index]
    counts = by_band.rename(index=dict(publication.titles)).reset_index().to_dict("records")
    create_table_artifact(
        [{str(column): cell for column, cell in row.items()} for row in counts],
        key=f"{key}-reliability",
        description="Estimates by reliability",
    )
    warnings = "\n\n".join(publication.warnings) or "None."
    create_markdown_artifact(_verbatim(warnings), key=f"{key}-warnings", description="Warnings")

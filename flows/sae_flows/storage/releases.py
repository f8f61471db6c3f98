"""A finished run's output folder: its files, and how it is opened again."""

import json
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from sae_core.errors import DataError
from sae_core.files.paths import without_secrets
from sae_core.report.changes import Change, largest_changes, still_published
from sae_core.report.publication import Publication
from sae_flows.config.places import without_absolute_paths
from sae_flows.storage import filesystem
from sae_flows.storage.manifest import MANIFEST, Manifest, read_manifest
from sae_flows.storage.migrations import migrate
from sae_flows.storage.swap import last_whole

FORMAT_VERSION = 2
# The manifest vouches for the others, so it is last.
FILES = (
    "estimates.csv",
    "estimates.parquet",
    "estimates.xlsx",
    "estimates.ods",
    "estimates.gpkg",
    "ranks.csv",
    "fit.json",
    "report.json",
    "report.html",
    MANIFEST,
)
# All other files can be drawn again from these.
SOURCE_FILES = ("estimates.parquet", "fit.json", "report.json")


@dataclass(frozen=True)
class Release:
    """A finished run's outputs.

    Attributes:
        publication: All that the run published: its table, fit, checks and warnings.
        manifest: The content of manifest.json.
        folder: The output folder's path or URL.
    """

    publication: Publication
    manifest: Manifest
    folder: str

    @property
    def estimates(self) -> pd.DataFrame:
        """The table of estimates.csv."""
        return self.publication.table


def open_output(folder: str | Path) -> Release:
    """Open a finished run's output folder, of this or any earlier version.

    Args:
        folder: The folder or its URL; or one of the earlier runs under its `releases/`.

    Returns:
        The release: its `estimates` as one long table, its `manifest`, and its `folder`.

    Example:
        >>> import sae_flows
        >>> from pathlib import Path
        >>> _ = Path("survey.csv").write_text("district,income\\nA,9\\nA,16\\nA,20\\nB,30\\nB,40\\nB,50\\n")
        >>> _ = Path("sae.toml").write_text('''
        ... survey = { path = "survey.csv", domain = "district" }
        ... model = { kind = "direct", y = "income", indicators = ["Mean"] }
        ... ''')
        >>> _ = sae_flows.run("sae.toml", output="out")
        >>> sae_flows.open_output("out").estimates[["domain", "indicator", "estimate"]]
          domain indicator  estimate
        0      A      Mean      15.0
        1      B      Mean      40.0
    """
    url = str(folder).rstrip("/")
    shown = without_secrets(str(folder))
    try:
        whole = last_whole(url)
        manifest = read_manifest(whole)
        if manifest["format_version"] > FORMAT_VERSION:
            raise DataError(
                f"{shown} was written by a later version of Saeflow. Upgrade to open it."
            )
        for name in SOURCE_FILES:
            if filesystem.file_digest(f"{whole}/{name}") != manifest["files"][name]:
                raise DataError(
                    f"{shown}: {name} is not the file that its run wrote. Run it again."
                )
        publication = migrate(_stored_publication(whole), manifest["format_version"])
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        raise DataError(
            f"{shown} holds no finished run. Name the output folder of `sae run`."
        ) from None
    return Release(publication, manifest, url)


def screened(release: Release) -> Release:
    """An earlier release's outputs, less the households' values and absolute paths that they show."""
    publication = release.publication.screened()
    manifest = release.manifest.copy()
    manifest["config"] = without_absolute_paths(manifest["config"])
    if not release.publication.is_screened:
        manifest["warnings"] = publication.warnings
        if changes := manifest.get("changes"):
            manifest["changes"] = still_published(changes, publication)
    return Release(publication, manifest, release.folder)


def _stored_publication(folder: str) -> Publication:
    with filesystem.reader(f"{folder}/estimates.parquet") as stream:
        # Column by column, which needs less memory beside the table.
        table = pd.read_parquet(stream, use_threads=False, pre_buffer=False)
    with filesystem.reader(f"{folder}/fit.json") as stream:
        fit = json.load(stream)
    with filesystem.reader(f"{folder}/report.json") as stream:
        report = json.load(stream)
    return Publication.restored(table, fit, report)


def changes_since_last(folder: str, publication: Publication) -> list[Change] | None:
    """The estimates that moved most since the folder's last run; None if it has none."""
    try:
        last = open_output(folder)
    except DataError:
        return None
    return largest_changes(last.publication, publication)

"""Drawing a stored run again: as it was, in another language, or as a config presents it."""

import tempfile
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from sae_core.errors import DataError, recording
from sae_core.json_values import Json
from sae_core.languages import Language
from sae_core.languages.catalogue import checked_code
from sae_core.languages.numerals import without_country
from sae_core.report.boundaries import Shapes
from sae_core.report.presentation import Presentation
from sae_core.report.publishing import write_publication
from sae_flows.config.area_names import read_names
from sae_flows.config.inputs import Inputs
from sae_flows.config.loading import configured, with_changes
from sae_flows.config.office import PRESENTATION_KEYS, Office, presentation_of
from sae_flows.config.schema import Config
from sae_flows.regions import folder_names
from sae_flows.storage import filesystem, releases
from sae_flows.storage.locks import exclusive
from sae_flows.storage.manifest import MANIFEST, Manifest
from sae_flows.storage.publishing import MAP, publish, recover
from sae_flows.storage.releases import Release
from sae_flows.storage.swap import last_whole


@dataclass(frozen=True, kw_only=True)
class Restyling:
    """What is to differ from the stored run. No figure does.

    Attributes:
        language: It goes before the config's.
        config: Its [report] gives the title and the presentation anew.
        office: What was read from that.
    """

    language: str | None = None
    config: Config | None = None
    office: Office | None = None

    @classmethod
    def of(cls, language: str | None, config: str | Path | None) -> Self:
        """Reads what the config names, so that a refusal comes before any file is replaced."""
        code = None if language is None else checked_code(language)
        if config is None:
            return cls(language=code)
        settings = configured(config)
        presentation = presentation_of(settings)
        # The run's own cache may be in use, or on another machine. Its warnings were given by the run.
        with tempfile.TemporaryDirectory() as cache, recording(private=True):
            names = read_names(Inputs(with_changes(settings, {"work_dir": cache})))
        return cls(language=code, config=settings, office=Office(presentation, names))

    def applied_to(self, release: Release, region: str | None) -> Release:
        """The release of the country, or of one region; its manifest says what was changed."""
        if self.language is None and self.config is None:
            return release
        publication, stored = release.publication, release.manifest["config"].get("report")
        keys: dict[str, Json] = dict(stored) if isinstance(stored, dict) else {}
        if self.config is not None and self.office is not None:
            name, title = self.config.name, self.config.report.title
            title = (title or name) if region is None else f"{name}: {region}"
            publication = self.office.presented(publication)
            publication.settings = replace(publication.settings, title=title)
            taken = PRESENTATION_KEYS if region is not None else ("title", *PRESENTATION_KEYS)
            given = self.config.shown()["report"]
            assert isinstance(given, dict)
            keys = {key: value for key, value in keys.items() if key not in taken}
            keys |= {key: given[key] for key in taken if key in given}
        if self.language is not None:
            presentation = _in_language(publication.presentation, self.language)
            publication = replace(publication, presentation=presentation)
            keys["language"] = self.language
            if presentation.catalogue is None:
                keys.pop("catalogue", None)
        manifest = release.manifest.copy()
        manifest["config"] = {**manifest["config"], "report": keys}
        manifest["warnings"] = publication.warnings
        return Release(publication, manifest, release.folder)


def _in_language(presentation: Presentation, code: str) -> Presentation:
    """An office's catalogue is of one language, in whichever country."""
    is_same = without_country(code) == without_country(presentation.language)
    catalogue = presentation.catalogue if is_same else None
    return replace(presentation, language=Language.of(code, catalogue).code, catalogue=catalogue)


def redraw_folder(source: str, target: str, restyling: Restyling) -> Release:
    """The run in `source`, with its regions' own outputs, written to `target`. That may be `source`."""
    # A folder is made for the lock, so whatever can be refused is refused first.
    restyling.applied_to(releases.open_output(source), None)
    with exclusive(target):
        nation = _redrawn(source, target, restyling, None)
        regions = list(nation.manifest.get("regions", ()))
        there = filesystem.children(f"{source}/regions") if regions else []
        for region, name in zip(regions, folder_names(regions, there), strict=True):
            # An office may have passed on the nation's files alone.
            if filesystem.exists(f"{source}/regions/{name}/{MANIFEST}"):
                _redrawn(f"{source}/regions/{name}", f"{target}/regions/{name}", restyling, region)
    return nation


def _redrawn(source: str, target: str, restyling: Restyling, region: str | None) -> Release:
    recover(target)
    # Opened under the lock, since a run may have ended just now.
    stored = releases.open_output(source)
    found = restyling.applied_to(releases.screened(stored), region)
    has_map = MAP in found.manifest["files"]
    shapes = Shapes.restored(f"{last_whole(source)}/{MAP}") if has_map else None

    def write(staging: Path) -> Manifest:
        write_publication(staging, found.publication, shapes, found.manifest)
        return {**found.manifest, "format_version": releases.FORMAT_VERSION}

    replaced: Release | None = stored if target == source else None
    if replaced is None:
        with suppress(DataError):
            replaced = releases.open_output(target)
    # Figures that are now withheld, or are another run's, exist nowhere else. Their files are kept.
    is_same = (
        replaced is not None
        and found.estimates.equals(replaced.estimates)
        and found.publication.fit == replaced.publication.fit
    )
    manifest = publish(target, write, keep=None, archive=not is_same)
    return Release(found.publication, manifest, target)

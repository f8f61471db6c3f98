"""What manifest.json holds. The types are those of its JSON, so a manifest is a plain dict."""

import json
from collections.abc import Mapping
from typing import NotRequired, TypedDict

from sae_core.json_values import Json
from sae_core.preparation.findings import StepRecord
from sae_core.report.changes import Change
from sae_flows.storage import filesystem

MANIFEST = "manifest.json"


class TaskCounts(TypedDict):
    """How many of a stage's tasks were run, and how many came from checkpoints."""

    computed: int
    reused: int


class RegionRecord(TypedDict):
    """What the national manifest repeats of a region's own."""

    finished: str
    key: str
    inputs: dict[str, str]
    tasks: dict[str, TaskCounts]
    stage_seconds: dict[str, float | None]


class Provenance(TypedDict):
    """What every manifest starts with: all that is needed to make the same figures again.

    Attributes:
        format_version: That of the output folder.
        name: The run's name.
        finished: The time in UTC, in ISO format.
        config: The config with its defaults, and without passwords.
        inputs: The SHA-256 of each file that was read, by its name.
        guesses: How each file was read, by its name.
        preparation: The rows in and out of each step, by the key of the table that has steps.
        versions: Those of the packages, and a hash of Saeflow's source.
    """

    format_version: int
    name: str
    finished: str
    config: dict[str, Json]
    inputs: dict[str, str]
    guesses: dict[str, Mapping[str, object]]
    preparation: NotRequired[dict[str, list[StepRecord]]]
    versions: dict[str, str]


class RunRecord(Provenance):
    """What a run knows of itself before its files are written.

    A run that merges regions has `regions` in place of `key`, `stage_seconds` and `tasks`.

    Attributes:
        key: The hash of rows, options and code under which checkpoints are kept.
        stage_seconds: Each stage's duration; None for one that was skipped.
        tasks: The counts of each stage that has checkpoints.
        regions: Each region's own record, by its label.
        warnings: All of the run's warnings.
    """

    key: NotRequired[str]
    stage_seconds: NotRequired[dict[str, float | None]]
    tasks: NotRequired[dict[str, TaskCounts]]
    regions: NotRequired[dict[str, RegionRecord]]
    warnings: list[str]


class Manifest(RunRecord):
    """A finished run's manifest.

    Attributes:
        changes: The estimates that moved most; None if the folder had no earlier run.
        files: The SHA-256 of each other file of the folder, by its name.
    """

    changes: list[Change] | None
    files: dict[str, str]


def read_manifest(folder: str) -> Manifest:
    """A folder's manifest as it is stored. In a foreign file any key may be missing."""
    with filesystem.reader(f"{folder}/{MANIFEST}") as stream:
        manifest: Manifest = json.load(stream)
    return manifest


def region_record(manifest: Manifest) -> RegionRecord:
    """A region's entry in the national manifest, from its own."""
    return RegionRecord(
        finished=manifest["finished"],
        key=manifest["key"],
        inputs=manifest["inputs"],
        tasks=manifest["tasks"],
        stage_seconds=manifest["stage_seconds"],
    )

"""The report stage: from results to the output folder."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from time import perf_counter

import numpy as np

from sae_core.data.columns import column_list
from sae_core.data.labels import JOINT, Labels, encode
from sae_core.data.survey_design import warn_unless_covering
from sae_core.design_based.result import DirectResult
from sae_core.errors import phrase, warn
from sae_core.indicators.catalogue import indicator_of
from sae_core.parallel import one_thread
from sae_core.report.about import Nesting
from sae_core.report.boundaries import Shapes
from sae_core.report.publication import Publication
from sae_core.report.publishing import write_publication
from sae_core.report.settings import Settings
from sae_core.results import Result, checked_width_cutoffs
from sae_flows.config.boundary_levels import level_of_boundaries
from sae_flows.config.inputs import FUNCTION, Inputs
from sae_flows.config.places import absolute_paths_in, without_folders
from sae_flows.config.schema import Config
from sae_flows.dask.memory import return_free_memory
from sae_flows.stages.state import Estimation, RunLog
from sae_flows.storage import releases
from sae_flows.storage.manifest import Manifest, Provenance, RunRecord
from sae_flows.storage.publishing import publish
from sae_flows.versions import versions

NO_GROUP = "(no estimate)"


def settings_of(config: Config) -> Settings:
    """What [report] says of the publication."""
    section = config.report
    return Settings(
        title=section.title or config.name,
        cutoffs=tuple(section.cutoffs),
        poorest=section.poorest,
        min_households=section.min_households,
        min_sample=section.min_sample,
        split=section.split,
        poorest_is=section.poorest_is,
        width_cutoffs=checked_width_cutoffs(section.width_cutoffs),
    )


def shapes_of(inputs: Inputs, publication: Publication) -> Shapes | None:
    """The boundaries of each reported level that the file has a column for."""
    section = inputs.config.boundaries
    # A region has the boundaries only for its areas' neighbours. The maps are the nation's.
    if section is None or inputs.region is not None:
        return None
    if (nesting := publication.about.get("nesting")) is not None:
        return _shapes_of_areas(inputs, publication, nesting)
    # A level is mapped if the file has its columns under the census's names.
    columns = {
        level: level.split(JOINT)
        for level in publication.levels
        if set(level.split(JOINT)) <= set(inputs.boundaries)
    }
    if (main := level_of_boundaries(inputs, publication.levels)) is not None:
        columns[main] = column_list(section.domain)
    columns |= {level: column_list(names) for level, names in section.levels.items()}
    shapes = Shapes.of(inputs.boundaries, columns, publication)
    if not shapes.levels:
        warn(
            f"There is no map, since {publication.levels[0]!r} crosses areas with groups. Add the "
            "areas alone to aggregate_to, as a level of their own."
        )
        return None
    return shapes


def _shapes_of_areas(inputs: Inputs, publication: Publication, nesting: Nesting) -> Shapes | None:
    """An area model's boundaries are its areas'. A group's polygon is the union of theirs."""
    section, polygons = inputs.boundaries_section, inputs.boundaries.copy()
    columns = {nesting["areas"]: column_list(section.domain)}
    codes, own = encode(polygons, section.domain)
    for level, groups in nesting["groups"].items():
        areas = Labels.of(groups, column=nesting["areas"], source="the estimates")
        places = areas.locate(own)[codes]
        if (places < 0).all():
            # The file may be one of the groups themselves.
            if level == publication.levels[0]:
                columns[level] = column_list(section.domain)
            continue
        # A polygon without an estimate belongs to no group.
        texts = np.array(list(groups.values()), dtype=object)
        columns[level] = [f"({level})"]
        polygons[f"({level})"] = np.where(places >= 0, texts[places], NO_GROUP)
    columns |= {level: column_list(names) for level, names in section.levels.items()}
    shapes = Shapes.of(polygons, columns, publication)
    return shapes if shapes.levels else None


def manifest_of(config: Config, inputs: Inputs) -> Provenance:
    """What every manifest starts with."""
    census = inputs.read_census
    provenance = Provenance(
        format_version=releases.FORMAT_VERSION,
        name=config.name,
        finished=datetime.now(UTC).isoformat(timespec="microseconds"),
        config=config.shown(),
        inputs={**inputs.hashes, **(census.hashes if census else {})},
        guesses={**inputs.guesses, **(census.guesses if census else {})},
        versions=versions(),
    )
    if steps := inputs.all_steps:
        provenance["preparation"] = steps
    return provenance


def release(
    config: Config,
    publication: Publication,
    shapes: Shapes | None,
    record: Callable[[], RunRecord],
) -> releases.Release:
    """Write every file, and only then put them in the last ones' place.

    `record` is asked for the page, and again for the manifest, whose times then count the writing.
    """
    # With 100,000 areas, making this table and reading the last each leave 200 MB behind.
    return_free_memory()
    changes = releases.changes_since_last(config.output_path, publication)
    return_free_memory()
    places = [config.work_folder, config.output_path, str(config.folder)]
    places += absolute_paths_in(config.model_dump(mode="json"))
    publication.warnings[:] = [without_folders(x, places) for x in publication.warnings]

    def write(folder: Path) -> Manifest:
        write_publication(folder, publication, shapes, record())
        return {**record(), "changes": changes, "files": {}}

    written = publish(config.output_path, write, config.report.keep_releases)
    return releases.Release(publication, written, config.output_path)


def _warn_of_direct_totals(result: Result, direct: Sequence[DirectResult]) -> None:
    """Direct totals stand beside the model's, and are right only if the weights expand."""
    level = result.levels[0]
    sizes = level.n_population if level.population is None else level.population
    if not direct or sizes is None or level.n_sample is None or result.response:
        return
    indicators = map(indicator_of, direct[0].estimates.columns)
    if any(indicator is not None and indicator.total for indicator in indicators):
        warn_unless_covering(
            phrase("The survey"),
            direct[0].weight_sums.sum(),
            sizes.to_numpy(dtype=float),
            (level.n_sample > 0).to_numpy(),
            phrase("The direct estimate of a total"),
        )


def _rows_behind_line(run: Estimation, result: Result) -> int | None:
    """The survey rows that gave the poverty line; None if the config gives it."""
    given = run.inputs.config.model.get("threshold")
    if result.threshold is None or not (given is None or FUNCTION.fullmatch(str(given))):
        return None
    if run.inputs.national_model:
        return len(run.inputs.survey)
    sizes = (run.direct[0] if run.direct else result).levels[0].n_sample
    return None if sizes is None else int(sizes.sum())


def report(run: Estimation, log: RunLog) -> releases.Release:
    """Tables, workbooks, the map and the page."""
    started = perf_counter()
    inputs = run.inputs
    config = inputs.config
    result = run.result()
    # The fit's diagnostics are many small products, between which further BLAS threads only spin.
    with one_thread():
        publication = Publication.of(
            result,
            run.direct,
            settings_of(config),
            run.sections,
            rows_behind_line=_rows_behind_line(run, result),
        )
    publication = run.office.presented(publication)
    publication.warn_of_ranks()
    if not inputs.national_model:
        _warn_of_direct_totals(result, run.direct)
    shapes = shapes_of(inputs, publication)
    publication.warnings[:] = dict.fromkeys([*log.warnings, *publication.warnings])

    def record() -> RunRecord:
        return {
            **manifest_of(config, inputs),
            "key": run.key,
            "stage_seconds": log.seconds | {"report": round(perf_counter() - started, 3)},
            "tasks": log.tasks,
            "warnings": publication.warnings,
        }

    return release(config, publication, shapes, record)

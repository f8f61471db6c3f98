"""Regional production: a subflow per region, then one national table and report."""

import hashlib
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial

from sae_core.data.census import EVERYONE
from sae_core.data.labels import JOINT, Labels, common_spellings, encode, label_key
from sae_core.errors import DataError, OptionError, SaeError, counted, listing, recording, warn
from sae_core.files.reading import Piece, source_name
from sae_core.formulas.terms import parse_formula
from sae_core.indicators.catalogue import facts_by_name, select
from sae_core.json_values import Json
from sae_core.parallel import spread, using
from sae_core.registry import names_where
from sae_core.report import merging
from sae_flows.config.area_names import read_names
from sae_flows.config.inputs import FUNCTION, Inputs
from sae_flows.config.loading import with_changes
from sae_flows.config.model_section import estimator_of, is_area_level, names_in
from sae_flows.config.office import PRESENTATION_KEYS, Office, presentation_of
from sae_flows.config.places import without_absolute_paths
from sae_flows.config.schema import Config
from sae_flows.config.wiring import is_spatial
from sae_flows.monitoring.retries import patiently
from sae_flows.stages.reporting import manifest_of, release, settings_of, shapes_of
from sae_flows.stages.runner import Session, run_stages
from sae_flows.storage import filesystem
from sae_flows.storage.cache import REGION_DRAWS, REGIONS
from sae_flows.storage.manifest import RunRecord, region_record
from sae_flows.storage.publishing import require_room
from sae_flows.storage.region_draws import keep_draws, with_draws
from sae_flows.storage.releases import Release, open_output

OVERRIDABLE = ("model", "survey", "census", "benchmark")
RESERVED_ON_WINDOWS = re.compile("con|prn|aux|nul|(com|lpt)[0-9]", re.IGNORECASE)


def region_names(inputs: Inputs, session: Session) -> Labels:
    """The census's regions, or the survey's without a census."""
    column = inputs.regions_section.column
    surveyed = encode(inputs.whole_survey, column)[1]
    if inputs.config.census is None:
        return surveyed
    with using(session.mapper()):
        spelt = common_spellings(inputs.split_census.spellings())
    source = source_name(inputs.census.path)
    names = Labels.union([Labels.of(set(spelt.values()), column=column, source=source)], source)
    if len(set(map(label_key, names.texts))) < len(names):
        raise DataError(
            f"{source}: some values of {column!r} differ only in spelling. Spell them alike."
        )
    names.require(surveyed)
    return names


def folder_names(regions: Sequence[str], existing: Sequence[str]) -> list[str]:
    """Each label as a folder's name on any system; a hash keeps altered ones apart.

    Windows and macOS ignore letter case. A region keeps a folder that is `existing` already.
    """
    uses = Counter(name.lower() for name in {*regions, *existing})
    names = []
    for region in regions:
        safe = re.sub(r"[^A-Za-z0-9_-]", "_", region)[:40]
        is_free = uses[region.lower()] == 1 and not RESERVED_ON_WINDOWS.fullmatch(region)
        is_plain = safe == region and (is_free or region in existing)
        names.append(
            safe if is_plain else f"{safe}-{hashlib.sha256(region.encode()).hexdigest()[:8]}"
        )
    return names


def regional_configs(config: Config, names: Labels) -> dict[str, Config]:
    """Each region's own config. Refuses options that a region alone cannot honour."""
    section, configs = Inputs(config).regions_section, {}
    given = Labels.of(section.overrides, column=section.column, source="[regions.overrides]")
    overrides = dict(zip(names.require(given).tolist(), section.overrides.values(), strict=True))
    folders = folder_names(names.texts, filesystem.children(f"{config.output_path}/regions"))
    for k, (name, folder) in enumerate(zip(names.texts, folders, strict=True)):
        if unknown := set(overrides.get(k, ())) - set(OVERRIDABLE):
            raise OptionError(
                f"[regions.overrides] may change {listing(OVERRIDABLE)}, not {listing(unknown)}."
            )
        places = {
            "output": f"{config.output_path}/regions/{folder}",
            "work_dir": f"{config.work_path}/{REGIONS}/{folder}",
        }
        own: dict[str, object] = {"name": f"{config.name}: {name}", "report": {"title": None}}
        model = {**config.model, **overrides.get(k, {}).get("model", {})}
        if "cor_matrix" in model or not is_spatial(estimator_of(model), model):
            own["boundaries"] = None
        configs[name] = with_changes(config, overrides.get(k, {}) | places | own).as_region_of(
            config
        )
        _refuse_unsplittable(configs[name])
    return configs


def _needs_line(model: Mapping[str, object]) -> bool:
    estimator = estimator_of(model)
    if is_area_level(estimator):
        return facts_by_name(str(parse_formula(str(model.get("fixed", ""))).response)).needs_line
    if not estimator.has_poverty_line:
        return False
    indicators = select(names_in(model.get("indicators")) or None)
    needing = any(indicator.facts.needs_line for indicator in indicators)
    return needing or "custom_indicator" in model or "add_totals" in model


def _benchmark_level(config: Config) -> tuple[str, ...]:
    level = config.benchmark.level if config.benchmark else config.model.get("benchmark_level")
    return tuple(names_in(level))


def _refuse_unsplittable(config: Config) -> None:
    model, regional_model = config.model, Inputs(config).regions_section.model
    if regional_model not in estimator_of(model).regions or "combined_data" in model:
        able = names_where(lambda estimator: regional_model in estimator.regions)
        reason = f"this [regions] model goes with {listing(able, most=len(able))}."
    elif regional_model == "regional" and "threshold" not in model and _needs_line(model):
        reason = "give a threshold; else each region would take a line from its own incomes."
    elif FUNCTION.fullmatch(str(model.get("threshold"))):
        reason = "a threshold function needs the whole census; give a number."
    elif (config.benchmark or "benchmark" in model) and not _benchmark_level(config):
        reason = "a benchmark needs a level within the regions."
    else:
        return
    raise OptionError(f"[regions]: {reason}")


def _groupings(config: Config) -> dict[tuple[str, ...], str]:
    """The census columns whose groups a region's run takes for whole, each with the key that names it."""
    levels = config.model.get("aggregate_to", [])
    found = {
        tuple(names_in(level)): "aggregate_to"
        for level in (levels if isinstance(levels, list) else [levels])
    }
    if level := _benchmark_level(config):
        found[level] = "the benchmark's level"
    return found


def _groups_in(
    piece: Piece, shared: tuple[str, list[tuple[str, ...]]]
) -> list[set[tuple[str, ...]]]:
    """For each grouping, the pairs of region and group that the piece has."""
    region, groupings = shared
    columns = list(dict.fromkeys([region, *(name for names in groupings for name in names)]))
    found: list[set[tuple[str, ...]]] = [set() for _ in groupings]
    for chunk in piece.chunks([], columns, {}):
        for pairs, names in zip(found, groupings, strict=True):
            rows = chunk[[region, *names]].dropna().drop_duplicates().itertuples(index=False)
            pairs.update((label_key(row[0]), JOINT.join(map(label_key, row[1:]))) for row in rows)
    return found


def refuse_spanning_groups(inputs: Inputs, configs: dict[str, Config], session: Session) -> None:
    """A region sees only its part of a group, and would report or benchmark that as the whole."""
    column = inputs.regions_section.column
    named = {
        k: v for own in configs.values() for k, v in _groupings(own).items() if column not in k
    }
    if not named or len(configs) < 2 or inputs.config.census is None:
        return
    advice = "Use groups that lie within a region, or run without [regions]."
    if (EVERYONE,) in named:
        raise OptionError(
            f"[regions]: {named[EVERYONE,]} {EVERYONE!r} is in several regions. {advice}"
        )
    with using(session.mapper()):
        pieces = inputs.split_census.pieces([column, *(x for names in named for x in names)])
        by_piece = list(spread(_groups_in, pieces, (column, list(named)), "groups"))
    for k, (names, key) in enumerate(named.items()):
        regions_of = Counter(group for _, group in set().union(*(found[k] for found in by_piece)))
        if spanning := sorted(group for group, count in regions_of.items() if count > 1):
            raise DataError(
                f"[regions]: {listing(spanning)} of {JOINT.join(names)!r}, {key}, is in several "
                f"regions. {advice}"
            )


def run_regions(config: Config, session: Session, chosen: Sequence[str] | None) -> Release:
    """Run the chosen regions, or all. The national outputs are replaced only if all are whole."""
    inputs, tracker = Inputs(config), session.tracker
    patiently(partial(require_room, config.output_path, has_map=config.boundaries is not None))
    presentation = patiently(partial(presentation_of, config))
    with recording(private=True):
        names = patiently(partial(region_names, inputs, session))
    configs = patiently(partial(regional_configs, config, names))
    patiently(partial(refuse_spanning_groups, inputs, configs, session))
    with recording(private=True), using(session.mapper()):
        office = Office(presentation, patiently(partial(read_names, inputs)))
    inputs.forget_other_preparations()
    failures = dict[str, Exception]()
    releases = {}
    wanted = (
        names.values[names.require(Labels.of(chosen, column=names.column, source="--region"))]
        if chosen
        else names.values
    )
    for name, own in configs.items():
        stale = f"{own.output_path}/FAILED.txt"
        # An earlier version kept them in work_dir itself.
        draws, earlier_draws = (
            f"{folder}/{REGION_DRAWS}/{own.output_path.rpartition('/')[2]}.npz"
            for folder in (config.work_path, config.work_folder)
        )
        try:
            if name in set(map(str, wanted)):
                with filesystem.writer(stale, private=False) as stream:
                    stream.write(b"This region's last run did not finish. Its files are older.\n")
                releases[name] = tracker.subflow(
                    name, partial(run_stages, own, session, name, inputs, office)
                )
                keep_draws(draws, releases[name])
                filesystem.remove(stale)
                # An earlier version kept the region's census there.
                filesystem.remove(f"{own.work_path}/store")
            else:
                releases[name] = with_draws(draws, _finished(own, stale), or_else=earlier_draws)
        except Exception as error:
            failures[name] = error
            tracker.say(f"Region {name} has no result: {error}")
    if failures:
        lines = "".join(f"\n  {name}: {error}" for name, error in failures.items())
        kind = SaeError if all(isinstance(x, SaeError) for x in failures.values()) else RuntimeError
        raise kind(
            f"No result for {len(failures)} of {counted(len(configs), 'region')}, so the national "
            f"outputs were not replaced. The next run reuses the others' work.{lines}"
        )
    merged: list[Release] = []
    earlier = [name for name in configs if name not in set(map(str, wanted))]
    tracker.stage("merge", lambda: merged.append(_merge(inputs, office, releases, earlier)))
    if not earlier:
        # The outputs are in place, and the next run will tidy what this one cannot.
        with suppress(OSError):
            inputs.forget_other_splits()
    tracker.on_release(merged[-1])
    return merged[-1]


def _deciding(shown: Mapping[str, Json]) -> list[Json]:
    """The parts of a manifest's config that decide a region's figures."""
    report = shown.get("report")
    if isinstance(report, dict):
        others = ("keep_releases", *PRESENTATION_KEYS)
        report = {key: value for key, value in report.items() if key not in others}
    return [*(shown.get(name) for name in (*OVERRIDABLE, "prepare", "seed")), report]


def _finished(config: Config, stale: str) -> Release:
    """The stored result of a region that this run leaves alone."""
    found = open_output(config.output_path)
    # An earlier release stored absolute paths as they were.
    stored = without_absolute_paths(found.manifest["config"])
    if filesystem.exists(stale) or _deciding(stored) != _deciding(config.shown()):
        raise OptionError(
            "its stored result is from a failed run, or from other settings. Run it too."
        )
    return found


def _merge(
    inputs: Inputs, office: Office, releases: dict[str, Release], earlier: list[str]
) -> Release:
    config = inputs.config
    with recording() as messages:
        if earlier:
            oldest = min(releases[name].manifest["finished"] for name in earlier)
            warn(
                f"The figures of {listing(earlier)} are from earlier runs, the oldest of "
                f"{oldest[:10]!s}. They do not reflect a later change of the data."
            )
        publication = merging.merged(
            {k: v.publication for k, v in releases.items()}, settings_of(config)
        )
        publication = office.presented(publication)
        shapes = shapes_of(inputs, publication)
    publication.warnings.extend(messages)

    def manifest() -> RunRecord:
        regions = {name: region_record(part.manifest) for name, part in releases.items()}
        return {**manifest_of(config, inputs), "regions": regions, "warnings": publication.warnings}

    return release(config, publication, shapes, manifest)

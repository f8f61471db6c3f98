"""The names of areas, from the column that `[report] names` gives.

No message shows a value of that column: by a slip it may be one of persons' names.
"""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from sae_core.data.census import EVERYONE
from sae_core.data.columns import as_table, column_list, has_column, missing_rows
from sae_core.data.labels import JOINT, Labels, common_spellings, encode
from sae_core.errors import DataError, OptionError, counted, listing, suggestion, warn
from sae_core.files.reading import Piece, source_name
from sae_core.parallel import spread
from sae_core.preparation.plan import own_name
from sae_flows.config.boundary_levels import level_of_boundaries
from sae_flows.config.inputs import Inputs
from sae_flows.config.model_section import estimator_of, is_area_level, names_in
from sae_flows.config.schema import Config
from sae_flows.config.wiring import ready_table

# All warnings of this module have it, so that they can be replaced when names are read anew.
KEY = "[report] names:"


@dataclass
class _Seen:
    """What some rows show. Two names prove a conflict, so no label keeps more.

    Attributes:
        names: By each label's text.
        rows: How many of its rows have a name.
        aliases: As in `Labels`.
    """

    names: dict[str, set[str]] = field(default_factory=dict)
    rows: Counter[str] = field(default_factory=Counter)
    aliases: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def note(self, label: str, names: Iterable[str], rows: int) -> None:
        own = self.names.setdefault(label, set())
        for name in names:
            if len(own) < 2:
                own.add(name)
        self.rows[label] += rows

    def add(self, table: pd.DataFrame, keys: Sequence[str], column: str) -> Self:
        """Take in a table, or a chunk of the census."""
        # This also finds the columns in another letter case.
        missing_rows(table, [column], na_rm=True)
        table = table[~missing_rows(table, keys, na_rm=True)]
        if table.empty:
            return self
        codes, labels = encode(table, keys, sort=False)
        self.aliases |= labels.aliases
        for label in labels.texts:
            self.note(label, (), 0)
        is_named = ~missing_rows(table, [column], na_rm=True)
        if is_named.any():
            name_codes, names = encode(table[is_named], column, sort=False)
            pairs, counts = np.unique(
                codes[is_named].astype(np.int64) * len(names) + name_codes, return_counts=True
            )
            for pair, count in zip(pairs.tolist(), counts.tolist(), strict=True):
                code, name_code = divmod(pair, len(names))
                if name := _tidied(names.name_of(name_code)):
                    self.note(labels.texts[code], [name], count)
        return self


def _tidied(name: str) -> str:
    """Files of fixed width pad their texts, and macOS parts a letter from its accent."""
    return " ".join(unicodedata.normalize("NFC", name).split())


def _seen_in(piece: Piece, wanted: Sequence[tuple[list[str], str]]) -> list[_Seen]:
    """For each pair of a level's columns and its column of names."""
    columns = list(dict.fromkeys(name for keys, column in wanted for name in (*keys, column)))
    found = [_Seen() for _ in wanted]
    for chunk in piece.chunks([], columns, {}):
        for seen, (keys, column) in zip(found, wanted, strict=True):
            seen.add(chunk, keys, column)
    return found


def _together(parts: Sequence[_Seen]) -> _Seen:
    whole, spelt = _Seen(), common_spellings([part.names for part in parts])
    for part in parts:
        whole.aliases |= part.aliases
        for label, names in part.names.items():
            whole.note(spelt[label], names, part.rows[label])
    return whole


@dataclass(frozen=True, kw_only=True)
class NameList:
    """The names of one level's areas.

    Attributes:
        level: The columns of that level.
        column: That of the names.
        labels: As the file with the names spells them.
        names: Those that each label has: none, one, or two of several.
        is_only_level: Whether the model has no other. It may call it by the survey's columns.
    """

    level: tuple[str, ...]
    column: str
    labels: Labels
    names: Sequence[frozenset[str]]
    is_only_level: bool = False

    @classmethod
    def of(
        cls, seen: _Seen, level: str, column: str, source: str, *, is_census: bool = False
    ) -> Self:
        """Refuses a column that plainly holds something else."""
        if not any(seen.names.values()):
            raise DataError(f"{KEY} {column!r} is empty in {source}. Name another column.")
        conflicts = sum(len(names) > 1 for names in seen.names.values())
        # An area of one household cannot conflict, and so says nothing for the column.
        telling = sum(rows > 1 for rows in seen.rows.values()) if is_census else len(seen.names)
        if 2 * conflicts > telling:
            raise DataError(
                f"{KEY} in {source}, {column!r} differs from row to row within "
                f"{counted(conflicts, 'area')} of {level!r}, so it does not hold their names. "
                "Name another column, or another level."
            )
        labels = Labels.of(seen.names, column=level, source=source)
        return cls(
            level=tuple(level.split(JOINT)),
            column=column,
            labels=replace(labels, aliases=seen.aliases),
            names=[frozenset(names) for names in seen.names.values()],
        )

    def names_of(self, labels: Iterable[str]) -> dict[str, str]:
        """By those of these labels that have one name. The others are warned of."""
        level, column, source = self.labels.column, self.column, self.labels.source
        wanted = Labels.of(dict.fromkeys(labels), column=level, source="the estimates")
        found = dict.fromkeys(wanted.texts, frozenset[str]())
        for place, names in zip(wanted.locate(self.labels).tolist(), self.names, strict=True):
            if place >= 0:
                found[wanted.texts[place]] |= names
        if lacking := [label for label, names in found.items() if not names]:
            warn(
                f"[report] names: {source!s} has no name in {column!r} for "
                f"{counted(len(lacking), 'area')} of {level!r}: {listing(lacking)}. Only the code "
                "is shown there."
            )
        if several := [label for label, names in found.items() if len(names) > 1]:
            warn(
                f"[report] names: {source!s} has several names in {column!r} for "
                f"{counted(len(several), 'area')} of {level!r}: {listing(several)}. Only the code "
                "is shown there, until the rows agree."
            )
        return {label: min(names) for label, names in found.items() if len(names) == 1}


def _areas(config: Config) -> str:
    """The level of the model's own areas."""
    section = config.census or config.survey
    columns = column_list(section.domain) if section else []
    if "combined_data" in config.model:
        columns = names_in(config.model.get("domains"))
    return JOINT.join(columns)


def reported_levels(config: Config) -> list[str]:
    """Their names, as the config tells them before a run. The whole country's is left out."""
    given = config.model.get("aggregate_to") or [_areas(config)]
    levels = [JOINT.join(names_in(x)) for x in (given if isinstance(given, list) else [given])]
    return [level for level in levels if level and level != EVERYONE]


def _lies_in(level: str, levels: Iterable[str]) -> bool:
    return any(set(level.split(JOINT)) <= set(other.split(JOINT)) for other in levels)


def _columns_by_level(config: Config) -> dict[str, str]:
    """A lone column names the model's areas; or the first level, if those are not reported."""
    given, levels = config.report.names, reported_levels(config)
    if not given:
        return {}
    if not levels:
        raise OptionError(f"{KEY} this model reports no level with labels, so nothing has a name.")
    if isinstance(given, str):
        return {_areas(config) if _lies_in(_areas(config), levels) else levels[0]: given}
    if config.survey and "aggregate_to" not in config.model:
        in_survey = JOINT.join(column_list(config.survey.domain))
        given = {levels[0] if level == in_survey else level: x for level, x in given.items()}
    for level in given:
        if not _lies_in(level, levels):
            raise OptionError(
                f"{KEY} {level!r} is no reported level.{suggestion(level, levels)} "
                f"The levels are {listing(levels)}."
            )
    return dict(given)


def _keys_in_boundaries(inputs: Inputs, level: str) -> list[str]:
    """The boundaries' columns for a level's labels, as its map has them."""
    config, section = inputs.config, inputs.boundaries_section
    if level in section.levels:
        return column_list(section.levels[level])
    levels = [*reported_levels(config), _areas(config)]
    is_area_model = is_area_level(estimator_of(config.model))
    if level == (_areas(config) if is_area_model else level_of_boundaries(inputs, levels)):
        return column_list(section.domain)
    return level.split(JOINT)


def _census_columns(inputs: Inputs) -> Sequence[str]:
    if (preparation := inputs.census.preparation) is not None:
        return preparation.plan.columns
    pieces = inputs.census.plain_pieces([])
    return pieces[0].sheet.columns if pieces else []


def _from_census(inputs: Inputs, columns: Mapping[str, str]) -> dict[str, NameList]:
    """One pass for all levels, whose tasks give back labels and names alone."""
    wanted = [(level.split(JOINT), column) for level, column in columns.items()]
    pieces = inputs.census.plain_pieces([x for keys, column in wanted for x in (*keys, column)])
    by_piece = list(spread(_seen_in, pieces, wanted, "names"))
    source = source_name(inputs.census.path)
    return {
        level: NameList.of(
            _together([found[k] for found in by_piece]), level, column, source, is_census=True
        )
        for k, (level, column) in enumerate(columns.items())
    }


def read_names(inputs: Inputs) -> list[NameList]:
    """Each level's, from the first to have its columns: the boundaries, an area table, the census."""
    config, columns = inputs.config, _columns_by_level(inputs.config)
    lists: dict[str, NameList] = {}
    offered: list[str] = []
    unjoined: dict[str, str] = {}

    def lacking() -> dict[str, str]:
        return {level: column for level, column in columns.items() if level not in lists}

    def take(table: pd.DataFrame, level: str, keys: list[str]) -> None:
        table, column = as_table(table, "the area table"), columns[level]
        offered.extend(map(str, table.columns))
        if has_column(table, column) and all(has_column(table, key) for key in keys):
            seen = _Seen().add(table, keys, column)
            lists[level] = NameList.of(seen, level, column, table.attrs["source"])
        elif has_column(table, column):
            unjoined[level] = table.attrs["source"]

    for level in lacking() if config.boundaries else ():
        take(inputs.boundaries, level, _keys_in_boundaries(inputs, level))
    if lacking() and "combined_data" in config.model:
        table = ready_table(inputs, config.model)
        for level in lacking():
            take(table, level, level.split(JOINT))
    if lacking() and config.census:
        offered += (in_census := _census_columns(inputs))
        if found := {x: column for x, column in lacking().items() if own_name(in_census, column)}:
            lists |= _from_census(inputs, found)
    for level, column in lacking().items():
        if level in unjoined:
            raise DataError(
                f"{KEY} {unjoined[level]} has {column!r}, but no column for the labels of {level!r}. "
                "For boundaries, name that column under [boundaries] levels."
            )
        raise DataError(
            f"{KEY} {column!r} is no column of the boundaries, the census or combined_data."
            f"{suggestion(column, offered)}"
        )
    levels = reported_levels(config)
    return [replace(lists[level], is_only_level=levels == [level]) for level in columns]


def names_by_level(
    lists: Sequence[NameList], labels: Mapping[str, Sequence[str]]
) -> dict[str, dict[str, str]]:
    """For the `labels` of each reported level. One that crosses areas with groups takes the areas'."""
    names = {}
    for level, own in labels.items():
        parts = level.split(JOINT)
        suitable = [x for x in lists if set(x.level) <= set(parts)]
        if len(labels) == 1 and not suitable:
            suitable = [
                replace(x, level=tuple(parts))
                for x in lists
                if x.is_only_level and len(x.level) == len(parts)
            ]
        if not suitable:
            continue
        # Of a region and its districts, the districts say more.
        best = max(suitable, key=lambda x: (len(x.level), len(x.labels)))
        places = [parts.index(column) for column in best.level]
        area_of = {label: _part_of(label, places, len(parts)) for label in own}
        found = best.names_of(area_of.values())
        names[level] = {label: found[area] for label, area in area_of.items() if area in found}
    if lists and not names:
        warn(
            f"[report] names: they are given for {listing(x.labels.column for x in lists)}, but the "
            f"estimates are of {listing(labels)}. No name is shown."
        )
    return names


def _part_of(label: str, places: Sequence[int], count: int) -> str:
    """Some of a label's `count` parts. One whose parts hold the joint themselves stays whole."""
    parts = label.split(JOINT)
    return JOINT.join(parts[k] for k in places) if len(parts) == count else label

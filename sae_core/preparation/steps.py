"""Steps from the tables of a config, or the dicts of a call. No file is opened here."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path

import pandas as pd

from sae_core.data.columns import column_key
from sae_core.data.labels import label_text
from sae_core.errors import OptionError, listing, phrase, suggestion
from sae_core.files.reading import source_name
from sae_core.files.sheet import ReadOptions
from sae_core.formulas.syntax import Node
from sae_core.preparation.collapsing import Collapse
from sae_core.preparation.expressions import compiled, tree_of
from sae_core.preparation.joining import Join
from sae_core.preparation.plan import NamedFile, Step
from sae_core.preparation.row_steps import Derive, Where

MOST_STEPS = 200
# A joined table may have steps, and those may join others.
MOST_NESTED_JOINS = 4
LONGEST_TITLE = 50


@dataclass(frozen=True)
class _Written:
    """A step as the user wrote it, and where it stands. `depth` counts the joins around it."""

    keys: Mapping[str, object]
    place: str
    shared: bool
    depth: int

    def title(self, does: str) -> str:
        does = " ".join(does.split())
        return (
            f"{self.place} ({does if len(does) <= LONGEST_TITLE else does[:LONGEST_TITLE] + '...'})"
        )


def steps_of(written: object, depth: int = 0) -> tuple[Step, ...]:
    """Check a list of steps."""
    return tuple(
        step_of(keys, phrase(f"step {number:d}"), shared=False, depth=depth)
        for number, keys in enumerate(as_step_list(written), start=1)
    )


def as_step_list(written: object) -> Sequence[Mapping[str, object]]:
    """Refuse what is no list of tables."""
    if not isinstance(written, list | tuple) or not all(isinstance(x, Mapping) for x in written):
        raise OptionError(
            'The steps must be a list of tables, such as [{"where": "age >= 15"}]. In a config each '
            "starts with a line in double brackets."
        )
    if len(written) > MOST_STEPS:
        raise OptionError(
            f"There are more than {MOST_STEPS} steps. One derive may make many columns."
        )
    return written


def step_of(keys: Mapping[str, object], place: str, *, shared: bool, depth: int = 0) -> Step:
    """Check one step. Messages call it `place`."""
    try:
        kinds = [name for name in KINDS if name in keys]
        known = KINDS[kinds[0]].keys if len(kinds) == 1 else KINDS
        if len(kinds) < 2 and (unknown := [key for key in keys if key not in known]):
            hint = suggestion(unknown[0], known) or f" It takes {listing(known)}."
            raise OptionError(f"unknown key {unknown[0]!r}.{hint}")
        if len(kinds) != 1:
            raise OptionError(f"a step does just one of {listing(KINDS)}. Give each its own.")
        return KINDS[kinds[0]].build(_Written(keys, place, shared, depth))
    except OptionError as error:
        raise OptionError(f"{place}: {error}") from None


def _where(step: _Written) -> Step:
    condition = tree_of(step.keys["where"])
    compiled(condition)
    return Where(
        title=step.title(f"where {condition.text}"), shared=step.shared, condition=condition
    )


def _by_column(key: str, given: object, example: str) -> Mapping[str, object]:
    if not isinstance(given, Mapping) or not all(isinstance(x, str) and x.strip() for x in given):
        raise OptionError(f"{key} must be a table by column, such as {{ {example} }}.")
    if len(set(map(column_key, given))) < len(given):
        raise OptionError(f"{key}: two of its names differ only in letter case. Rename one.")
    return given


def _trees(key: str, given: object, example: str) -> dict[str, Node]:
    return {name: tree_of(text) for name, text in _by_column(key, given, example).items()}


def _deriving(step: _Written, verb: str, trees: Mapping[str, Node]) -> Step:
    for tree in trees.values():
        compiled(tree)
    title = step.title(f"{verb} {', '.join(trees)}")
    return Derive(title=title, shared=step.shared, columns=tuple(trees.items()))


def _derive(step: _Written) -> Step:
    return _deriving(
        step, "derive", _trees("derive", step.keys["derive"], 'income = "total / size"')
    )


def _recode(step: _Written) -> Step:
    """The function `recode`, with its table written as one of the config's own."""
    trees = {}
    example = 'area = { 1 = "urban", 2 = "rural" }'
    for name, table in _by_column("recode", step.keys["recode"], example).items():
        if not isinstance(table, Mapping) or not table:
            raise OptionError(f"recode needs a table for {name!r}, such as {{ {example} }}.")
        pairs = [
            Node("keyword", label_text(old), (_literal(new),), text=label_text(old))
            for old, new in table.items()
        ]
        column = Node("name", name, (), text=f"`{name}`" if name in ("NA", "Inf") else name)
        trees[name] = Node("call", "recode", (column, *pairs), text=f"recode({name})")
    return _deriving(step, "recode", trees)


def _literal(value: object) -> Node:
    if value is None or value != value:
        return Node("name", "NA", (), text="NA")
    if isinstance(value, str):
        return Node("text", value, (), text=repr(value))
    if not isinstance(value, int | float):
        raise OptionError(f"recode: {value!r} is neither a text nor a number.")
    return tree_of(
        label_text(int(value) if isinstance(value, bool) else value).replace("inf", "Inf")
    )


def _names(key: str, given: object) -> list[str]:
    names = [given] if isinstance(given, str) else given
    if (
        not isinstance(names, list | tuple)
        or not names
        or not all(isinstance(x, str) for x in names)
    ):
        raise OptionError(f"{key} must name a column, or list several.")
    return list(names)


def _collapse(step: _Written) -> Step:
    keys = _names("collapse", step.keys["collapse"])
    columns = _trees("columns", step.keys.get("columns", {}), 'hh_size = "count()"')
    return Collapse.of(keys, columns, step.title(f"collapse by {', '.join(keys)}"), step.shared)


def _pairs(key: str, given: object) -> dict[str, str]:
    """The joined table's name for each column, by this table's."""
    if not isinstance(given, Mapping):
        return {name: name for name in _names(key, given)}
    own = _by_column(key, given, 'district = "DIST_CODE"')
    return dict(zip(own, _names(key, list(own.values())), strict=True))


def _join(step: _Written) -> Step:
    given, steps = step.keys["join"], tuple[Step, ...]()
    table: NamedFile | pd.DataFrame
    if isinstance(given, pd.DataFrame):
        table, name = given, str(given.attrs.get("source", "a table"))
    else:
        keys = dict(given) if isinstance(given, Mapping) else {"path": given}
        path = keys.pop("path", None)
        if not isinstance(path, str | Path):
            raise OptionError('join must be a file, or { path = "...", sheet = "..." }.')
        if step.depth >= MOST_NESTED_JOINS:
            raise OptionError(f"joins are nested more than {MOST_NESTED_JOINS} deep.")
        steps = steps_of(keys.pop("prepare", ()), step.depth + 1)
        table, name = NamedFile(str(path), _read_options(keys)), source_name(path)
    if "on" not in step.keys:
        raise OptionError('join needs its keys, as in on = "district".')
    return Join(
        title=step.title(f"join {name}"),
        shared=step.shared,
        table=table,
        table_steps=steps,
        on=_pairs("on", step.keys["on"]),
        columns=_pairs("columns", step.keys["columns"]) if "columns" in step.keys else None,
    )


def _read_options(keys: Mapping[str, object]) -> ReadOptions:
    known = [field.name for field in fields(ReadOptions)]
    if unknown := [key for key in keys if key not in known]:
        hint = suggestion(unknown[0], [*known, "path", "prepare"])
        raise OptionError(f"join: unknown key {unknown[0]!r}.{hint}")
    for key in {"format", "encoding", "sheet"} & set(keys):
        if not isinstance(keys[key], str):
            raise OptionError(f"join: {key} must be a text in quotes.")
    # It checks the other values itself.
    return ReadOptions(**keys)  # type: ignore[arg-type]


@dataclass(frozen=True)
class _Kind:
    """What makes a step, and the keys that it takes."""

    build: Callable[[_Written], Step]
    keys: tuple[str, ...]


KINDS = {
    "where": _Kind(_where, ("where",)),
    "derive": _Kind(_derive, ("derive",)),
    "recode": _Kind(_recode, ("recode",)),
    "collapse": _Kind(_collapse, ("collapse", "columns")),
    "join": _Kind(_join, ("join", "on", "columns")),
}

"""What an R file holds, and which of its objects is the table to read."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from sae_core.errors import DataError, listing, suggestion
from sae_core.files.paths import PACKED_STARTS, Location
from sae_core.files.r.objects import Code, Parser, RObject, Role
from sae_core.files.r.stream import Cursor, unpacked
from sae_core.files.r.text import StringDecoder

_SAVE_AGAIN = "Load it in R, and save it again with saveRDS(table, file)."
# An .RData starts with a line such as RDX3. Then, as in an .rds, a line says how it is written.
_WORKSPACE_LINE = re.compile(rb"RD[XAB][1-9][\r\n]")
_OTHER_FORMS = {
    b"A\n": "R's text form (ascii = TRUE)",
    b"A\r": "R's text form (ascii = TRUE)",
    b"B\n": "the byte order of one machine (xdr = FALSE)",
}
_VERSION_WITH_ENCODING = 3
_HEAD_BYTES = 16
_TYPE_NAMES: dict[int, str] = {
    Code.LIST: "a list",
    Code.CLOSURE: "a function",
    Code.ENVIRONMENT: "an environment",
    Code.NULL: "NULL",
}


@dataclass(frozen=True)
class Contents:
    """The objects by name, where that of an .rds has none; and the native encoding, if it is named."""

    objects: dict[bytes, RObject]
    native_encoding: str


def read_contents(location: Location) -> Contents:
    """Pass through the whole file."""
    limit = location.growth_limit()
    is_workspace = _is_workspace(location)
    total = 0
    with unpacked(location) as read:

        def read_within_limit(count: int) -> bytes:
            nonlocal total
            block = read(count)
            total += len(block)
            if total > limit:
                raise location.refuse_size(limit)
            return block

        cursor = Cursor(read_within_limit)
        cursor.skip(len(b"RDX3\nX\n" if is_workspace else b"X\n"))
        native_encoding = _native_encoding(cursor)
        parser = Parser(cursor, longest=limit / 4)
        try:
            objects = parser.workspace() if is_workspace else {b"": parser.item(Role.OBJECT)}
        except RecursionError:
            raise DataError(
                f"{location.name} holds an object that is nested too deeply. {_SAVE_AGAIN}"
            ) from None
        if not cursor.at_end():
            raise DataError(
                f"{location.name} goes on after its first object: more was appended to it, or it "
                f"is damaged. {_SAVE_AGAIN}"
            )
    return Contents(objects, native_encoding)


def _is_workspace(location: Location) -> bool:
    """Whether `save` wrote it, and not `saveRDS`. Names often say the wrong one."""
    with unpacked(location) as read:
        head = read(_HEAD_BYTES)
    workspace = _WORKSPACE_LINE.match(head)
    if workspace and head[3:4] not in b"23":
        raise DataError(f"{location.name} is not in version 2 or 3 of R's format. {_SAVE_AGAIN}")
    rest = head[workspace.end() :].removeprefix(b"\n") if workspace else head
    if rest.startswith(b"X\n"):
        return workspace is not None
    if rest[:2] in _OTHER_FORMS:
        raise DataError(f"{location.name} is in {_OTHER_FORMS[rest[:2]]}. {_SAVE_AGAIN}")
    with location.open() as stream:
        stored = stream.read(_HEAD_BYTES)
    if len(head) == _HEAD_BYTES and any(re.match(x, stored) for x in PACKED_STARTS.values()):
        raise DataError(
            f"{location.name} is packed, but what it holds is no R file. Name it for that, such as "
            "table.csv.gz."
        )
    raise ValueError("no R file")


def _native_encoding(cursor: Cursor) -> str:
    """The rest of the header: the versions of the format, of its writer and of its oldest reader."""
    version = cursor.integer()
    cursor.skip(8)
    if version not in (2, _VERSION_WITH_ENCODING):
        raise ValueError("an unknown version")
    return cursor.take(cursor.integer()).decode() if version == _VERSION_WITH_ENCODING else ""


def _is_table(found: RObject) -> bool:
    """Tibbles, data.tables and sf's tables are data frames too."""
    return found.code == Code.LIST and "data.frame" in found.words("class")


def _tables(name: str, found: RObject, decoder: StringDecoder) -> Iterator[tuple[str, RObject]]:
    """An object if it is a table; or the tables of a plain list, named as in R."""
    if _is_table(found):
        yield name, found
    elif not found.words("class"):
        stored = found.attribute("names")
        names = [] if stored is None else decoder.all(stored).to_pylist()
        for k, member in enumerate(found.members):
            own = names[k] if k < len(names) else None
            if _is_table(member):
                is_distinct = own and names.count(own) == 1
                yield (f"{name}${own}".lstrip("$") if is_distinct else f"{name}[[{k + 1}]]"), member


def _described(name: str, found: RObject) -> str:
    if classes := found.words("class"):
        what = f"an object of class {classes[0][:40]!r}"
    elif "dim" in found.attributes:
        what = "a matrix"
    else:
        what = "a vector" if found.vector else _TYPE_NAMES.get(found.code, "another kind of object")
    return f"{name!r} ({what})" if name else what


def chosen_table(
    contents: Contents, wanted: str | None, source: str, decoder: StringDecoder
) -> tuple[str, RObject]:
    """The table that is `wanted`, or the only one; and its name, which that of an .rds lacks."""
    objects = {decoder.one(name): found for name, found in contents.objects.items()}
    tables = dict(x for name, found in objects.items() for x in _tables(name, found, decoder))
    if not tables:
        held = listing((_described(name, found) for name, found in objects.items()), quote=False)
        raise DataError(
            f"{source} holds no data frame, but {held or 'nothing'}. In R, save the table itself, "
            "after as.data.frame() if need be."
        )
    if "" in tables or (wanted is None and len(tables) == 1):
        return next(iter(tables.items()))
    names = listing(tables, most=30)
    if wanted is None:
        raise DataError(f"{source} has the tables {names}. Set sheet to one of them.")
    if wanted in tables:
        return wanted, tables[wanted]
    if wanted in objects:
        problem = f"{source}: {_described(wanted, objects[wanted])} is no data frame."
    else:
        problem = f"{source} has no table {wanted!r}.{suggestion(wanted, tables)}"
    raise DataError(f"{problem} Its tables are {names}.")

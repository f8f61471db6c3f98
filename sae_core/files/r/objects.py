"""One pass over R's serialization format, which finds the objects and keeps none of their columns.

The format is described in the manual "R Internals", under "Serialization Formats". An object's
attributes follow its values, so nothing is known of a table until all of it has been passed.
Functions, environments and byte code are only stepped over: nothing is ever evaluated.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import Enum, IntEnum, auto

import pyarrow as pa
import pyarrow.compute as pc

from sae_core.files.r.stream import MISSING_LENGTH, Cursor
from sae_core.files.r.vectors import (
    Extent,
    Held,
    Kind,
    Numerals,
    Progression,
    Stored,
    Vector,
    held_values,
    read_values,
)
from sae_core.files.sheet import MOST_COLUMNS

# A code page is guessed from so many strings of each column that are not UTF-8.
GUESS_STRINGS = 500


class Code(IntEnum):
    """The last byte of an item's flags, for all but the vectors of `Kind`."""

    SYMBOL = 1
    PAIR = 2
    CLOSURE = 3
    ENVIRONMENT = 4
    PROMISE = 5
    CALL = 6
    SPECIAL = 7
    BUILTIN = 8
    ONE_STRING = 9
    COMPLEX = 15
    DOTS = 17
    LIST = 19
    EXPRESSIONS = 20
    BYTE_CODE = 21
    POINTER = 22
    WEAK_REFERENCE = 23
    RAW = 24
    S4 = 25
    ALTREP = 238
    PAIR_WITH_ATTRIBUTES = 239
    CALL_WITH_ATTRIBUTES = 240
    BASE_ENVIRONMENT = 241
    EMPTY_ENVIRONMENT = 242
    REPEATED_CALL = 243
    CALL_TO_REPEAT = 244
    PERSISTENT = 247
    PACKAGE = 248
    NAMESPACE = 249
    BASE_NAMESPACE = 250
    MISSING_ARGUMENT = 251
    UNBOUND = 252
    GLOBAL_ENVIRONMENT = 253
    NULL = 254
    REFERENCE = 255


_HAS_CLASS = 1 << 8
_HAS_ATTRIBUTES = 1 << 9
_HAS_TAG = 1 << 10

_KINDS = {kind.value: kind for kind in Kind}
_VALUE_BYTES: dict[int, int] = {
    Kind.LOGICAL: 4,
    Kind.INTEGER: 4,
    Kind.DOUBLE: 8,
    Code.COMPLEX: 16,
    Code.RAW: 1,
}
_PAIRS = {Code.PAIR, Code.CLOSURE, Code.PROMISE, Code.CALL, Code.DOTS}
_NAMED_ENVIRONMENTS = {Code.PERSISTENT, Code.PACKAGE, Code.NAMESPACE}
_CONSTANTS = {
    Code.BASE_ENVIRONMENT,
    Code.EMPTY_ENVIRONMENT,
    Code.BASE_NAMESPACE,
    Code.MISSING_ARGUMENT,
    Code.UNBOUND,
    Code.GLOBAL_ENVIRONMENT,
    Code.NULL,
}
_COMPILED_WITH_ATTRIBUTES = {Code.PAIR_WITH_ATTRIBUTES, Code.CALL_WITH_ATTRIBUTES}
_COMPILED_CALLS = {Code.PAIR, Code.CALL, Code.CALL_TO_REPEAT, *_COMPILED_WITH_ATTRIBUTES}
_PROGRESSIONS = {b"compact_intseq": Kind.INTEGER, b"compact_realseq": Kind.DOUBLE}
# Fewer strings than this are stepped over faster without the kernel.
_FEW_STRINGS = 50


class Role(Enum):
    """What an item may turn out to be, which decides how much of it is kept."""

    # A table, or a plain list of tables
    OBJECT = auto()
    # A table within such a list
    MEMBER = auto()
    # Its values are only located.
    COLUMN = auto()
    # Its values are read.
    ATTRIBUTE = auto()
    UNUSED = auto()


_ATTRIBUTE_ROLES = {"row.names": Role.COLUMN} | dict.fromkeys(
    ("class", "dim", "levels", "labels", "value.labels", "na_values", "na_range"),
    Role.ATTRIBUTE,
)


@dataclass
class RObject:
    """What is kept of an item.

    Attributes:
        code: Its type.
        name: That of a symbol.
        vector: The values, if they are of a kind that a column can have.
        members: Those of a list that may be, or hold, a table.
        attributes: Those that say how to read it.
        foreign_texts: Some of its strings that are not UTF-8.
    """

    code: int
    name: bytes = b""
    vector: Vector | None = None
    members: list["RObject"] = field(default_factory=list)
    attributes: dict[str, "RObject"] = field(default_factory=dict)
    foreign_texts: list[bytes] = field(default_factory=list)

    def attribute(self, name: str) -> pa.Array | None:
        """An attribute's values, if it has one that is a vector."""
        found = self.attributes.get(name)
        return held_values(found.vector) if found and found.vector else None

    def words(self, name: str) -> list[str]:
        """An attribute of plain words, such as the class."""
        values = self.attribute(name)
        if values is None or not pa.types.is_struct(values.type):
            return []
        return [x.decode(errors="replace") for x in values.field("bytes").drop_null().to_pylist()]


def foreign_texts(strings: pa.StructArray) -> list[bytes]:
    """Some of these `marked_strings`, if not all are UTF-8."""
    try:
        strings.field("bytes").cast(pa.string())
    except pa.ArrowInvalid:
        distinct = pc.unique(strings.field("bytes")).drop_null().to_pylist()
        return [text for text in distinct if not text.isascii()][:GUESS_STRINGS]
    return []


class Parser:
    """Reads the items that follow a file's header. What is no R raises a built-in exception."""

    def __init__(self, cursor: Cursor, longest: float) -> None:
        """A vector that is stored as a rule is unreadable if it would be longer than `longest`."""
        self._cursor = cursor
        self._longest = longest
        # Symbols and environments are written once, and from then on by their number.
        self._numbered: list[RObject] = []

    def workspace(self) -> dict[bytes, RObject]:
        """The objects of an .RData, by name."""
        return {name: self.item(Role.OBJECT) for name in self._tags(self._cursor.integer())}

    def item(self, role: Role = Role.UNUSED) -> RObject:
        """The next one."""
        return self._item(self._cursor.integer(), role)

    def _item(self, flags: int, role: Role) -> RObject:
        code = flags & 0xFF
        found = RObject(code)
        if code in _KINDS:
            self._vector(found, _KINDS[code], role)
        elif code in _CONSTANTS:
            return found
        elif code == Code.REFERENCE:
            return self._numbered[((flags >> 8) or self._cursor.integer()) - 1]
        elif code in _PAIRS:
            for _ in self._tags(flags):
                self.item()
            return found
        elif code in (Code.LIST, Code.EXPRESSIONS):
            found.members = self._members(role, has_class=bool(flags & _HAS_CLASS))
        elif code == Code.ALTREP:
            return self._altrep(role)
        elif code == Code.SYMBOL:
            found.name = self._cursor.string()[0] or b""
            self._numbered.append(found)
        elif code == Code.ENVIRONMENT or code in _NAMED_ENVIRONMENTS:
            self._pass_environment(found)
            return found
        else:
            self._pass_rare(found)
        if flags & _HAS_ATTRIBUTES:
            found.attributes = self._attributes(found, role)
        return found

    def _tags(self, flags: int) -> Iterator[bytes]:
        """The name of each value in a chain of pairs. The caller reads that value before the next.

        It is a loop, since a workspace may have more objects than Python has room for recursion.
        """
        while flags & 0xFF in _PAIRS:
            if flags & _HAS_ATTRIBUTES:
                self.item()
            yield self.item().name if flags & _HAS_TAG else b""
            flags = self._cursor.integer()
        self._item(flags, Role.UNUSED)

    def _attributes(self, owner: RObject, role: Role) -> dict[str, RObject]:
        roles = {} if role is Role.UNUSED else _ATTRIBUTE_ROLES
        # A column's own names would be as many as its rows.
        if owner.members or role is Role.ATTRIBUTE:
            roles = roles | {"names": Role.ATTRIBUTE}
        found = {}
        for tag in self._tags(self._cursor.integer()):
            name = tag.decode(errors="replace")
            value = self.item(roles.get(name, Role.UNUSED))
            if name in roles:
                found[name] = value
        return found

    def _length(self) -> int:
        cursor = self._cursor
        length = cursor.integer()
        if length == MISSING_LENGTH:
            # A length beyond 31 bits follows in 64.
            return int.from_bytes(cursor.take(8), "big")
        if length < 0:
            raise ValueError("a negative length")
        return length

    def _vector(self, found: RObject, kind: Kind, role: Role) -> None:
        cursor = self._cursor
        length = self._length()
        start = cursor.position
        if role is Role.ATTRIBUTE:
            values = read_values(cursor, kind, length)
            found.vector = Held(kind, length, values)
            found.foreign_texts = foreign_texts(values) if kind is Kind.STRING else []
            return
        if kind is not Kind.STRING:
            cursor.skip(length * _VALUE_BYTES[kind])
        elif role is Role.UNUSED and length < _FEW_STRINGS:
            for _ in range(length):
                cursor.string()
        else:
            for run in cursor.strings(length):
                if len(found.foreign_texts) < GUESS_STRINGS:
                    found.foreign_texts += foreign_texts(run)
        if role is not Role.UNUSED:
            found.vector = Stored(kind, length, Extent(start, cursor.position))

    def _members(self, role: Role, has_class: bool) -> list[RObject]:
        length = self._length()
        if has_class and role in (Role.OBJECT, Role.MEMBER):
            # One more than may be, so that a table that is too wide is refused as that.
            inner, most = Role.COLUMN, MOST_COLUMNS + 1
        else:
            inner, most = Role.MEMBER, MOST_COLUMNS if role is Role.OBJECT else 0
        members = [self.item(inner) for _ in range(min(length, most))]
        for _ in range(length - len(members)):
            self.item()
        return members

    def _altrep(self, role: Role) -> RObject:
        """A vector in a form of its own: the name of that form, its state, and its attributes."""
        form, *_ = [self.item().name for _ in self._tags(self._cursor.integer())]
        found = RObject(Code.ALTREP)
        if role is Role.UNUSED:
            self.item()
        elif form in _PROGRESSIONS:
            length, first, step = _numbers_of(self.item(Role.ATTRIBUTE))
            if 0 <= length <= self._longest and abs(first) < 2**53 and abs(step) == 1:
                found.vector = Progression(_PROGRESSIONS[form], int(length), first, step)
        elif form == b"deferred_string":
            numbers, scipen = self._state(role)
            if numbers.vector and numbers.vector.kind is not Kind.STRING:
                found.vector = Numerals(numbers.vector, scipen=int(_numbers_of(scipen)[0]))
        elif form.startswith(b"wrap_"):
            wrapped, _ = self._state(role)
            found = replace(wrapped)
        else:
            self.item()
        found.attributes = self._attributes(found, role)
        return found

    def _state(self, role: Role) -> tuple[RObject, RObject]:
        """A vector, and a few numbers that describe it: as one pair, or as a list of two."""
        code = self._cursor.integer() & 0xFF
        if not (code == Code.PAIR or (code == Code.LIST and self._length() == 2)):
            raise ValueError("no pair")
        return self.item(role), self.item(Role.ATTRIBUTE)

    def _pass_environment(self, found: RObject) -> None:
        self._numbered.append(found)
        self._cursor.integer()
        # A package's has the strings of its name; any other a parent, two tables and attributes.
        for _ in range(self._length() if found.code in _NAMED_ENVIRONMENTS else 4):
            self.item()

    def _pass_rare(self, found: RObject) -> None:
        cursor = self._cursor
        match found.code:
            case Code.COMPLEX | Code.RAW:
                cursor.skip(self._length() * _VALUE_BYTES[found.code])
            case Code.SPECIAL | Code.BUILTIN | Code.ONE_STRING:
                cursor.skip(max(cursor.integer(), 0))
            case Code.POINTER:
                # Every data.table has one.
                self._numbered.append(found)
                self.item()
                self.item()
            case Code.WEAK_REFERENCE:
                self._numbered.append(found)
            case Code.BYTE_CODE:
                cursor.integer()
                self._pass_byte_code()
            case Code.S4:
                # Its slots are its attributes.
                pass
            case _:
                raise ValueError("an unknown type")

    def _pass_byte_code(self) -> None:
        """A compiled function's instructions, and its constants, each after its type."""
        self.item()
        for _ in range(self._cursor.integer()):
            code = self._cursor.integer()
            if code == Code.BYTE_CODE:
                self._pass_byte_code()
            else:
                self._pass_compiled_constant(code)

    def _pass_compiled_constant(self, code: int) -> None:
        """Calls within byte code have a layout of their own, in which they may share parts."""
        cursor = self._cursor
        while code in _COMPILED_CALLS:
            if code == Code.CALL_TO_REPEAT:
                cursor.integer()
                code = cursor.integer()
            if code in _COMPILED_WITH_ATTRIBUTES:
                self.item()
            # The tag, the first value, and then the rest of the chain.
            self.item()
            self._pass_compiled_constant(cursor.integer())
            code = cursor.integer()
        if code == Code.REPEATED_CALL:
            cursor.integer()
        else:
            self.item()


def _numbers_of(state: RObject) -> list[float]:
    if state.vector is None:
        raise ValueError("no numbers")
    return [float(number) for number in held_values(state.vector).to_pylist()]

"""What every format's reader gives, the options that steer it, and the limits that all keep."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import pyarrow as pa

from sae_core.data.columns import column_key
from sae_core.data.headers import NO_HEADER, columns_advice, is_record, recurs
from sae_core.errors import DataError, OptionError
from sae_core.files.paths import Location
from sae_core.json_values import Json
from sae_core.options import whole_number

MOST_COLUMNS = 20_000
LONGEST_FIELD = 100_000
# A task reads a span, and holds a chunk of it at a time.
CHUNK_ROWS = 250_000
SPAN_ROWS = 2_000_000

# The text that a Stata, SPSS, SAS or R file gives each code of a column.
ValueLabels: TypeAlias = Mapping[str | float, str]
MissingCodes: TypeAlias = Mapping[str, Sequence[object]] | Sequence[object]


@dataclass(frozen=True)
class ReadOptions:
    """Each one replaces a guess. `missing` lists further codes for a missing value."""

    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    footer_rows: int | None = None
    sheet: str | None = None
    missing: MissingCodes = ()

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise OptionError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.delimiter is not None and not _can_delimit(self.delimiter):
            raise OptionError(f"delimiter must be one plain character, not {self.delimiter!r}.")
        if self.header_row is not None:
            whole_number("header_row", self.header_row, least=1)
        if self.footer_rows is not None:
            whole_number("footer_rows", self.footer_rows, least=0)
        lists = self.missing.values() if isinstance(self.missing, Mapping) else [self.missing]
        if not all(isinstance(codes, list | tuple) for codes in lists):
            raise OptionError("missing must be a list of codes, or map each column to such a list.")
        if self.encoding and not _is_text_encoding(self.encoding):
            raise OptionError(f"encoding: {self.encoding!r} is unknown. Try 'cp1252'.")

    def missing_codes(self, column: str) -> Sequence[object]:
        """The user's codes for a missing value in a column."""
        if not isinstance(self.missing, Mapping):
            return self.missing
        for name, codes in self.missing.items():
            if column_key(name) == column_key(column):
                return codes
        return ()


def _can_delimit(character: object) -> bool:
    """pyarrow splits at one byte."""
    if not isinstance(character, str):
        return False
    return len(character.encode()) == 1 and character not in '"\r\n\0'


def _is_text_encoding(name: str) -> bool:
    """It is tried both ways, since Python also knows codecs such as base64."""
    try:
        "".encode(name)
        b"  ".decode(name, "ignore")
    except (LookupError, TypeError, ValueError):
        return False
    return True


@dataclass(frozen=True)
class Span:
    """Consecutive rows that can be read apart from the rest: in Parquet, whole `row_groups`."""

    start: int
    stop: int
    row_groups: tuple[int, ...] = ()


@dataclass(frozen=True)
class Chunk:
    """Consecutive rows as a file holds them. Messages number them by `rows_before`."""

    rows_before: int
    table: pa.Table


@dataclass
class Sheet(ABC):
    """One file's table, opened but not read. Each format is a subclass.

    Attributes:
        location: Where the file is.
        options: What the user said of it.
        columns: The names in its header.
        typed: False where every cell is text, and its type has to be worked out.
        spans: The parts that can be read apart; None stands for the whole file.
        guesses: How the file is read, by the name of the option that would set it.
        value_labels: By column.
        levels: For each column of text that the file declares a category, its values in order.
        may_lack_header: Whether the names look like a record, which no message may then quote.
    """

    location: Location
    options: ReadOptions
    columns: list[str] = field(default_factory=list)
    typed: bool = True
    spans: Sequence[Span | None] = (None,)
    guesses: dict[str, Json] = field(default_factory=dict)
    value_labels: dict[str, ValueLabels] = field(default_factory=dict)
    levels: dict[str, pa.Array] = field(default_factory=dict, repr=False)
    may_lack_header: bool = False

    @property
    def name(self) -> str:
        """What messages call it."""
        return self.location.name

    @abstractmethod
    def open(self) -> None:
        """Read enough of the file to know its columns."""

    @abstractmethod
    def chunks(self, names: Sequence[str], span: Span | None = None) -> Iterator[Chunk]:
        """These columns of a span, or of the whole file."""

    def encoded_chunks(self, names: Sequence[str], span: Span | None = None) -> Iterator[Chunk]:
        """As `chunks`, but text that the file stores as a dictionary may stay one."""
        return self.chunks(names, span)

    def may_be_text(self, column: str) -> bool:
        """False spares a look at the first rows, in a format where that costs a whole pass."""
        return True

    def given_decimal(self, column: str) -> str | None:
        """A column's decimal mark, if it need not be guessed."""
        return self.options.decimal

    def remark(self, text: str) -> None:
        """Keep a warning for `warn_of_guesses`, since a file may be opened on a worker."""
        remarks = self.guesses.setdefault("remarks", [])
        if isinstance(remarks, list) and text not in remarks:
            remarks.append(text)

    def note_decimal(self, column: str, mark: str) -> None:
        """Add a column's decimal mark to the guesses."""
        marks = self.guesses.setdefault("decimal", {})
        if isinstance(marks, dict):
            marks[self.safe_name(column)] = mark

    def safe_name(self, column: str) -> str:
        """What messages and the manifest call a column: its number, if its name may be a value."""
        return (
            unnamed(self.columns.index(column))
            if self.may_lack_header and column in self.columns
            else column
        )

    def set_columns(self, names: Sequence[object], below: Sequence[Sequence[str]] = ()) -> None:
        """Take the header. A column without a name is called by its number.

        `below` are the first rows under it, in a format whose header may be lacking.
        """
        if len(names) > MOST_COLUMNS:
            raise DataError(
                f"{self.name} has {len(names):,} columns; the limit is {MOST_COLUMNS:,}."
            )
        self.columns = [str(name).strip() or unnamed(k) for k, name in enumerate(names)]
        self.may_lack_header = is_record(names) or recurs(names, below)
        first: dict[str, int] = {}
        for k, name in enumerate(self.columns):
            if first.setdefault(name, k) != k:
                shown = "alike" if self.may_lack_header else repr(name[:40])
                raise DataError(
                    f"{self.name}: in the header row, columns {first[name] + 1} and {k + 1} are both "
                    f"named {shown}. Rename one; or, if that row is no header, set header_row."
                )

    def own_name(self, name: str) -> str:
        """The file's spelling of a column, which may differ in letter case."""
        if name in self.columns:
            return name
        found = [x for x in self.columns if column_key(x) == column_key(name)]
        if len(found) != 1:
            advice = columns_advice(name, self.columns, may_lack_header=self.may_lack_header)
            raise DataError(f"{self.name} has no column {name!r}.{advice}")
        return found[0]


def require_headers(sheets: Sequence[Sheet]) -> None:
    """Refuse a part of a table that has a record where the other parts have other names."""
    headers = {frozenset(map(column_key, sheet.columns)) for sheet in sheets}
    for sheet in sheets:
        if sheet.may_lack_header and len(headers) > 1:
            raise DataError(f"{sheet.name} has other columns than the files beside it. {NO_HEADER}")


def unnamed(position: int) -> str:
    """The name of a column that has none."""
    return f"(column {position + 1})"

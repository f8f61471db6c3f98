"""What every format's reader gives, the options that steer it, and the limits that all keep."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from sae_core.data.columns import column_key
from sae_core.errors import DataError, OptionError, listing, suggestion
from sae_core.files.paths import Location
from sae_core.options import whole_number

MOST_COLUMNS = 20_000
LONGEST_FIELD = 100_000
CHUNK_ROWS = 250_000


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
    missing: Mapping[str, Sequence[Any]] | Sequence[Any] = ()

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise OptionError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        usable = isinstance(self.delimiter, str) and len(self.delimiter.encode()) == 1
        if self.delimiter is not None and (not usable or self.delimiter in '"\r\n\0'):
            raise OptionError(f"delimiter must be one plain character, not {self.delimiter!r}.")
        for name, least in (("header_row", 1), ("footer_rows", 0)):
            if getattr(self, name) is not None:
                whole_number(name, getattr(self, name), least=least)
        lists = self.missing.values() if isinstance(self.missing, Mapping) else [self.missing]
        if not all(isinstance(codes, list | tuple) for codes in lists):
            raise OptionError("missing must be a list of codes, or map each column to such a list.")
        try:
            "".encode(self.encoding or "utf-8"), b"  ".decode(self.encoding or "utf-8", "ignore")
        except (LookupError, TypeError, ValueError):
            raise OptionError(f"encoding: {self.encoding!r} is unknown. Try 'cp1252'.") from None

    def missing_codes(self, column: str) -> Sequence[Any]:
        """The user's codes for a missing value in a column."""
        if not isinstance(self.missing, Mapping):
            return self.missing
        return next((v for k, v in self.missing.items() if column_key(k) == column_key(column)), ())


@dataclass
class Sheet:
    """One file's table, opened but not read.

    `typed` is false where every cell is text, and its type has to be worked out. `spans` cut the
    rows into parts that can be read apart.
    """

    location: Location
    options: ReadOptions
    columns: list[str] = field(default_factory=list)
    typed: bool = True
    spans: list[Any] = field(default_factory=lambda: [None])
    guesses: dict[str, Any] = field(default_factory=dict)
    value_labels: dict[str, dict[Any, str]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """What messages call it."""
        return self.location.name

    def tables(self, names: Sequence[str], span: Any = None) -> Iterator[tuple[int, pa.Table]]:
        """These columns in chunks, each with the number of rows before it."""
        raise TypeError(f"{type(self).__name__} reads nothing.")

    def set_columns(self, names: Sequence[Any]) -> None:
        """Take the header. A column without a name is called by its number."""
        if len(names) > MOST_COLUMNS:
            raise DataError(
                f"{self.name} has {len(names):,} columns; the limit is {MOST_COLUMNS:,}."
            )
        self.columns = [str(name).strip() or unnamed(k) for k, name in enumerate(names)]
        first: dict[str, int] = {}
        for k, name in enumerate(self.columns):
            if first.setdefault(name, k) != k:
                raise DataError(
                    f"{self.name}: in the header row, columns {first[name] + 1} and {k + 1} are both "
                    f"named {name[:40]!r}. Rename one; or, if that row is no header, set header_row."
                )

    def own_name(self, name: str) -> str:
        """The file's spelling of a column, which may differ in letter case."""
        found = [x for x in self.columns if column_key(x) == column_key(name)]
        if name not in self.columns and len(found) != 1:
            raise DataError(
                f"{self.name} has no column {name!r}.{suggestion(name, self.columns)} "
                f"Its columns are {listing(self.columns, most=30)}."
            )
        return name if name in self.columns else found[0]


def unnamed(position: int) -> str:
    """The name of a column that has none."""
    return f"(column {position + 1})"

"""CSV and its kin. The dialect is found here; pyarrow splits the fields."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from sae_core.errors import DataError
from sae_core.files.decoding import utf8_blocks
from sae_core.files.paths import reading
from sae_core.files.sheet import LONGEST_FIELD, MOST_COLUMNS, Chunk, Sheet, Span
from sae_core.files.table_bounds import filled, footer_length, header_position

DELIMITERS = "\t;|,"
# The dialect and the header are found in the head, and footnotes are looked for in the tail.
HEAD_BYTES = 2**20
HEAD_ROWS = 200
BLOCK_BYTES = 2**24
TAIL_BYTES = 2**16
# Excel's way to state the delimiter, on a first line of its own.
_SEP_LINE = re.compile(r'"?sep=([ -~\t])"?[^\r\n]*(\r\n|\r|\n)')
_DOS_END_OF_FILE = b"\x1a"


def _records(text: str, delimiter: str, most: int) -> tuple[list[list[str]], list[int]]:
    """The first records of a text; and where each starts, followed by where the last ends."""
    stream = io.StringIO(text, newline="")
    rows: list[list[str]] = []
    starts = [0]
    for row in csv.reader(iter(stream.readline, ""), delimiter=delimiter):
        rows.append(row)
        starts.append(stream.tell())
        if len(rows) == most:
            break
    return rows, starts


def likeliest_delimiter(text: str) -> str:
    """The one that cuts the most rows into the same number of fields."""

    def agreement(delimiter: str) -> tuple[int, int]:
        """How many rows have the commonest number of fields above 1; and that number."""
        try:
            rows, _ = _records(text, delimiter, HEAD_ROWS)
        except csv.Error:
            return 0, 0
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return max(((count, width) for width, count in widths.items()), default=(0, 0))

    best = max(DELIMITERS, key=agreement)
    first_line = re.split("[\r\n]", text.lstrip(), maxsplit=1)[0]
    below = text.lstrip()[len(first_line) :]
    # One column of numbers with decimal commas is not two columns without a header.
    if best == "," and "," not in first_line and re.fullmatch(r"[-+0-9,.\s]*", below):
        return ";"
    agreeing_rows, _ = agreement(best)
    return best if agreeing_rows else ","


@dataclass
class Delimited(Sheet):
    """A delimited text file.

    Attributes:
        delimiter: The character between fields.
        body_start: How many bytes of UTF-8 lie before the first row below the header.
    """

    typed: bool = False
    delimiter: str = ","
    body_start: int = 0

    def open(self) -> None:
        """Find the delimiter and the header."""
        text = self._head()
        announced = _SEP_LINE.match(text)
        sep_line = announced[0] if announced else ""
        sep_rows = 1 if announced else 0
        text = text.removeprefix(sep_line)
        if self.options.delimiter:
            self.delimiter = self.options.delimiter
        else:
            self.delimiter = announced[1] if announced else likeliest_delimiter(text)
        most = HEAD_ROWS + (self.options.header_row or 0)
        try:
            rows, starts = _records(text, self.delimiter, most)
        except (csv.Error, ValueError):
            raise self._too_long() from None
        if max(map(len, rows), default=0) > MOST_COLUMNS:
            # This refuses the file, before the search for a header spends time on it.
            self.set_columns(max(rows, key=len))
        header = self._header_among(rows, sep_rows)
        self.set_columns(rows[header], rows[header + 1 :])
        self.body_start = len((sep_line + text[: starts[header + 1]]).encode())
        self.guesses |= {"delimiter": self.delimiter, "header_row": sep_rows + header + 1}

    def _head(self) -> str:
        """The file's first lines."""
        head = b""
        encoding = self.options.encoding
        with reading(self.name, "text"):
            for block in utf8_blocks(self.location, encoding, HEAD_BYTES, self.guesses):
                head += block
                if len(head) >= HEAD_BYTES:
                    last_line_end = max(head.rfind(b"\n"), head.rfind(b"\r"))
                    if last_line_end >= 0:
                        head = head[: last_line_end + 1]
                    break
        return head.decode(errors="ignore")

    def _header_among(self, rows: list[list[str]], sep_rows: int) -> int:
        """The header's position. A user's `header_row` counts a `sep=` line, which `rows` lack."""
        given = self.options.header_row
        header = given - 1 - sep_rows if given else header_position(rows, self.name)
        if not 0 <= header < len(rows) or not filled(rows[header]):
            raise DataError(f"{self.name}: row {given} holds no column names.")
        # A title that falls apart at its commas has pieces that start with a space. Any other row
        # of several cells is a header that is too short, and must not be passed over.
        names = [x for x in rows[:header] if len(filled(x)) > 2 and not x[1].startswith(" ")]
        if names and not given:
            raise DataError(
                f"{self.name}: a row of {len(filled(names[-1]))} names stands above rows of "
                f"{len(rows[header])} fields. Correct the header, or set header_row or delimiter."
            )
        return header

    def _too_long(self) -> DataError:
        return DataError(
            f"{self.name} has a field of over {LONGEST_FIELD:,} characters, or a line without end. "
            "Look for a quotation mark that is never closed."
        )

    def _bodies(self) -> Iterator[bytes]:
        """The rows below the header and above the footnotes, in blocks of whole records."""
        rest = b""
        to_skip = self.body_start
        for block in utf8_blocks(self.location, self.options.encoding, BLOCK_BYTES, self.guesses):
            rest += block[to_skip:]
            to_skip = max(to_skip - len(block), 0)
            # A block may grow fourfold as UTF-8. Beyond that, no record has ended in all of it.
            if len(rest) > 4 * BLOCK_BYTES + 2**24:
                raise self._too_long()
            # The tail is held back, since it may be the file's last.
            if cut := record_start(rest, len(rest) - TAIL_BYTES):
                yield rest[:cut]
                rest = rest[cut:]
        yield self._without_footer(rest.rstrip(_DOS_END_OF_FILE))

    def _without_footer(self, tail: bytes) -> bytes:
        text = tail.decode()
        try:
            rows, starts = _records(text, self.delimiter, len(tail))
        except csv.Error:
            raise self._too_long() from None
        # Blank lines at the very end are dropped, but do not count as notes.
        blank = next((k for k, row in enumerate(reversed(rows)) if filled(row)), len(rows))
        if self.options.footer_rows is None:
            dropped = footer_length(rows, len(self.columns))
        else:
            dropped = min(self.options.footer_rows + blank, len(rows))
        self.guesses["footer_rows"] = dropped - blank
        kept = len(rows) - dropped
        body = text[: starts[kept]]
        self._require_closed_quotes(body[starts[max(kept - 1, 0)] :])
        return body.encode()

    def _require_closed_quotes(self, last_record: str) -> None:
        """pyarrow would take the end of the file for a closing quotation mark."""
        stream = io.StringIO(last_record, newline="")
        try:
            list(csv.reader(stream, delimiter=self.delimiter, strict=True))
        except csv.Error as error:
            if "unexpected end" in str(error):
                raise DataError(
                    f"{self.name} ends inside a quoted field: it is cut short, or a quotation mark "
                    "is never closed. Copy or export it again."
                ) from None

    def chunks(self, names: Sequence[str], span: Span | None = None) -> Iterator[Chunk]:
        rows_before = 0
        with reading(self.name, "text"):
            for body in self._bodies():
                if body and not body.isspace():
                    table = self._parse(body, list(names), rows_before)
                    yield Chunk(rows_before, table)
                    rows_before += len(table)

    def _parse(self, body: bytes, names: list[str], rows_before: int) -> pa.Table:
        """Rows with nothing but delimiters come back as nulls, so that later rows keep their numbers."""
        ragged: list[pyarrow.csv.InvalidRow] = []

        def on_ragged(row: pyarrow.csv.InvalidRow) -> str:
            if not row.text.replace(self.delimiter, "").strip():
                return "skip"
            ragged.append(row)
            return "error"

        quoted = b'"' in body
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(body),
                pyarrow.csv.ReadOptions(
                    column_names=self.columns, use_threads=False, block_size=len(body) + 1
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=self.delimiter,
                    newlines_in_values=quoted,
                    invalid_row_handler=on_ragged,
                ),
                pyarrow.csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(names, pa.string()),
                    include_columns=names,
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid:
            if not ragged:
                raise
            raise self._ragged(ragged[0], rows_before) from None
        for name, column in zip(names, table.columns, strict=True):
            self._check_lengths(name, column, rows_before, quoted)
        return table

    def _ragged(self, row: pyarrow.csv.InvalidRow, rows_before: int) -> DataError:
        fields = row.actual_columns
        if fields < len(self.columns):
            where = f"stops before {self.safe_name(self.columns[fields])!r}"
        else:
            where = f"goes on after {self.safe_name(self.columns[-1])!r}"
        return DataError(
            f"{self.name}: row {rows_before + row.number} {where}: it has {fields} fields, and the "
            f"header {len(self.columns)}. The file is cut short, or a value holds {self.delimiter!r} "
            "without quotes. If the row is a footnote, set footer_rows."
        )

    def _check_lengths(
        self, name: str, column: pa.ChunkedArray, rows_before: int, quoted: bool
    ) -> None:
        """Two stray quotation marks make one field of all the rows between them, without an error."""
        lengths = pc.binary_length(column)
        longest = pc.max(lengths).as_py() or 0
        width = len(self.columns)
        if longest > LONGEST_FIELD:
            wrong = pc.greater(lengths, LONGEST_FIELD)
        elif (
            quoted
            and longest > width > 2
            and pc.any(pc.match_substring(column, self.delimiter)).as_py()
        ):
            # A line within the field that has as many delimiters as a row.
            row_pattern = rf"[\r\n]([^\r\n]*{re.escape(self.delimiter)}){{{min(width - 1, 200)}}}"
            wrong = pc.match_substring_regex(column, row_pattern)
        else:
            return
        if (row := pc.index(wrong, True).as_py()) >= 0:
            raise DataError(
                f"{self.name}: {self.safe_name(name)!r} in row {rows_before + row + 1} runs on "
                f"over other rows, or over {LONGEST_FIELD:,} characters. Look for a quotation mark "
                "that is never closed."
            )


def record_start(data: bytes, before: int) -> int:
    """The last start of a record before a position: after a line end that no quote holds open."""

    def line_start(limit: int) -> int:
        # Most files have no CR at all, so the search for one is kept short.
        return max(data.rfind(b"\n", 0, limit), data.rfind(b"\r", max(limit - 2**20, 0), limit)) + 1

    nearest = line_start(max(before, 0))
    cut = nearest
    quotes = int(np.count_nonzero(np.frombuffer(data, np.uint8, cut) == ord('"')))
    for _ in range(1000):
        if quotes % 2 == 0 and cut:
            return cut
        earlier = line_start(max(cut - 1, 0))
        quotes -= data.count(b'"', earlier, cut)
        cut = earlier
    # A lone quotation mark inside a field, as in 5" pipe, opens nothing.
    return nearest if len(data) > 2 * LONGEST_FIELD else 0

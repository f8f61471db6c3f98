"""CSV and its kin. The dialect is found here; pyarrow splits the fields."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from sae_core.errors import DataError
from sae_core.files.decoding import utf8_blocks
from sae_core.files.paths import reading
from sae_core.files.sheet import LONGEST_FIELD, MOST_COLUMNS, Sheet
from sae_core.files.table_bounds import filled, footer_length, header_position

DELIMITERS = "\t;|,"
HEAD_BYTES, BLOCK_BYTES, TAIL_BYTES = 2**20, 2**24, 2**16
HEAD_ROWS = 200


def _records(text: str, delimiter: str, most: int) -> tuple[list[list[str]], list[int]]:
    """The first records of a text, and where each starts."""
    stream = io.StringIO(text, newline="")
    rows = list[list[str]]()
    starts = [0]
    for row in csv.reader(iter(stream.readline, ""), delimiter=delimiter):
        rows.append(row)
        starts.append(stream.tell())
        if len(rows) == most:
            break
    return rows, starts


def _likeliest_delimiter(text: str) -> str:
    """The one that cuts the most rows into the same number of fields."""

    def agreement(delimiter: str) -> tuple[int, int]:
        try:
            widths = Counter(len(row) for row in _records(text, delimiter, HEAD_ROWS)[0] if row)
        except csv.Error:
            return 0, 0
        return max(((count, width) for width, count in widths.items() if width > 1), default=(0, 0))

    best = max(DELIMITERS, key=agreement)
    first_line = re.split("[\r\n]", text.lstrip(), maxsplit=1)[0]
    # One column of numbers with decimal commas is not two columns without a header.
    if (
        best == ","
        and "," not in first_line
        and re.fullmatch(r"[-+0-9,.\s]*", text.lstrip()[len(first_line) :])
    ):
        return ";"
    return best if agreement(best)[0] else ","


class Delimited(Sheet):
    """A delimited text file."""

    def open(self) -> None:
        """Find the delimiter and the header."""
        self.typed, head, options = False, b"", self.options
        with reading(self.name, "text"):
            for block in utf8_blocks(self.location, options.encoding, HEAD_BYTES, self.guesses):
                head += block
                if len(head) >= HEAD_BYTES:
                    head = head[: max(head.rfind(b"\n"), head.rfind(b"\r")) + 1 or None]
                    break
        text = head.decode(errors="ignore")
        announced = re.match(r'"?sep=([ -~\t])"?[^\r\n]*(\r\n|\r|\n)', text)
        lead, text = (announced[0], text[announced.end() :]) if announced else ("", text)
        self.delimiter = options.delimiter or (
            announced[1] if announced else _likeliest_delimiter(text)
        )
        try:
            rows, starts = _records(text, self.delimiter, HEAD_ROWS + (options.header_row or 0))
        except (csv.Error, ValueError):
            raise self._too_long() from None
        if max(map(len, rows), default=0) > MOST_COLUMNS:
            self.set_columns(max(rows, key=len))
        at = (
            options.header_row - 1 - bool(lead)
            if options.header_row
            else header_position(rows, self.name)
        )
        if not 0 <= at < len(rows) or not filled(rows[at]):
            raise DataError(f"{self.name}: row {options.header_row} holds no column names.")
        if not options.header_row and (
            above := [x for x in rows[:at] if len(filled(x)) > 2 and not x[1].startswith(" ")]
        ):
            raise DataError(
                f"{self.name}: a row of {len(filled(above[-1]))} names stands above rows of "
                f"{len(rows[at])} fields. Correct the header, or set header_row or delimiter."
            )
        self.set_columns(rows[at])
        self.skipped = len((lead + text[: starts[at + 1]]).encode())
        self.guesses |= {"delimiter": self.delimiter, "header_row": at + 1 + bool(lead)}

    def _too_long(self) -> DataError:
        return DataError(
            f"{self.name} has a field of over {LONGEST_FIELD:,} characters, or a line without end. "
            "Look for a quotation mark that is never closed."
        )

    def _bodies(self) -> Iterator[bytes]:
        """The rows below the header and above the footnotes, in blocks of whole records."""
        rest, skip = b"", self.skipped
        for block in utf8_blocks(self.location, self.options.encoding, BLOCK_BYTES, self.guesses):
            rest, skip = rest + block[skip:], max(skip - len(block), 0)
            if len(rest) > 4 * BLOCK_BYTES + 2**24:
                raise self._too_long()
            if cut := _record_start(rest, len(rest) - TAIL_BYTES):
                yield rest[:cut]
                rest = rest[cut:]
        yield self._without_footer(rest.rstrip(b"\x1a"))

    def _without_footer(self, tail: bytes) -> bytes:
        try:
            rows, starts = _records(text := tail.decode(), self.delimiter, len(tail))
        except csv.Error:
            raise self._too_long() from None
        blank = next((k for k, row in enumerate(reversed(rows)) if filled(row)), len(rows))
        given = self.options.footer_rows
        notes = (
            footer_length(rows, len(self.columns))
            if given is None
            else min(given + blank, len(rows))
        )
        self.guesses["footer_rows"] = notes - blank
        body = text[: starts[len(rows) - notes]]
        last = body[starts[max(len(rows) - notes - 1, 0)] :]
        try:
            list(csv.reader(io.StringIO(last, newline=""), delimiter=self.delimiter, strict=True))
        except csv.Error as error:
            if "unexpected end" in str(error):
                raise DataError(
                    f"{self.name} ends inside a quoted field: it is cut short, or a quotation mark "
                    "is never closed. Copy or export it again."
                ) from None
        return body.encode()

    def tables(self, names: Sequence[str], span: Any = None) -> Iterator[tuple[int, pa.Table]]:
        before = 0
        with reading(self.name, "text"):
            for body in self._bodies():
                if body and not body.isspace():
                    table = self._parse(body, list(names), before)
                    yield before, table
                    before += len(table)

    def _parse(self, body: bytes, names: list[str], before: int) -> pa.Table:
        """Rows with nothing but delimiters come back as nulls, so that later rows keep their numbers."""
        ragged: list[Any] = []

        def on_ragged(row: Any) -> str:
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
            count, width = ragged[0].actual_columns, len(self.columns)
            where = (
                f"stops before {self.columns[count]!r}"
                if count < width
                else f"goes on after {self.columns[-1]!r}"
            )
            raise DataError(
                f"{self.name}: row {before + ragged[0].number} {where}: it has {count} fields, and the "
                f"header {width}. The file is cut short, or a value holds {self.delimiter!r} without "
                "quotes. If the row is a footnote, set footer_rows."
            ) from None
        for name, column in zip(names, table.columns, strict=True):
            self._check_lengths(name, column, before, quoted)
        return table

    def _check_lengths(self, name: str, column: Any, before: int, quoted: bool) -> None:
        lengths = pc.binary_length(column)
        longest = pc.max(lengths).as_py() or 0
        wrong = pc.greater(lengths, LONGEST_FIELD) if longest > LONGEST_FIELD else None
        if wrong is None and quoted and longest > len(self.columns) > 2:
            separator = re.escape(self.delimiter)
            swallowed = rf"[\r\n]([^\r\n]*{separator}){{{min(len(self.columns) - 1, 200)}}}"
            if pc.any(pc.match_substring(column, self.delimiter)).as_py():
                wrong = pc.match_substring_regex(column, swallowed)
        if wrong is not None and (row := pc.index(wrong, True).as_py()) >= 0:
            raise DataError(
                f"{self.name}: {name!r} in row {before + row + 1} runs on over other rows, or over "
                f"{LONGEST_FIELD:,} characters. Look for a quotation mark that is never closed."
            )


def _record_start(data: bytes, before: int) -> int:
    """The last start of a record before a position: after a line end that no quote holds open."""

    def line_start(limit: int) -> int:
        return max(data.rfind(b"\n", 0, limit), data.rfind(b"\r", max(limit - 2**20, 0), limit)) + 1

    cut = nearest = line_start(max(before, 0))
    quotes = int(np.count_nonzero(np.frombuffer(data, np.uint8, cut) == ord('"')))
    for _ in range(1000):
        if quotes % 2 == 0 and cut:
            return cut
        earlier = line_start(max(cut - 1, 0))
        cut, quotes = earlier, quotes - data.count(b'"', earlier, cut)
    # A lone quotation mark inside a field, as in 5" pipe, opens nothing.
    return nearest if len(data) > 2 * LONGEST_FIELD else 0

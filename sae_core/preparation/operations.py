"""What the operators and functions of an expression compute.

Each takes the rows, then its arguments: expressions, or constants that are already checked.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sae_core.arrays import CodeArray, FloatArray
from sae_core.data.labels import label_key, label_text
from sae_core.errors import phrase
from sae_core.files import numerals
from sae_core.preparation.evaluation import Condition, Evaluation, Expression, texts_in
from sae_core.preparation.findings import ROWS, Sought
from sae_core.preparation.frames import Column, stacked
from sae_core.preparation.keys import Ranks, key_texts
from sae_core.preparation.labelled_keys import in_common_codes

# None is R's NA.
Constant: TypeAlias = str | float | None

# Steps that paste a text to itself would otherwise double it without end.
LONGEST_TEXT = 1_000


def column_named(rows: Evaluation, name: str) -> Column:
    """One of the frame's own."""
    return rows.frame.columns[name]


def constant(rows: Evaluation, value: Constant) -> Column:
    """The same in every row."""
    return Column.of_constants([value]).take(np.zeros(len(rows.frame), dtype=np.int32))


def arithmetic(
    rows: Evaluation, text: str, function: Callable[..., FloatArray], operands: Sequence[Expression]
) -> Column:
    """What is not finite, such as a division by 0, is missing."""
    values = []
    for operand in operands:
        column = operand(rows)
        values.append(rows.numbers_of(column, operand.text))
        rows.require_exact(column, values[-1], operand.text)
    with np.errstate(all="ignore"):
        result = np.asarray(function(*values), dtype=float)
    if not (is_finite := np.isfinite(result)).all():
        had_values = ~np.logical_or.reduce([np.isnan(value) for value in values])
        rows.note(
            ~is_finite & had_values,
            phrase(f"{text!r} is no finite number in {ROWS}. It is missing there."),
        )
        result = np.where(is_finite, result, np.nan)
    return Column(pa.array(result))


def as_numeric(rows: Evaluation, operand: Expression, decimal: str | None) -> Column:
    """Text that is no numeral is missing, as in R. With `decimal`, it is read as a file's would be."""
    column = operand(rows)
    if decimal is not None and column.is_text:
        positions, texts = column.distinct()
        readable = pc.if_else(pa.array(numerals.not_numbers(texts, decimal)), None, texts)
        values = Column(numerals.to_numbers(readable, decimal)).take(positions).floats()
        values = np.where(np.isfinite(values), values, np.nan)
    else:
        values = column.floats()
        rows.vet_marks(column, values, operand.text)
    rows.require_exact(column, values, operand.text)
    failed = np.isnan(values) & ~column.missing()
    rows.note(
        failed,
        phrase(f"{operand.text!r} is no number in {ROWS}. as.numeric makes it missing there."),
    )
    return Column(pa.array(values))


def ordered(rows: Evaluation, function: np.ufunc, left: Expression, right: Expression) -> Column:
    """<, <=, > and >=."""
    first, second = rows.ranked(left), rows.ranked(right)
    first, second = _unrounded(first, second), _unrounded(second, first)
    return Condition.of(function(first, second), np.isnan(first) | np.isnan(second)).column()


def _unrounded(values: FloatArray, limits: FloatArray) -> FloatArray:
    """Stata stores 2.3 in 32 bits, a little below itself. Such a value is at its limit, as for ==."""
    small = np.where(np.abs(limits) < 2**24, limits, np.nan)
    return np.where(values == small.astype(np.float32), limits, values)


def equal(rows: Evaluation, left: Expression, right: Expression) -> Column:
    """Of two columns, by the rule for labels."""
    first, second = left(rows), right(rows)
    missing = first.missing() | second.missing()
    both = stacked(in_common_codes(first, second, rows.findings))
    values = both.floats() if pa.types.is_floating(both.cells.type) else Ranks.of([both]).by_key
    return Condition.of(values[: len(first)] == values[len(first) :], missing).column()


def negated(rows: Evaluation, operand: Expression) -> Column:
    """!"""
    condition = rows.condition(operand)
    return Condition(is_true=condition.is_false, is_false=condition.is_true).column()


def both(rows: Evaluation, left: Expression, right: Expression) -> Column:
    """&. False beside a missing value is false."""
    first = rows.condition(left)
    second = rows.within(~first.is_false).condition(right)
    return Condition(first.is_true & second.is_true, first.is_false | second.is_false).column()


def either(rows: Evaluation, left: Expression, right: Expression) -> Column:
    """|. True beside a missing value is true."""
    first = rows.condition(left)
    second = rows.within(~first.is_true).condition(right)
    return Condition(first.is_true | second.is_true, first.is_false & second.is_false).column()


def is_na(rows: Evaluation, operand: Expression) -> Column:
    """Whether a value is missing."""
    return Column(pa.array(operand(rows).missing().view(np.int8)))


def _codes_of(value: str | float, column: Column) -> list[str | float]:
    """A text stands for the codes that it labels. A number is a code itself."""
    if not isinstance(value, str):
        return [value]
    labels = column.value_labels
    return [code for code in labels if label_key(labels[code]) == label_key(value)] or [value]


def _number_forms(code: str | float, kind: pa.DataType) -> list[float]:
    """How a column of numbers may hold a code."""
    key = label_key(code)
    try:
        number = int(key) if key.lstrip("-").isdecimal() else float(key)
        if pa.types.is_integer(kind):
            limits = np.iinfo(kind.to_pandas_dtype())
            return (
                [number] if isinstance(number, int) and limits.min <= number <= limits.max else []
            )
        # 99.9 is another number in 32 bits, which Stata's files use by default.
        may_be_rounded = isinstance(number, float) and abs(number) < 2**24
        return [float(number), float(np.float32(number))] if may_be_rounded else [float(number)]
    except (ValueError, OverflowError):
        return []


def _places(rows: Evaluation, column: Column, text: str, values: Sequence[Constant]) -> CodeArray:
    """Each row's position among `values`, or -1. `text` is the column's expression."""
    codes = [
        (code, place)
        for place, value in enumerate(values)
        if value is not None
        for code in _codes_of(value, column)
    ]
    if column.is_text:
        positions, texts = column.distinct()
        # The exact spelling comes first, so that a table may tell '7' from '007'.
        exact = pc.index_in(texts, pa.array([label_text(code) for code, _ in codes], pa.string()))
        keys = pa.array([label_key(code) for code, _ in codes], pa.string())
        of_texts = pc.coalesce(exact, pc.index_in(key_texts(texts), keys)).fill_null(-1).to_numpy()
        found = np.append(of_texts, -1)[positions]
    else:
        is_integer = pa.types.is_integer(column.cells.type)
        # Adding 0 turns -0 into 0, which a lookup would tell apart.
        cells = column.cells if is_integer else pa.array(column.floats() + 0.0)
        codes = [(form, place) for code, place in codes for form in _number_forms(code, cells.type)]
        forms = pa.array([form for form, _ in codes], cells.type)
        found = pc.index_in(cells, forms).fill_null(-1).to_numpy()
    places = np.array([*(place for _, place in codes), -1], dtype=np.int32)[found]
    if None in values:
        places[column.missing()] = values.index(None)
    _note_sought(rows, column, text, values, places)
    return places


def _note_sought(
    rows: Evaluation, column: Column, text: str, values: Sequence[Constant], places: CodeArray
) -> None:
    """A text that no row has is most likely misspelt, and the condition silently false."""
    if texts := {value for value in values if isinstance(value, str)}:
        known = rows.findings.sought.setdefault(repr(text), Sought())
        present = np.flatnonzero(np.bincount(places + 1, minlength=1)[1:])
        found = texts.intersection(values[place] for place in present.tolist())
        has_hints = bool(texts - found - known.found and (column.is_text or column.value_labels))
        known.add(Sought(texts, found, others=set(texts_in(column)) if has_hints else set()))


def equal_to(rows: Evaluation, operand: Expression, value: Constant) -> Column:
    """== with a constant."""
    column = operand(rows)
    return Condition.of(
        _places(rows, column, operand.text, [value]) >= 0, column.missing()
    ).column()


def among(rows: Evaluation, operand: Expression, values: Sequence[Constant]) -> Column:
    """%in%. As in R, it is false of a missing value."""
    column = operand(rows)
    is_among = _places(rows, column, operand.text, values) >= 0
    rows.note(
        column.missing() & ~is_among,
        phrase(
            f"{operand.text!r} is missing in {ROWS}. %in% is false there. To say otherwise, ask "
            "is.na first."
        ),
    )
    return Column(pa.array(is_among.view(np.int8)))


def _alike(columns: Sequence[Column]) -> list[Column]:
    """Codes may share a column only with other numbers, and under the same labels."""
    labels = [column.value_labels for column in columns if column.value_labels]
    has_text = any(column.is_text and not column.value_labels for column in columns)
    if has_text or any(own != labels[0] for own in labels):
        return [column.as_labels() for column in columns]
    return list(columns)


def if_else(rows: Evaluation, test: Expression, yes: Expression, no: Expression) -> Column:
    """Missing where the test is."""
    condition = rows.condition(test)
    branches = _alike([yes(rows.within(condition.is_true)), no(rows.within(condition.is_false))])
    own = np.arange(len(rows.frame))
    positions = np.select([condition.is_true, condition.is_false], [own, own + own.size], -1)
    return stacked(branches).take(positions)


def coalesce(rows: Evaluation, operands: Sequence[Expression]) -> Column:
    """The first that is not missing."""
    column = operands[0](rows)
    own = np.arange(len(rows.frame))
    for operand in operands[1:]:
        missing = column.missing()
        pair = _alike([column, operand(rows.within(missing))])
        column = stacked(pair).take(own + own.size * missing)
    return column


def recode(
    rows: Evaluation,
    operand: Expression,
    table: Mapping[str, Constant],
    default: Expression | None,
) -> Column:
    """A value that the table lacks takes the default, or else stays. A missing one stays so."""
    column = operand(rows)
    olds: list[Constant] = [_as_code(old) for old in table]
    places = _places(rows, column, operand.text, olds)
    new = Column.of_constants(list(table.values()))
    lacking = (places < 0) & ~column.missing()
    if default is not None:
        others = default(rows.within(lacking))
    elif lacking.any():
        rows.note(
            lacking,
            phrase(
                f"recode's table lacks the value of {operand.text!r} in {ROWS}. Those stay as they "
                "are. Add them to it, or give a .default."
            ),
            values=column,
        )
        others = column.as_labels() if new.is_text else Column(column.cells)
    else:
        return new.take(places)
    own = len(new) + np.arange(len(column))
    return stacked(_alike([new, others])).take(np.where(lacking, own, places))


def _as_code(old: str) -> str | float:
    """A table's keys are all text. Plain numerals stand for codes, which a file need not all use."""
    is_plain = old.isascii() and old.removeprefix("-").isdecimal() and label_key(old) == old
    return int(old) if is_plain and len(old) <= 18 else old


def cut(
    rows: Evaluation,
    operand: Expression,
    breaks: FloatArray,
    labels: Sequence[Constant],
    right: bool,
    include_lowest: bool,
) -> Column:
    """The class of each number. With `right`, a class holds its upper limit and not its lower."""
    values = rows.ranked(operand)
    for limit in breaks[breaks != np.trunc(breaks)]:
        values = _unrounded(values, np.asarray(limit))
    classes = np.searchsorted(breaks, values, "left" if right else "right") - 1
    if include_lowest:
        classes[values == breaks[0]] = 0
        classes[values == breaks[-1]] = len(labels) - 1
    is_outside = (classes < 0) | (classes >= len(labels))
    rows.note(
        is_outside & ~np.isnan(values),
        phrase(
            f"{operand.text!r} is in none of cut's classes in {ROWS}. The class is missing there. "
            "Widen the breaks, or set include.lowest = TRUE."
        ),
    )
    return Column.of_constants(labels).take(np.where(is_outside, -1, classes))


def paste(rows: Evaluation, text: str, parts: Sequence[Expression], separator: str) -> Column:
    """Codes joined to a key. It is missing if a part is, where R would write 'NA'."""
    texts = [rows.code(part).as_text().cells.dictionary_decode() for part in parts]
    lengths = [pc.utf8_length(part).fill_null(0).to_numpy() for part in texts]
    too_long = (
        sum(lengths, np.zeros(len(rows.frame))) + len(separator) * (len(parts) - 1) > LONGEST_TEXT
    )
    rows.refuse(too_long, f"{text!r} has over {LONGEST_TEXT:,} characters in", "Shorten it.")
    if too_long.any():
        texts = [pc.if_else(pa.array(too_long), None, part) for part in texts]
    if not separator:
        widths = [set(np.unique(x[rows.among_counted(x > 0)]).tolist()) for x in lengths]
        rows.findings.note_widths(repr(text), widths)
    return Column.of(pc.binary_join_element_wise(*texts, separator))


def pad(rows: Evaluation, operand: Expression, width: int) -> Column:
    """A code with zeros before it."""
    positions, texts = rows.code(operand).distinct()
    padded = pc.utf8_lpad(key_texts(texts), width, "0")
    is_wider = np.append(pc.utf8_length(padded).to_numpy() > width, False)
    rows.refuse(
        is_wider[positions],
        f"{operand.text!r} has more than {width} characters in",
        "Give pad a greater width.",
    )
    return Column.of_texts(positions, padded)


def substring(rows: Evaluation, operand: Expression, start: int, stop: int) -> Column:
    """The characters from `start` to `stop` of a code, counted from 1."""
    positions, texts = rows.code(operand).distinct()
    # A number has lost its leading zeros, and so has text that was made from one.
    may_be_cut = np.asarray(pc.match_substring_regex(texts, "^[1-9][0-9]*$"))
    lengths = np.append(pc.utf8_length(texts).to_numpy(), 0)[positions]
    is_plain = np.append(may_be_cut, False)[positions]
    widths = set(np.flatnonzero(np.bincount(lengths[rows.among_counted(is_plain)])).tolist())
    rows.findings.cut_widths.setdefault(repr(operand.text), set()).update(widths)
    parts = Column.of(pc.utf8_slice_codeunits(texts, start - 1, max(stop, start - 1)))
    return parts.take(positions)


def as_character(
    rows: Evaluation, operand: Expression, change: Callable[[str], str] | None
) -> Column:
    """Text, with labels in the place of their codes; `change` is made to each."""
    column = rows.code(operand).as_labels()
    if change is None:
        return column
    positions, texts = column.distinct()
    return Column.of_texts(positions, pa.array(map(change, texts.to_pylist()), pa.string()))

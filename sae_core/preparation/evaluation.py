"""The value of an expression on a frame's rows, as a column, as numbers, or as a condition."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sae_core.arrays import BoolArray, FloatArray
from sae_core.data.value_labels import CodeLabels, warn_of_labelled_amounts
from sae_core.errors import DataError, phrase, recording
from sae_core.preparation.findings import MOST_CATEGORIES, ROWS, Findings, numbered
from sae_core.preparation.frames import LARGEST_EXACT, Column, Frame

_MARKED_NUMERAL = "[-+]?[0-9]*([., '][0-9]+)+"
_MAY_BE_THOUSANDS = r"[-+]?[1-9][0-9]{0,2}\.[0-9]{3}"


class Expression(Protocol):
    """A checked expression. `text` is what the user wrote."""

    @property
    def text(self) -> str: ...

    def __call__(self, rows: "Evaluation") -> Column:
        """Its value in each row."""


@dataclass(frozen=True)
class Computed:
    """An expression whose `function` is given the rows, and then its `arguments`."""

    text: str
    function: Callable[..., Column]
    arguments: tuple[object, ...]

    def __call__(self, rows: "Evaluation") -> Column:
        return self.function(rows, *self.arguments)


@dataclass(frozen=True)
class Condition:
    """True, false, or neither where a value is missing."""

    is_true: BoolArray
    is_false: BoolArray

    @classmethod
    def of(cls, is_true: BoolArray, missing: BoolArray) -> "Condition":
        """`is_true` has no meaning in the rows that are `missing`."""
        return cls(is_true=is_true & ~missing, is_false=~(is_true | missing))

    @property
    def missing(self) -> BoolArray:
        """Marks the rows where it cannot be told."""
        return ~(self.is_true | self.is_false)

    def column(self) -> Column:
        """As 1 and 0."""
        missing = self.missing
        return Column(pa.array(self.is_true.view(np.int8), mask=missing if missing.any() else None))


@dataclass(frozen=True)
class Evaluation:
    """Rows, and where to note what is found in them.

    Attributes:
        frame: The rows.
        findings: Those of the step.
        title: What messages call the step.
        counted: Marks the rows whose value will be used, if not all: those of a branch of `ifelse`.
            The others give neither warnings nor errors.
        noted: The rows that each remark has counted already. Several expressions of a step may find
            the same fault in a row.
    """

    frame: Frame
    findings: Findings
    title: str
    counted: BoolArray | None = None
    noted: dict[str, BoolArray] = field(default_factory=dict)

    def within(self, marked: BoolArray) -> "Evaluation":
        """For a value that only these rows will use."""
        return replace(self, counted=self.among_counted(marked))

    def among_counted(self, marked: BoolArray) -> BoolArray:
        """The marked rows whose value will be used."""
        return marked if self.counted is None else marked & self.counted

    def note(self, marked: BoolArray, remark: str, values: Column | None = None) -> None:
        """Count the marked rows towards a warning, which has `ROWS` where it names them.

        It may name the categories in `values` too.
        """
        marked = self.among_counted(marked)
        if not marked.any():
            return
        known = self.noted.get(remark, np.zeros_like(marked))
        self.noted[remark] = known | marked
        positions = np.flatnonzero(marked & ~known)
        labels = () if values is None else _categories_in(values.take(positions))
        self.findings.note(remark, self.frame.rows[positions], labels)

    def refuse(self, marked: BoolArray, before: str, after: str) -> None:
        """Raise an error that names the marked rows, if there are any."""
        if self.findings.refuses and (wrong := self.among_counted(marked)).any():
            rows = numbered(self.frame.rows[wrong])
            raise DataError(f"{self.frame.source}, {self.title}: {before} {rows}. {after}")

    def ranked(self, expression: Expression) -> FloatArray:
        """Numbers whose order matters."""
        return self.ranked_of(expression(self), expression.text)

    def ranked_of(self, column: Column, text: str) -> FloatArray:
        """As `ranked`, for the value that the expression `text` has."""
        values = self.numbers_of(column, text)
        for code in _codes_off_the_scale(column.value_labels):
            self.note(
                values == code,
                phrase(
                    f"{text!r} has the code {code:.15g} ({column.value_labels[code]!r}), which "
                    f"counts as a number, in {ROWS}. If it means no answer, list it under missing."
                ),
            )
        return values

    def numbers_of(self, column: Column, text: str) -> FloatArray:
        """The value of the expression `text`. Text must be numerals."""
        values = column.floats()
        if (
            column.is_text
            and (failed := self.among_counted(np.isnan(values) & ~column.missing())).any()
        ):
            # One word keeps a whole column of numbers such as '1,5' as text: point at the word.
            positions, texts = column.distinct()
            is_word = ~np.asarray(_matches(texts, _MARKED_NUMERAL))
            self.refuse(
                failed & is_word[positions],
                f"{text!r} must hold numbers, but has text in",
                "Correct those values, or list them under missing. Give categories numbers with "
                "recode.",
            )
        self.vet_marks(column, values, text)
        if column.value_labels:
            used = values if self.counted is None else values[self.counted]
            with recording(private=True) as messages:
                warn_of_labelled_amounts(used, column.value_labels, "", text)
            self.findings.messages.update(message.removeprefix(": ") for message in messages)
        return values

    def vet_marks(self, column: Column, values: FloatArray, text: str) -> None:
        """`values` are the column's `floats`, which know only the decimal point.

        A file's own mark has not reached a column that a word such as 'n.d.' keeps as text.
        """
        if not column.is_text:
            return
        positions, texts = column.distinct()
        advice = (
            f"Say which mark is the decimal one, as in as.numeric({text!s}, decimal = ','). Or list the "
            "column's words under missing, so that it is read as numbers."
        )

        def written_like(pattern: str) -> BoolArray:
            return np.append(np.asarray(_matches(texts, pattern)), False)[positions]

        self.refuse(
            np.isnan(values) & written_like(_MARKED_NUMERAL),
            f"{text!r} is text with numerals such as 1,5 or 1.234,5 in",
            advice,
        )
        self.note(
            written_like(_MAY_BE_THOUSANDS),
            phrase(
                f"{text!r} is text such as 1.234, which is read as one and a fraction, in {ROWS}. "
                f"{advice}"
            ),
        )

    def require_exact(self, column: Column, values: FloatArray, text: str) -> None:
        """A long code must not be computed with as its `floats`, which have lost its last digits."""
        if column.is_text or column.is_whole:
            self.refuse(
                np.abs(values) >= LARGEST_EXACT,
                f"{text!r} has too many digits for a number in",
                "Codes would fall together. Take them apart with substr, join them with paste, or "
                "choose one with first.",
            )

    def code(self, expression: Expression) -> Column:
        """For a value whose digits matter."""
        return self.code_of(expression(self), expression.text)

    def code_of(self, column: Column, text: str) -> Column:
        """As `code`, for the value that the expression `text` has."""
        if not column.is_text and not column.is_whole:
            self.refuse(
                np.abs(column.floats()) >= LARGEST_EXACT,
                f"{text!r} has too many digits for a number in",
                "Codes would fall together. Use its parts, or paste them.",
            )
        return column

    def condition(self, expression: Expression) -> Condition:
        """Only 1 and 0 are true and false: R would take a 2 for 'no' as true."""
        column = expression(self)
        values = column.floats()
        condition = Condition(is_true=values == 1, is_false=values == 0)
        self.refuse(
            condition.missing & ~column.missing(),
            f"{expression.text!r} is neither true nor false in",
            "Compare it with a value, as in x == 1.",
        )
        return condition


def _codes_off_the_scale(labels: CodeLabels) -> list[float]:
    """Such as the 98 and 99 of labels that otherwise run 1, 2, 3, 4; or their -9."""
    codes = sorted(code for code in labels if not isinstance(code, str))
    scale = [code for code in codes if code >= 0 and not re.fullmatch("9*[6-9]", f"{code:.15g}")]
    if len(scale) < 2 or scale[1] - scale[0] != 1:
        return []
    lowest, highest = scale[0], scale[-1]
    while highest + 1 in labels:
        highest += 1
    while lowest - 1 in labels:
        lowest -= 1
    return [code for code in codes if not lowest <= code <= highest]


def texts_in(column: Column) -> Iterable[str]:
    """The labels that stand in a column's rows; of very many, just enough to tell that."""
    positions, texts = column.as_labels().distinct()
    present = np.flatnonzero(np.bincount(positions + 1, minlength=1)[1:])
    labels: list[str] = texts.take(present[: MOST_CATEGORIES + 1]).to_pylist()
    return labels


def _categories_in(column: Column) -> list[str]:
    """Words and short codes. Another number may be a household's income, or its key."""
    positions, texts = column.as_labels().distinct()
    is_amount = pc.and_not(_matches(texts, "[-+]?[0-9][0-9., ]*"), _matches(texts, "-?[0-9]{1,2}"))
    return list(texts_in(Column.of_texts(positions, pc.if_else(is_amount, None, texts))))


def _matches(texts: pa.Array, pattern: str) -> pa.Array:
    return pc.match_substring_regex(texts, f"^(?:{pattern})$")

"""A call's outcomes, and their survey columns as the numbers that a family takes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.data.columns import (
    column_key,
    column_list,
    numbers,
    require_columns,
    rows_named,
    source_of,
)
from sae_core.data.labels import Labels, encode, label_key
from sae_core.errors import DataError, OptionError, counted, listing, suggestion, warn
from sae_core.formulas.terms import Formula, parse_formula
from sae_core.options import choose
from sae_core.unit_level.glmm.families import FAMILIES, Binomial, Family

Value = TypeVar("Value")
Answer: TypeAlias = str | float | bool

# In lower case. One of each makes a pair whose meaning needs no guess.
YES = {"1", "true", "yes", "y", "si", "sí", "sim", "oui", "ja", "da", "ya", "ndiyo", "да"}
NO = {"0", "false", "no", "n", "não", "nao", "non", "nein", "nee", "ne", "tidak", "hapana", "нет"}
# As in "1. Yes", which Stata's numlabel writes.
_LEADING_CODE = re.compile(r"^[0-9]+[.:)-]? +")
# The offset of a survey row's exposure of 0: its mean is then 0 to all digits.
LOG_OF_NO_EXPOSURE = -100.0


class Coded(NamedTuple):
    """A table whose outcome is numbers; and for a yes-or-no one, the answer that became 1."""

    table: pd.DataFrame
    counted: str | None


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """One formula with its options. `suffix` ends the names of its columns."""

    formula: Formula
    family: Family
    exposure: str | None
    counted: Answer | None
    suffix: str

    @property
    def name(self) -> str:
        """The survey's column."""
        return str(self.formula.response)

    def coded(self, table: pd.DataFrame) -> Coded:
        """Check the outcome, and make it numbers. A missing one stays missing."""
        table = table.copy(deep=False)
        require_columns(table, [self.name])
        if self.family.is_count:
            values, answer = self._counts(table), None
        else:
            values, answer = self._answers(table)
        table[self.name] = values
        # The value labels were those of the old codes.
        labels = table.attrs.get("value_labels", {})
        others = {k: v for k, v in labels.items() if column_key(k) != column_key(self.name)}
        table.attrs = {**table.attrs, "value_labels": others}
        return Coded(table, answer)

    def _counts(self, table: pd.DataFrame) -> FloatArray:
        source = source_of(table)
        values = numbers(table, self.name, allow_missing=True)
        if (wrong := (values < 0) | (np.abs(values - np.rint(values)) > 0)).any():
            raise DataError(
                f"{source}: the count {self.name!r} is negative or no whole number in "
                f"{rows_named(table, wrong)}. Correct those values. A rate is a count with an exposure."
            )
        if self.exposure is not None:
            exposures = numbers(table, self.exposure, allow_missing=True)
            if (wrong := (exposures < 0) | ((exposures == 0) & (values > 0))).any():
                raise DataError(
                    f"{source}: the exposure {self.exposure!r} is negative, or 0 beside a count above "
                    f"0, in {rows_named(table, wrong)}. Correct those values."
                )
        return values

    def _answers(self, table: pd.DataFrame) -> tuple[FloatArray, str | None]:
        is_known = table[self.name].notna().to_numpy()
        values = np.full(len(table), np.nan)
        if not is_known.any():
            return values, None
        known = table[is_known]
        codes, labels = encode(known, self.name)
        if len(labels) > 2:
            commonest = np.argsort(-np.bincount(codes), kind="stable")[:2]
            others = rows_named(known, ~np.isin(codes, commonest))
            raise self._too_many(labels, f" Beside the two commonest, see {others}.")
        place = self.counted_place(labels)
        values[is_known] = codes == place
        return values, labels.name_of(place)

    def counted_place(self, labels: Labels) -> int:
        """Which of a yes-or-no outcome's two labels is 1."""
        if len(labels) == 1:
            raise DataError(
                f"{labels.source}: {self.name!r} has one value only, so nothing can be fitted."
            )
        if len(labels) > 2:
            raise self._too_many(labels)
        return self._guessed_place(labels) if self.counted is None else self._given_place(labels)

    def _too_many(self, labels: Labels, where: str = "") -> DataError:
        # They are not quoted, since the column may be one of incomes.
        return DataError(
            f"{labels.source}: {self.name!r} has {counted(len(labels), 'value')}, where a "
            f'yes-or-no outcome has two.{where} Make a code for "don\'t know" missing, derive a '
            "column of two values, or take family='poisson' for a count."
        )

    def _given_place(self, labels: Labels) -> int:
        # Value labels come first, since one may be a numeral that is the other's code.
        for names in (_names(labels), labels.texts):
            for spelling in (label_key, _plain):
                matches = [spelling(name) == spelling(self.counted) for name in names]
                if sum(matches) == 1:
                    return matches.index(True)
        raise OptionError(
            f"counted: {self.name!r} has {listing(_names(labels))}, and not {self.counted!r}."
            f"{suggestion(self.counted, _names(labels))}"
        )

    def _guessed_place(self, labels: Labels) -> int:
        """A yes beside a no, by the value labels or else by the codes; or at last the later one."""
        for names in (_names(labels), labels.texts):
            words = [_LEADING_CODE.sub("", _plain(name)) for name in names]
            for place in (0, 1):
                if words[place] in YES and words[1 - place] in NO:
                    return place
        first, second = _names(labels)
        warn(
            f"{labels.source!s}: {self.name!r} is {first!r} or {second!r}, and the estimates are of "
            f"{second!r}. Give `counted` to confirm that, or to count the other."
        )
        return 1


def _names(labels: Labels) -> list[str]:
    return [labels.name_of(place) for place in range(len(labels))]


def _plain(answer: object) -> str:
    """An answer without its spelling or letter case. True is 1, as files often store it."""
    text = label_key(answer).casefold()
    return {"true": "1", "false": "0"}.get(text, text)


def offsets_of(exposures: FloatArray) -> FloatArray:
    """The logs of exposures of 0 and above."""
    return np.log(np.maximum(exposures, np.exp(LOG_OF_NO_EXPOSURE)))


def outcomes_of(
    *,
    fixed: str | Sequence[str],
    family: str | Mapping[str, str],
    exposure: str | Mapping[str, str] | None,
    counted: Answer | Mapping[str, Answer] | None,
) -> tuple[Outcome, ...]:
    """From the arguments of `ebp_glmm` that have these names."""
    is_list = isinstance(fixed, list | tuple)
    formulas = [parse_formula(text, response=True) for text in column_list(fixed)]
    names = [str(formula.response) for formula in formulas]
    if not names or len(set(map(column_key, names))) < len(names):
        raise OptionError("fixed must be a formula, or a list of them with one for each outcome.")
    given_families = _by_outcome("family", family, names, usual=names)
    families = {
        name: choose("family", given_families.get(name, Binomial.name), FAMILIES) for name in names
    }
    counts = [name for name in names if families[name].is_count]
    answers = [name for name in names if name not in counts]
    exposures = _by_outcome("exposure", exposure, names, usual=counts)
    counted_answers: dict[str, Answer] = _by_outcome("counted", counted, names, usual=answers)
    if wrong := [name for name in exposures if name not in counts]:
        raise OptionError(f"exposure goes with family='poisson', and {listing(wrong)} is binomial.")
    if wrong := [name for name in counted_answers if name not in answers]:
        raise OptionError(f"counted names one of two answers, and {listing(wrong)} is a count.")
    if not all(isinstance(column, str) for column in exposures.values()):
        raise OptionError(f"exposure must name a column, not {exposure!r}.")
    return tuple(
        Outcome(
            formula=formula,
            family=families[name],
            exposure=exposures.get(name),
            counted=counted_answers.get(name),
            suffix=f"@{name}" if is_list else "",
        )
        for name, formula in zip(names, formulas, strict=True)
    )


def _by_outcome(
    argument: str, value: Value | Mapping[str, Value] | None, names: list[str], usual: list[str]
) -> dict[str, Value]:
    """A mapping says which outcomes it means. One value is for the `usual` ones, if there are any."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        return dict.fromkeys(usual or names, value)
    if unknown := [name for name in value if name not in names]:
        raise OptionError(
            f"{argument}: {listing(unknown)} is no outcome of `fixed`.{suggestion(unknown[0], names)}"
        )
    return dict(value)

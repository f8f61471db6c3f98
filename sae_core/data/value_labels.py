"""What the value labels of Stata, SPSS and SAS files say of a column, and of two files' values."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from sae_core.arrays import FloatArray
from sae_core.errors import DataError, listing, warn

# A value by its labels first and by its codes last, as in `Labels.aliases`.
Spellings: TypeAlias = tuple[str, ...]
# A mapping's keys are invariant, and codes may be numbers or text.
CodeLabels: TypeAlias = Mapping[Any, str]

_PLAIN_NUMBER = re.compile(r"[-+]?[0-9]+(\.[0-9]+)?")


@dataclass(frozen=True)
class Matches:
    """Each wanted value's position among the known ones, or -1; and those whose labels disagree."""

    positions: list[int]
    by_code_alone: dict[int, int]


def match_value_labels(known: Sequence[Spellings], wanted: Sequence[Spellings]) -> Matches:
    """Labels decide. Codes match against labels only where nothing shows another numbering."""
    found: dict[int, int] = {}

    def match(of_known: _Keys, of_wanted: _Keys) -> dict[int, int]:
        new = _unique_pairs(known, wanted, of_known, of_wanted, found)
        found.update(new)
        return new

    # One label may stand for several codes, such as two districts of one name.
    match(lambda x: [x], lambda x: [x])
    match(_label, _label)
    share_a_label = any(len(wanted[k]) > 1 for k in found)
    # Where one file has no label for a value, the code is all that there is.
    match(_label, list)
    match(list, _label)
    match(_folded, _folded)
    numbered_alike = all(known[at][-1] == wanted[k][-1] for k, at in found.items())
    by_code = match(_code, _code) if numbered_alike and not share_a_label else {}
    return Matches([found.get(k, -1) for k in range(len(wanted))], by_code)


_Keys: TypeAlias = Callable[[Spellings], Sequence[Hashable]]


def _label(spellings: Spellings) -> Sequence[Hashable]:
    return spellings[:1]


def _folded(spellings: Spellings) -> Sequence[Hashable]:
    return [spellings[0].casefold()]


def _code(spellings: Spellings) -> Sequence[Hashable]:
    return spellings[-1:]


def _unique_pairs(
    known: Sequence[Spellings],
    wanted: Sequence[Spellings],
    of_known: _Keys,
    of_wanted: _Keys,
    found: Mapping[int, int],
) -> dict[int, int]:
    """Among the values that are still free, those that alone have a key on both sides."""

    def by_key(values: Sequence[Spellings], keys: _Keys, taken: set[int]) -> dict[Hashable, int]:
        pairs = [(key, k) for k, x in enumerate(values) if k not in taken for key in keys(x)]
        uses = Counter(key for key, _ in pairs)
        return {key: k for key, k in pairs if uses[key] == 1}

    places = by_key(known, of_known, set(found.values()))
    pairs = {
        places[key]: k for key, k in by_key(wanted, of_wanted, set(found)).items() if key in places
    }
    return {k: at for at, k in pairs.items()}


def names_categories(values: FloatArray, labels: CodeLabels) -> bool:
    """Whether numbers are the codes of categories: most distinct ones have a label in words."""
    if not labels:
        return False
    distinct = np.unique(values[~np.isnan(values)]).tolist()
    in_words = [x for x in distinct if x in labels and not _is_numeral(labels[x])]
    return len(in_words) > max(len(distinct) / 2, 1)


def _is_numeral(label: str) -> bool:
    return _PLAIN_NUMBER.fullmatch(label.strip()) is not None


def labels_are_the_amounts(labels: CodeLabels) -> bool:
    """Stata's `encode` numbers a column of numerals 1, 2, 3, and keeps the numerals as labels."""
    numerals = {code: float(text) for code, text in labels.items() if _is_numeral(text)}
    differ = any(code != amount for code, amount in numerals.items())
    return differ and len(numerals) > len(labels) / 2


def warn_of_labelled_amounts(
    values: FloatArray, labels: CodeLabels, source: str, name: str
) -> None:
    """A labelled value beyond all others, such as 99999 'not reported', is seldom an amount."""
    codes = [code for code in labels if isinstance(code, int | float) and code != 0]
    is_labelled = np.isin(values, codes)
    others = values[~is_labelled & ~np.isnan(values)]
    if not others.size or names_categories(values, labels):
        return
    present = np.unique(values[is_labelled]).tolist()
    # A label at the end of a scale, such as 5 'very good', follows on from the others.
    if apart := [x for x in present if not others.min() - 1 <= x <= others.max() + 1]:
        named = listing((f"{x:.15g} ({labels[x]!r})" for x in apart), quote=False)
        warn(
            f"{source!s}: {name!r} has the labelled code {named}, which counts as an amount. If it "
            "is none, list it under missing."
        )


def require_same_codes(name: str, survey: CodeLabels, census: CodeLabels) -> None:
    """A column that a formula reads as numbers must give each label one code in both files."""
    if labels_are_the_amounts(survey) or labels_are_the_amounts(census):
        return

    def codes_of(labels: CodeLabels) -> dict[str, Hashable]:
        uses = Counter(text.strip().casefold() for text in labels.values())
        folded = {text.strip().casefold(): code for code, text in labels.items()}
        return {text: code for text, code in folded.items() if uses[text] == 1}

    ours, theirs = codes_of(survey), codes_of(census)
    # A code that means something else in the other file; not one for 'unknown' that it never uses.
    if moved := [x for x in ours if theirs.get(x, ours[x]) != ours[x] and ours[x] in census]:
        raise DataError(
            f"Survey and census give {listing(moved)} different codes in {name!r}, and the formula "
            f"reads its codes. Use factor({name}), or compare with a label: I({name} == '...')."
        )

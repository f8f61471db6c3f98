"""What a call says of a survey's replicate weights: their columns, and how they give a variance.

The variance is Σ c_r (θ_r - centre)², where θ_r is the estimate under the r-th column of weights.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.data.columns import Columns, column_key, require_columns, source_of
from sae_core.errors import DataError, OptionError, counted, listing, phrase
from sae_core.options import choose, is_number, positive_number

ReplicateType = Literal["JK1", "JKn", "BRR", "Fay", "ACS", "bootstrap"]
ReplicateCentre = Literal["mean", "estimate"]
# JKn's c_r: one for all replicates, one for each in the columns' order, or one by column.
ReplicateScales: TypeAlias = float | Sequence[float] | Mapping[str, float]

# The arguments that describe replicate weights, wherever a design is taken.
REPLICATE_KEYS = (
    "replicate_weights",
    "replicate_type",
    "rho",
    "replicate_centre",
    "replicate_scales",
)


@dataclass(frozen=True)
class ReplicateMethod:
    """One way of making replicates.

    Attributes:
        name: Its `replicate_type`.
        title: Its name in a sentence.
        scale: c, from the number of replicates and Fay's rho; None where the user gives it.
        takes_rho: Whether rho is needed.
        is_jackknife: Whether a replicate differs from the sample by one unit alone.
        may_be_negative: Whether its published weights can lie below 0.
        centre: The one that its users take.
    """

    name: ReplicateType
    title: str
    scale: Callable[[int, float], float] | None
    takes_rho: bool = False
    is_jackknife: bool = False
    may_be_negative: bool = False
    centre: ReplicateCentre = "mean"


def _of_jackknife(count: int, rho: float) -> float:
    return (count - 1) / count


def _of_half_samples(count: int, rho: float) -> float:
    return 1 / (count * (1 - rho) ** 2)


def _of_successive_differences(count: int, rho: float) -> float:
    return 4 / count


def _of_bootstrap(count: int, rho: float) -> float:
    return 1 / (count - 1)


_METHODS = (
    ReplicateMethod("JK1", phrase("jackknife"), _of_jackknife, is_jackknife=True),
    ReplicateMethod("JKn", phrase("stratified jackknife"), None, is_jackknife=True),
    ReplicateMethod("BRR", phrase("balanced half-samples"), _of_half_samples),
    ReplicateMethod("Fay", phrase("Fay's half-samples"), _of_half_samples, takes_rho=True),
    ReplicateMethod(
        "ACS",
        phrase("successive differences"),
        _of_successive_differences,
        may_be_negative=True,
        centre="estimate",
    ),
    ReplicateMethod("bootstrap", phrase("bootstrap"), _of_bootstrap),
)
METHODS: Mapping[str, ReplicateMethod] = {method.name: method for method in _METHODS}


@dataclass(frozen=True)
class ReplicateScheme:
    """Checked arguments. `columns` are names, or one text that is a pattern for them."""

    columns: str | tuple[str, ...]
    method: ReplicateMethod
    rho: float
    centre: ReplicateCentre
    given_scales: ReplicateScales | None

    @classmethod
    def of(
        cls,
        *,
        replicate_weights: Columns | None,
        replicate_type: str | None,
        rho: float | None,
        replicate_centre: str | None,
        replicate_scales: ReplicateScales | None,
    ) -> "ReplicateScheme | None":
        """From the arguments of these names; None without any."""
        if replicate_weights is None:
            others = {
                "replicate_type": replicate_type,
                "rho": rho,
                "replicate_centre": replicate_centre,
                "replicate_scales": replicate_scales,
            }
            if given := [name for name, value in others.items() if value is not None]:
                raise OptionError(
                    f"{listing(given, quote=False)}: give replicate_weights too, or take that out."
                )
            return None
        if replicate_type is None:
            raise OptionError(
                f"replicate_weights need a replicate_type: {listing(METHODS, most=len(METHODS))}. "
                "The survey's documentation says which."
            )
        method = choose("replicate_type", replicate_type, METHODS)
        centres: Mapping[str, ReplicateCentre] = {"mean": "mean", "estimate": "estimate"}
        return cls(
            columns=_names_or_pattern(replicate_weights),
            method=method,
            rho=_checked_rho(rho, method),
            centre=choose("replicate_centre", replicate_centre or method.centre, centres),
            given_scales=_checked_scales(replicate_scales, method),
        )

    def arguments(self) -> dict[str, object]:
        """Those that give this scheme."""
        return {
            "replicate_weights": self.columns,
            "replicate_type": self.method.name,
            "rho": self.rho if self.method.takes_rho else None,
            "replicate_centre": self.centre,
            "replicate_scales": self.given_scales,
        }

    def names_in(self, table: pd.DataFrame, taken: Iterable[str]) -> list[str]:
        """The table's columns of replicate weights. Those that are `taken` have another role."""
        given = self.columns
        names = _matching(table, given) if isinstance(given, str) else list(given)
        roles = {column_key(name) for name in taken}
        if wrong := [name for name in names if column_key(name) in roles]:
            advice = "Take it off the list."
            if isinstance(given, str):
                advice = "Narrow the pattern: 'w[0-9]*' matches w1 and w80, but not w."
            raise OptionError(
                f"replicate_weights takes in {listing(wrong)}, which is the survey's main weight or "
                f"has another role. {advice}"
            )
        if len(names) < 2:
            raise OptionError(
                f"replicate_weights gives only {listing(names)}, and a variance needs at least two "
                "columns. List them all, or give a pattern such as 'repwt*'."
            )
        require_columns(table, names)
        return names

    def scales(self, names: Sequence[str]) -> FloatArray:
        """c_r for each of these columns."""
        given = self.given_scales
        if self.method.scale is not None:
            return np.full(len(names), self.method.scale(len(names), self.rho))
        if isinstance(given, Mapping):
            by_key = {column_key(name): scale for name, scale in given.items()}
            if odd := sorted(set(by_key) ^ set(map(column_key, names))):
                raise OptionError(
                    "replicate_scales must name the columns of replicate_weights, and no others. "
                    f"They differ in {listing(odd)}."
                )
            return np.array([by_key[column_key(name)] for name in names])
        if isinstance(given, Sequence) and len(given) != len(names):
            raise OptionError(
                f"replicate_scales has {counted(len(given), 'number')} for {len(names)} columns of "
                "replicate_weights. Give one for each."
            )
        return np.full(len(names), given, dtype=float)


def _names_or_pattern(given: object) -> str | tuple[str, ...]:
    if isinstance(given, str):
        return given
    names = tuple(given) if isinstance(given, Sequence | pd.Index | np.ndarray) else ()
    if not names or not all(isinstance(name, str) for name in names):
        raise OptionError(
            "replicate_weights must list the names of the survey's columns, or be a pattern such as "
            "'repwt*'. Join weights from another table to the survey first."
        )
    keys = pd.Index([column_key(name) for name in names])
    if keys.has_duplicates:
        twice = np.array(names, dtype=object)[keys.duplicated()]
        raise OptionError(f"replicate_weights lists {listing(twice)} twice. List each column once.")
    return names


def _matching(table: pd.DataFrame, pattern: str) -> list[str]:
    """A pattern is a shell's and no regular expression, so that no text can make the search hang."""
    found: dict[str, str] = {}
    for name in table.columns:
        if fnmatchcase(column_key(name), column_key(pattern)):
            # `require_columns` may have added a column again, in other letter case.
            found.setdefault(column_key(name), name)
    if not found:
        raise DataError(
            f"{source_of(table)} has no column that matches replicate_weights {pattern!r}. A pattern "
            "covers the whole name, and is no regular expression: * is any text, ? one character, "
            "and [0-9] one digit, as in 'repwt[0-9]*'."
        )
    return list(found.values())


def _checked_rho(rho: float | None, method: ReplicateMethod) -> float:
    if not method.takes_rho:
        if rho is not None:
            raise OptionError(f"rho is for replicate_type='Fay', not {method.name!r}.")
        return 0.0
    if not is_number(rho) or not 0 <= rho < 1:
        raise OptionError(
            f"replicate_type='Fay' needs rho, at least 0 and below 1, not {rho!r}. It is the factor "
            "of the half-sample that is weighted down, most often 0.5."
        )
    return float(rho)


def _checked_scales(scales: object, method: ReplicateMethod) -> ReplicateScales | None:
    if method.scale is not None:
        if scales is not None:
            raise OptionError(
                f"replicate_scales is for replicate_type='JKn'; {method.name!r} has its own."
            )
        return None
    if scales is None:
        raise OptionError(
            "replicate_type='JKn' needs replicate_scales: for each replicate (m - 1) / m, where m is "
            "the number of PSUs in the stratum from which it drops one."
        )
    if isinstance(scales, Mapping | pd.Series):
        return {str(name): positive_number("replicate_scales", x) for name, x in scales.items()}
    if isinstance(scales, list | tuple | np.ndarray):
        return tuple(positive_number("replicate_scales", x) for x in scales)
    return positive_number("replicate_scales", scales)

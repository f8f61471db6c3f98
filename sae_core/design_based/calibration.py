"""Adjusting weights so that they meet known totals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sae_core.arrays import FloatArray
from sae_core.data.columns import numbers
from sae_core.errors import DataError, OptionError, listing, warn
from sae_core.formulas.model_matrix import learn_design
from sae_core.formulas.terms import parse_formula

# The arguments `x_calib` and `totals` of `direct`.
Auxiliaries: TypeAlias = str | pd.DataFrame | pd.Series | FloatArray | Sequence[Sequence[float]]
Totals: TypeAlias = Mapping[str, float] | pd.Series | ArrayLike

MOST_ROUNDS = 500
# No weight's logarithm moves by more in a round: from far off, Newton's full step would overshoot.
LONGEST_STEP = 3
# Totals that cannot be met send some exponent off to infinity.
LARGEST_EXPONENT = 200


@dataclass(frozen=True)
class Raking:
    """The weights, or None if none meet the totals; and the column that is farthest from its own."""

    weights: FloatArray | None
    farthest: int


def rake(x: FloatArray, weights: FloatArray, totals: FloatArray, tolerance: float = 1e-6) -> Raking:
    """Weights times exp(x'L) that meet the totals, by Newton's method (Deville and Särndal 1992)."""
    # On one scale, no column is lost to the pseudo-inverse for being small.
    magnitudes = weights @ np.abs(x)
    units = np.where(magnitudes > 0, magnitudes / weights.sum(), 1)
    x = x / units
    totals = totals / units
    scales = np.where(totals != 0, np.abs(totals), weights.sum())
    exponents = np.zeros(len(x))
    farthest = 0
    for _ in range(MOST_ROUNDS):
        raked = weights * np.exp(exponents)
        gaps = raked @ x - totals
        farthest = int(np.argmax(np.abs(gaps) / scales))
        if abs(gaps[farthest]) < tolerance * scales[farthest]:
            return Raking(weights=raked, farthest=farthest)
        # A replicate may lack a category, which makes the matrix singular.
        step = x @ (np.linalg.pinv((x.T * raked) @ x, hermitian=True) @ gaps)
        exponents -= step / max(np.abs(step).max() / LONGEST_STEP, 1)
        if exponents.max() > LARGEST_EXPONENT or np.abs(step).max() < 1e-15:
            break
    return Raking(weights=None, farthest=farthest)


@dataclass(frozen=True)
class Calibration:
    """The variables whose totals each replicate must meet."""

    x: FloatArray
    totals: FloatArray

    @classmethod
    def of(cls, x: pd.DataFrame, totals: Totals | None, weights: FloatArray) -> Self:
        """The default totals are the sample's own. Refuses totals that no weights can meet."""
        values = x.to_numpy(dtype=float)
        names = [str(name) for name in x.columns]
        own = weights @ values
        if totals is None:
            return cls(x=values, totals=own)
        given = _checked_totals(totals, names)
        raking = rake(values, weights, given)
        if raking.weights is None:
            raise DataError(
                f"totals: no positive weights meet them; {names[raking.farthest]!r} stays farthest "
                "off. Check the totals against the sample's range."
            )
        if (far := np.abs(own - given) > 0.01 * np.abs(given)).any():
            warn(
                f"The weights miss the totals of {listing(np.array(names)[far])} by over 1%. The "
                "estimates use the weights as they are; only the replicates are calibrated."
            )
        return cls(x=values, totals=given)


def _checked_totals(totals: Totals, names: list[str]) -> FloatArray:
    """A number for each column, whether they came by name or in order."""
    if isinstance(totals, Mapping | pd.Series):
        totals = [totals[name] for name in names] if set(totals.keys()) == set(names) else []
    given = pd.to_numeric(np.ravel(np.array(totals, dtype=object)), errors="coerce").astype(float)
    if given.size != len(names) or not np.isfinite(given).all():
        raise OptionError(f"totals must hold a number for each of {listing(names, most=50)}.")
    return given


@dataclass(frozen=True)
class AuxiliaryColumns:
    """Where the survey holds `x_calib`. `columns` maps the user's names to the survey's.

    With a formula they are its variables; without one, they are the matrix itself.
    """

    columns: Mapping[str, str]
    formula: str | None = None

    def matrix(self, table: pd.DataFrame) -> pd.DataFrame:
        """The variables to calibrate on, for the rows that the survey has kept."""
        if self.formula is None:
            return pd.DataFrame({name: numbers(table, own) for name, own in self.columns.items()})
        design = learn_design(parse_formula(self.formula), table)
        return pd.DataFrame(design.matrix(table), columns=list(design.columns))


def with_auxiliaries(
    table: pd.DataFrame, x_calib: Auxiliaries
) -> tuple[pd.DataFrame, AuxiliaryColumns]:
    """Put a calibration matrix beside the survey's columns, so that both lose the same rows."""
    if isinstance(x_calib, str):
        variables = parse_formula(x_calib, response=False).variables
        return table, AuxiliaryColumns({name: name for name in variables}, formula=x_calib)
    matrix = pd.DataFrame(x_calib)
    if len(matrix) != len(table):
        raise DataError(f"x_calib has {len(matrix):,} rows, and the survey {len(table):,}.")
    if isinstance(x_calib, pd.DataFrame | pd.Series) and _is_reordered(matrix.index, table.index):
        matrix = matrix.reindex(table.index)
    columns = {name: f"x_calib {name}" for name in matrix.columns}
    added = {own: matrix[name].to_numpy() for name, own in columns.items()}
    return table.assign(**added), AuxiliaryColumns(columns)


def _is_reordered(given: pd.Index, rows: pd.Index) -> bool:
    """Whether a table has the survey's own row labels. A fresh numbering from 0 is none."""
    numbered = given.equals(pd.RangeIndex(len(given)))
    return bool(not numbered and given.is_unique and rows.is_unique and given.isin(rows).all())

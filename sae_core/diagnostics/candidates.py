"""Removing groups of terms from a model, step by step, with a log of the reasons."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from sae_core.arrays import FloatArray
from sae_core.diagnostics.screening import VIF_TIE, weighted_correlations
from sae_core.diagnostics.term_groups import TermGroup

# Columns -> their coefficients and the covariance of those, without the intercept's.
SlopeFitter = Callable[[pd.DataFrame], tuple[FloatArray, FloatArray]]
# Columns, and the names of some -> the p-value of the test that their coefficients are all 0.
ColumnTest = Callable[[pd.DataFrame, Sequence[str]], float]


@dataclass(frozen=True)
class _Removal:
    step: str
    column: str
    reason: str


def _net_of_parts(groups: list[TermGroup], x: pd.DataFrame, weights: FloatArray) -> pd.DataFrame:
    """Each column less what its parts, and its group's earlier columns, explain."""
    net = x.copy()
    root = np.sqrt(weights)
    for group in groups:
        before = [name for part in groups if group.needs(part) for name in part.columns]
        for name in group.columns:
            if before:
                basis = np.column_stack([np.ones(len(x)), x[before]])
                # Powers differ so much in size that lstsq would take the small ones for 0.
                basis /= np.linalg.norm(basis, axis=0)
                coefficients = np.linalg.lstsq(basis * root[:, None], x[name] * root)[0]
                net[name] = x[name] - basis @ coefficients
            before.append(name)
    return net


def _wald_p_value(beta: FloatArray, covariance: FloatArray) -> float:
    """Of the test that all these coefficients are 0, on a scale that keeps the solve accurate."""
    errors = np.sqrt(np.diag(covariance))
    statistics = beta / errors
    correlations = covariance / np.outer(errors, errors)
    return float(chdtrc(beta.size, statistics @ np.linalg.solve(correlations, statistics)))


class Candidates:
    """The groups that are still in, and a log of why the others went.

    `x` holds each column less what its parts and its group's earlier columns explain. That spans the
    same models, and leaves no collinearity that is only a matter of where a variable has its 0.
    """

    def __init__(self, groups: list[TermGroup], x: pd.DataFrame, weights: FloatArray) -> None:
        self.groups = list(groups)
        self.weights = weights
        self._removals: list[_Removal] = []
        self._x = _net_of_parts(groups, x, weights)

    @property
    def columns(self) -> list[str]:
        """Those that are still in, in the model's order."""
        kept = {name for group in self.groups for name in group.columns}
        return [name for name in self._x.columns if name in kept]

    @property
    def x(self) -> pd.DataFrame:
        """Their values."""
        return self._x[self.columns]

    @property
    def log(self) -> pd.DataFrame:
        """A row for each column that went."""
        return pd.DataFrame(self._removals, columns=["step", "column", "reason"])

    def remove(self, step: str, group: TermGroup, reason: str) -> None:
        """Take a group out, and the interactions that need it."""
        leaving = [other for other in self.groups if other == group or other.needs(group)]
        for other in leaving:
            why = reason if other == group else f"it needs {group.columns[0]}"
            self._removals += [_Removal(step, column, why) for column in other.columns]
            self.groups.remove(other)

    def keep_only(self, step: str, columns: Iterable[str], reason: str) -> None:
        """Keep the groups that have one of these columns, and their parts."""
        names = set(columns)
        wanted = [group for group in self.groups if names & set(group.columns)]
        idle = [
            group for group in self.groups if group not in wanted and not _is_needed(group, wanted)
        ]
        # Interactions go first, so that the log gives this reason for them too.
        for group in sorted(idle, key=lambda group: -len(group.variables)):
            self.remove(step, group, reason)

    def remove_insignificant(
        self, fit: SlopeFitter, p_limit: float, test: ColumnTest | None = None
    ) -> None:
        """One group at a time, by Wald's test of all its columns together.

        If there is a better `test`, that decides, and Wald's only says which group to try first.
        """
        while self.groups:
            beta, covariance = fit(self.x)
            p_values = {}
            for group in self.groups:
                if not _is_needed(group, self.groups):
                    own = self._positions(group)
                    p_values[group] = _wald_p_value(beta[own], covariance[np.ix_(own, own)])
            for group in sorted(p_values, key=lambda group: -p_values[group]):
                p_value = p_values[group] if test is None else test(self.x, group.columns)
                if p_value > p_limit:
                    self.remove("backward", group, f"p = {p_value:.3f}")
                    break
            else:
                return

    def remove_collinear(self, vif_limit: float) -> None:
        """By the variance inflation of Fox and Monette (1992), per column; on a tie, the later group."""
        while len(self.groups) > 1:
            correlations = weighted_correlations(self.x, self.weights)
            inverse = np.linalg.inv(correlations)
            factors = {}
            for group in self.groups:
                own = self._positions(group)
                block = np.ix_(own, own)
                generalised = np.linalg.det(correlations[block]) * np.linalg.det(inverse[block])
                # The root makes a group of any size comparable with the limit for one column.
                factors[group] = float(generalised ** (1 / len(own)))
            largest = max(factors.values())
            if largest <= vif_limit:
                return
            tied = [group for group in self.groups if factors[group] >= largest * (1 - VIF_TIE)]
            self.remove("collinearity", tied[-1], f"VIF = {largest:.1f}")

    def _positions(self, group: TermGroup) -> list[int]:
        """Where its columns stand in `x`."""
        columns = self.columns
        return [columns.index(name) for name in group.columns]


def _is_needed(part: TermGroup, groups: Iterable[TermGroup]) -> bool:
    return any(group.needs(part) for group in groups)


def described(log: pd.DataFrame) -> str:
    """A log of removals, a line each."""
    lines = [f"{row.step}: {row.column} ({row.reason})" for row in log.itertuples()]
    return "\n".join(lines) or "Nothing."

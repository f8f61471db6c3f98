"""A survey's replicate weights, read and checked against its main weight."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sae_core.arrays import BoolArray, FloatArray, IntArray
from sae_core.data.columns import numbers, rows_named, source_of, weights_of
from sae_core.data.replicate_scheme import ReplicateScheme
from sae_core.errors import DataError, listing, phrase, warn

# The average replicate's sum of weights, over the main weight's: refused beyond the first ratio
# either way, and warned of if it is further from 1 than the second and than chance explains.
WIDEST_RATIO = 2.5
NOTABLE_GAP = 0.1
# How far the variance that the replicates give one row's weight may lie from what a sample gives it.
WIDEST_SPREAD = 2.0


@dataclass(frozen=True, repr=False)
class Replicates:
    """`factors` has a row per replicate: what it multiplies each survey row's weight by.

    As factors they serve for any weights that are built on the main one, such as those of persons.
    `scales` are the c_r, and `has_weight` marks the survey rows whose main weight is above 0.
    """

    scheme: ReplicateScheme
    factors: FloatArray
    scales: FloatArray
    has_weight: BoolArray

    @classmethod
    def of(
        cls, table: pd.DataFrame, scheme: ReplicateScheme, weights: str | None, taken: Iterable[str]
    ) -> "Replicates":
        """`weights` is the main weight's column. Those that are `taken` cannot be replicates."""
        names = scheme.names_in(table, taken)
        scales = scheme.scales(names)
        main = weights_of(table, weights)
        has_weight = main > 0
        if not has_weight.any():
            raise DataError(f"{source_of(table)}: every weight in {weights!r} is 0.")
        factors = np.empty((len(names), len(table)))
        for number, name in enumerate(names):
            factors[number] = _column(table, name, has_weight, scheme)
        if _are_full_weights(factors.mean(axis=0)[has_weight], main[has_weight]):
            factors /= np.where(has_weight, main, 1)
        replicates = cls(scheme=scheme, factors=factors, scales=scales, has_weight=has_weight)
        if _check_sums(source_of(table), names, factors @ main / main.sum(), weights):
            replicates._warn_of_wrong_type(source_of(table))
        replicates._warn_of_main_weight(source_of(table), names)
        return replicates

    def __len__(self) -> int:
        return self.scales.size

    @property
    def freedom(self) -> int:
        """The whole sample's degrees of freedom."""
        if self.scheme.method.is_jackknife:
            # The m scales of a stratum add up to m - 1, so all give the PSUs less the strata.
            return int(np.clip(np.rint(self.scales.sum()), 1, len(self) - 1))
        return len(self) - 1

    @property
    def description(self) -> str:
        """Such as 'the survey's 80 replicate weights (successive differences)'."""
        return phrase(f"the survey's {len(self):d} replicate weights ({self.scheme.method.title})")

    @cached_property
    def units(self) -> IntArray:
        """Numbers the groups of rows that are weighted down in the same replicates.

        They are the PSUs, or the groups of PSUs, from which the replicates were made. Comparing
        the factors themselves would not find them, since most replicates are rounded and calibrated.
        """
        lowest = self.factors.min(axis=0)
        lowered = lowest[self.has_weight & (lowest < 1)]
        halfway = (1 + np.median(lowered)) / 2 if lowered.size else 0
        is_low = self.factors < halfway
        patterns = np.ascontiguousarray(np.packbits(is_low, axis=0).T)
        _, units = np.unique(patterns.view(f"V{patterns.shape[1]}").ravel(), return_inverse=True)
        # Rows that no replicate weights down were taken with certainty, and not together.
        alone = ~is_low.any(axis=0)
        units[alone] = units.max() + 1 + np.arange(alone.sum())
        return units.astype(np.int64)

    def _warn_of_wrong_type(self, source: str) -> None:
        """Under every method, a total of one row alone has about its own square for a variance."""
        variances = np.zeros(self.has_weight.sum())
        for scale, factors in zip(self.scales, self.factors, strict=True):
            variances += scale * (factors[self.has_weight] - 1) ** 2
        if not (variances > 1e-12).any():
            warn(f"{source!s}: every replicate weight equals the main one, so all variances are 0.")
            return
        spread = float(np.median(variances[variances > 1e-12]))
        if not 1 / WIDEST_SPREAD < spread < WIDEST_SPREAD:
            warn(
                f"{source!s}: the replicate weights vary {spread:.2g} times as much as those of "
                f"replicate_type={self.scheme.method.name!r} do, and the variances are off by as much "
                "unless a sampling fraction explains it. Check the type, rho or replicate_scales, and "
                "that all the replicates are named."
            )

    def _warn_of_main_weight(self, source: str, names: Sequence[str]) -> None:
        """Some files repeat the main weight as replicate 0."""
        is_main = [np.allclose(x[self.has_weight], 1, rtol=0, atol=1e-4) for x in self.factors]
        # Part of a survey may have many replicates that leave it alone, and half-samples may have one.
        if is_main[0] and sum(is_main) == 1:
            warn(
                f"{source!s}: {names[0]!r} equals the main weight. If it is no replicate, take it out "
                "of replicate_weights."
            )


def _column(
    table: pd.DataFrame, name: str, has_weight: BoolArray, scheme: ReplicateScheme
) -> FloatArray:
    """One replicate's values; 0 in the rows that take no part, whatever those hold."""
    values = np.where(has_weight, numbers(table, name, allow_missing=True), 0)
    if (gaps := np.isnan(values)).any():
        # Dropping such rows would change the estimates, and a gap most often stands for 0.
        raise DataError(
            f"{source_of(table)}: the replicate weight {name!r} is missing in "
            f"{rows_named(table, gaps)}. Write 0 where a replicate leaves a row out; na_rm does not "
            "drop such rows."
        )
    if not scheme.method.may_be_negative and (negative := values < 0).any():
        raise DataError(
            f"{source_of(table)}: the replicate weight {name!r} is negative in "
            f"{rows_named(table, negative)}. Only those of replicate_type='ACS' may be: correct the "
            "weights, or the type."
        )
    return values


def _are_full_weights(row_means: FloatArray, main: FloatArray) -> bool:
    """Over its replicates a row's full weights average its main weight, and its factors 1.

    Rows are compared, and not the columns' sums, which are alike where weights are scaled to average 1.
    """

    def distance(ratios: FloatArray) -> float:
        return float(np.mean(np.abs(ratios - 1) / (np.abs(ratios) + 1)))

    return distance(row_means / main) <= distance(row_means)


def _check_sums(source: str, names: Sequence[str], ratios: FloatArray, weights: str | None) -> bool:
    """Whether the replicates stand for the main weight's population. `ratios` are their sums over its."""
    mean = float(ratios.mean())
    main = f"the weight {weights!r}" if weights else "the rows, which have no main weight"
    if not 1 / WIDEST_RATIO < mean < WIDEST_RATIO:
        farthest = [names[k] for k in np.argsort(-np.abs(ratios - 1), kind="stable")[:3]]
        raise DataError(
            f"{source}: the columns of replicate_weights are neither replicates of {main} nor factors "
            f"for it; furthest off are {listing(farthest)}. Name the weight that they belong to, on "
            "their scale, and no other column among them."
        )
    # A small part of a survey has few PSUs, whose share of the weight differs much between replicates.
    chance = 4 * ratios.std(ddof=1) / np.sqrt(ratios.size)
    if abs(mean - 1) > max(NOTABLE_GAP, chance):
        warn(
            f"{source!s}: the replicate weights add up to {mean:.3g} times {main}, so the variances may "
            "be wrong. Check that both are of households, or both of persons."
        )
        return False
    return True

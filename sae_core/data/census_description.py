"""What a census's rows are: where they lie, and how many households and persons each stands for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.data.cells import listed_singly
from sae_core.data.census import (
    BLOCK_ROWS,
    DOMAIN,
    EVERYONE,
    Census,
    CensusSource,
    Needs,
    as_census,
)
from sae_core.data.columns import Columns, column_list
from sae_core.data.labels import combine
from sae_core.data.persons import LARGEST_MEAN_SIZE
from sae_core.errors import OptionError, warn

# A covariate with more values, and one for nearly each row, is measured on single households.
MOST_CLASSES = 100


@dataclass(frozen=True)
class CensusDescription:
    """Columns of a census. `levels` are those to report by, and () is the whole country.

    A row is `households` households (the argument `pop_counts`), each with an income of its own. Each
    of those counts `persons` times in an indicator (`pop_weights`), with that one income.
    """

    domains: tuple[str, ...]
    levels: tuple[tuple[str, ...], ...] = ()
    subdomains: tuple[str, ...] = ()
    persons: str | None = None
    households: str | None = None

    def __post_init__(self) -> None:
        if self.households is not None and self.households == self.persons:
            raise OptionError(
                f"pop_counts and pop_weights both name {self.persons!r}, which would count it twice. "
                "pop_counts is the households in a row, and pop_weights the persons in each."
            )

    def needs(
        self,
        *,
        labels: Sequence[tuple[str, ...]] = (),
        numbers: Sequence[str] = (),
        positive: Sequence[str] = (),
        identifier: str | None = None,
        na_rm: bool = False,
    ) -> Needs:
        """What to read: its own columns, and these."""
        return Needs(
            domain=self.domains,
            labels=tuple(dict.fromkeys(labels)),
            numbers=tuple(dict.fromkeys(numbers)),
            positive=(self.persons, *positive) if self.persons else tuple(positive),
            identifier=identifier,
            na_rm=na_rm,
            counts=self.households,
        )

    def warn_if_counts(self, census: Census, covariates: Sequence[str], *, in_survey: bool) -> bool:
        """Warn, and return true, if `persons` looks like the counts of cells.

        `covariates` are the model's fields, and `in_survey` says whether the survey has the column.
        """
        if self.persons is None or self.households is not None:
            return False
        # The first block is enough to tell, and spares a pass over the census.
        rows = census.parts[0].load({DOMAIN, self.persons, *covariates})
        values = rows[self.persons]
        if np.ptp(values) == 0 or (values != np.rint(values)).any():
            return False
        if any(
            np.unique(rows[name]).size > max(values.size / 2, MOST_CLASSES) for name in covariates
        ):
            return False
        looks_so = bool(values.mean() > LARGEST_MEAN_SIZE)
        if not (looks_so or in_survey) and covariates:
            # Cells repeat their covariates from domain to domain, but never within one.
            pattern, examples = combine([pd.factorize(rows[name])[0] for name in covariates])
            _, cell_examples = combine([rows[DOMAIN], pattern])
            looks_so = cell_examples.size == values.size and values.size >= 2 * examples.size
        if looks_so:
            warn(
                f"{census.source!s}: pop_weights {self.persons!r} looks like counts of households. It "
                "gives all of a row's households one income, which makes inequality too low and the "
                "MSE too high. If a row is a cell of households, give it as pop_counts."
            )
        return looks_so

    def has_unequal_weights(self, census: Census) -> bool:
        """Whether `persons` varies, and so may hold a household size, alone or times a weight."""
        if self.persons is None:
            return False
        return bool(np.ptp(census.parts[0].load([self.persons])[self.persons]) > 0)


def reported_levels(aggregate_to: str | Sequence[Columns] | None) -> tuple[tuple[str, ...], ...]:
    """The columns of each distinct level. The whole country has none."""
    if aggregate_to is None:
        return ()
    several: Sequence[Columns]
    if isinstance(aggregate_to, str) or not isinstance(aggregate_to, Sequence):
        several = [aggregate_to]
    else:
        several = aggregate_to
    levels = (tuple(column_list(level)) for level in several)
    return tuple(dict.fromkeys(() if level == (EVERYONE,) else level for level in levels))


def households_of(
    data: pd.DataFrame | CensusSource, needs: Needs, block_rows: int = BLOCK_ROWS
) -> Census:
    """The argument `pop_data` with a row per household, whether it lists them or counts them."""
    census = as_census(data, needs, block_rows)
    return census if needs.counts is None else listed_singly(census)

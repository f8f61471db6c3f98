"""A validation's census: opened once with all that any estimator reads, and then lent to each."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from typing import Protocol, Self, runtime_checkable

import numpy as np

from sae_core.data.census import DOMAIN, EVERYONE, Census, Needs, Part, Rows, Shelf, label_field
from sae_core.data.labels import Labels
from sae_core.errors import OptionError, listing

WHOLE_COUNTRY = label_field()


@runtime_checkable
class SharedShelf(Protocol):
    """A shelf that several processes see, so that replicates could overwrite each other's blocks."""

    def section(self) -> AbstractContextManager[Shelf]:
        """A shelf of the caller's own, which is cleared afterwards."""


@dataclass(frozen=True)
class _AliasedPart:
    """A block with further names for some of its fields, and the field of the whole country."""

    part: Part
    aliases: Mapping[str, str]

    def load(self, fields: Iterable[str] | None = None) -> Rows:
        if fields is None:
            rows = self.part.load()
            wanted = [*rows, *self.aliases, WHOLE_COUNTRY]
        else:
            wanted = list(fields)
            stored = {self.aliases.get(name, name) for name in wanted} - {WHOLE_COUNTRY}
            rows = self.part.load(stored | {DOMAIN})
        rows = rows | {WHOLE_COUNTRY: np.zeros_like(rows[DOMAIN])}
        return {name: rows[self.aliases.get(name, name)] for name in wanted}


@dataclass(frozen=True)
class StudyCensus:
    """A `pop_data` whose one column of domains is `DOMAIN`, as in a trial's survey.

    Attributes:
        blocks: A row per household.
        domains_as_read: Their labels under the census's own columns, with any value labels.
        numbers: The columns that were read as numbers.
    """

    blocks: Census
    domains_as_read: Labels
    numbers: tuple[str, ...]

    @classmethod
    def of(cls, census: Census, needs: Needs) -> Self:
        """From a census that was opened with these needs."""
        domains = needs.domain
        aliases = {label_field(*domains): DOMAIN} | {
            label_field(DOMAIN, *columns[len(domains) :]): label_field(*columns)
            for columns in needs.labels
            if columns[: len(domains)] == domains
        }
        labels = {
            **census.labels,
            **{name: census.labels[stored] for name, stored in aliases.items()},
            DOMAIN: Labels.of(census.domains.texts, column=DOMAIN, source=census.source),
            WHOLE_COUNTRY: Labels.of([EVERYONE], column=EVERYONE, source=""),
        }
        parts = [_AliasedPart(part, aliases) for part in census.parts]
        return cls(
            blocks=replace(census, labels=labels, parts=parts),
            domains_as_read=census.domains,
            numbers=tuple(dict.fromkeys([*needs.numbers, *needs.positive])),
        )

    def open_census(self, needs: Needs) -> Census:
        """The blocks as they are, since they were checked when the study began."""
        blocks = self.blocks
        absent = [x for x in needs.number_columns if x not in (*self.numbers, *blocks.derived)]
        absent += [name for x in needs.labels if label_field(*x) not in blocks.labels for name in x]
        if absent:
            raise OptionError(
                f"{blocks.source}: the validation did not read {listing(absent)} as this estimator "
                "would. Write factor() or as.numeric() in the formula to say which it is."
            )
        return blocks

    @contextmanager
    def with_own_shelf(self) -> Iterator[Self]:
        """For one replicate's estimators, which may copy rows to blocks of their own."""
        if isinstance(self.blocks.shelf, SharedShelf):
            with self.blocks.shelf.section() as shelf:
                yield replace(self, blocks=replace(self.blocks, shelf=shelf))
        else:
            yield self


def field_of(columns: tuple[str, ...]) -> str:
    """The field of a study's census that holds these columns' labels."""
    return DOMAIN if columns == (DOMAIN,) else label_field(*columns)

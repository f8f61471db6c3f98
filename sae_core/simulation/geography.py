"""How the census's labels and identifiers meet the survey's."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sae_core.arrays import IntArray, KeyArray
from sae_core.data.census import DOMAIN
from sae_core.simulation.normals import subarea_keys


def positions_in(sorted_values: IntArray | KeyArray, values: IntArray | KeyArray) -> IntArray:
    """Where each value stands among sorted ones, or -1."""
    if len(sorted_values) == 0:
        return np.full(len(values), -1)
    found = np.minimum(np.searchsorted(sorted_values, values), len(sorted_values) - 1)
    return np.where(sorted_values[found] == values, found, -1)


@dataclass(frozen=True)
class Lookup:
    """Finds 64-bit keys among the survey's, and gives their places or -1."""

    keys: KeyArray
    order: IntArray

    @classmethod
    def of(cls, keys: KeyArray) -> "Lookup":
        """Index these keys."""
        order = np.argsort(keys)
        # A key that is not found has the position -1, which reads the entry added here.
        return cls(keys[order], np.append(order, -1))

    def __call__(self, keys: KeyArray) -> IntArray:
        return self.order[positions_in(self.keys, keys)]


@dataclass(frozen=True, kw_only=True)
class Subdomains:
    """The census's field of sub-area labels, each label's key, and the survey's sub-areas."""

    field: str
    label_keys: KeyArray
    sampled: Lookup


@dataclass(frozen=True, kw_only=True)
class Links:
    """The identifiers of the surveyed households, and the area of each."""

    households: Lookup
    areas: IntArray


@dataclass(frozen=True, kw_only=True)
class Geography:
    """Where a census row lies in the survey.

    Attributes:
        domain_keys: The key of each census domain's label.
        area_of_domain: Each census domain's area in the survey; -1 if it is unsampled.
        subdomains: The same for sub-areas, in a two-fold model.
        links: For census rows that were surveyed, and keep their observed incomes.
    """

    domain_keys: KeyArray
    area_of_domain: IntArray
    subdomains: Subdomains | None = None
    links: Links | None = None

    @property
    def finest_field(self) -> str:
        """The census field of the smallest areas that have effects."""
        return DOMAIN if self.subdomains is None else self.subdomains.field

    def subareas(self, codes: Mapping[str, IntArray]) -> tuple[KeyArray, IntArray]:
        """The keys of cells' sub-areas, and their places in the survey."""
        keys = self.domain_keys[codes[DOMAIN]]
        if self.subdomains is None:
            return keys, np.full(keys.size, -1)
        # One label may be used in several domains, so the key is of both.
        keys = subarea_keys(keys, self.subdomains.label_keys[codes[self.subdomains.field]])
        return keys, self.subdomains.sampled(keys)

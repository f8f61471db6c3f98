"""Where the survey's domains, sub-areas and households stand in the census."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.arrays import IntArray, KeyArray
from sae_core.data.census import Census
from sae_core.data.columns import rows_named, source_of
from sae_core.data.labels import identifier_keys
from sae_core.errors import DataError
from sae_core.simulation.geography import Geography, Links, Lookup, Subdomains
from sae_core.simulation.normals import label_keys, subarea_keys
from sae_core.unit_level.options import DataOptions
from sae_core.unit_level.sample import Sample


@dataclass(frozen=True)
class Matching:
    """An *area* is a domain of the survey. -1 stands for a place that the other file lacks.

    Attributes:
        geography: From the census to the survey, for the engine.
        domain_of_area: From the survey to the census.
        area_keys: Key each area's random effect. They are the census's where it has the area, so
            that a bootstrap's survey and census draw the same effect.
        subarea_keys: Likewise, in the two-fold model.
    """

    geography: Geography
    domain_of_area: IntArray
    area_keys: KeyArray
    subarea_keys: KeyArray | None


def match(
    table: pd.DataFrame, sample: Sample, census: Census, options: DataOptions, subdomain: str | None
) -> Matching:
    """`table` holds the sample's rows, and `subdomain` is the census's field of sub-areas."""
    domain_keys = label_keys(census.domains.stream_keys)
    domain_of_area = census.domains.locate(sample.labels)
    area_of_domain = np.full(census.sizes.size, -1)
    if options.matches_domains:
        known = np.flatnonzero(domain_of_area >= 0)
        area_of_domain[domain_of_area[known]] = known
    area_keys = _keys_of(sample.labels.stream_keys, domain_of_area, domain_keys)

    subdomains = None
    own_subarea_keys = None
    if subdomain is not None and (subareas := sample.subareas) is not None:
        names = census.labels[subdomain]
        if options.unmatched == "error":
            names.require(subareas.labels, "Correct the labels, or set unmatched_domains to 'fit'.")
        name_keys = label_keys(names.stream_keys)
        found = names.locate(subareas.labels)
        own_name_keys = _keys_of(subareas.labels.stream_keys, found, name_keys)
        own_subarea_keys = subarea_keys(area_keys[subareas.area], own_name_keys[subareas.label])
        subdomains = Subdomains(
            field=subdomain, label_keys=name_keys, sampled=Lookup.of(own_subarea_keys)
        )

    links = None
    if options.link is not None:
        identifiers = _distinct_identifiers(table, options.link)
        links = Links(households=Lookup.of(identifiers), areas=sample.areas)
    return Matching(
        geography=Geography(
            domain_keys=domain_keys,
            area_of_domain=area_of_domain,
            subdomains=subdomains,
            links=links,
        ),
        domain_of_area=domain_of_area,
        area_keys=area_keys,
        subarea_keys=own_subarea_keys,
    )


def _distinct_identifiers(table: pd.DataFrame, link: str) -> KeyArray:
    identifiers = identifier_keys(table[link])
    if (twice := pd.Series(identifiers).duplicated().to_numpy()).any():
        raise DataError(
            f"{source_of(table)}: {link!r} repeats an identifier in "
            f"{rows_named(table, twice)}. Give each household its own."
        )
    return identifiers


def _keys_of(own: list[str], found: IntArray, census_keys: KeyArray) -> KeyArray:
    """The census's key of each survey label, or one of its own where the census lacks it."""
    keys = census_keys[found]
    keys[found < 0] = label_keys([own[k] for k in np.flatnonzero(found < 0)])
    return keys

"""Building the table of an area-level model: covariate means, direct estimates, smoothed variances."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.data.census import DOMAIN, Needs, label_field
from sae_core.data.census_description import CensusDescription, households_of
from sae_core.data.columns import Columns, as_table, column_list
from sae_core.data.labels import one_row_each
from sae_core.data.totals import cell_totals
from sae_core.design_based.area_tables import DESCRIPTION, direct_table
from sae_core.errors import DataError, counted, warn
from sae_core.results import Result, labels_of


def means_needs(
    domains: Columns,
    numbers: Sequence[str],
    categories: Sequence[str],
    pop_weights: str | None,
    na_rm: bool,
    pop_counts: str | None,
) -> Needs:
    """What `area_means` reads from a census."""
    census = CensusDescription(
        tuple(column_list(domains)), persons=pop_weights, households=pop_counts
    )
    labels = [(name,) for name in column_list(categories)]
    return census.needs(labels=labels, numbers=column_list(numbers), na_rm=na_rm)


def area_means(
    pop_data: pd.DataFrame,
    pop_domains: Columns,
    numbers: Sequence[str] = (),
    categories: Sequence[str] = (),
    pop_weights: str | None = None,
    na_rm: bool = False,
    pop_counts: str | None = None,
) -> pd.DataFrame:
    """A row per domain: its label, `n_population`, and census means.

    Args:
        pop_data: The census.
        pop_domains: Its column of domains.
        numbers: The columns to average.
        categories: Columns whose levels each get a share, named like `educationprimary`.
        pop_weights: A column of weights for the means. The table then has their sum, `n_persons`.
        na_rm: Drop rows with a missing value, instead of refusing them.
        pop_counts: For a census of cells: its column of the households in each.
    """
    needs = means_needs(pop_domains, numbers, categories, pop_weights, na_rm, pop_counts)
    census = households_of(pop_data, needs)
    cells = cell_totals(census, weights=pop_weights, sums=needs.numbers)
    domains = census.domains
    columns: dict[str, Any] = {domains.column: domains.values, "n_population": cells.rows}
    columns |= {"n_persons": cells.weight} if pop_weights else {}
    columns |= dict(zip(needs.numbers, cells.sums.T / cells.weight, strict=True))
    for (name,) in needs.labels:
        levels = census.labels[label_field(name)]
        by_level = cell_totals(census, [label_field(name)], weights=pop_weights)
        if len(levels) > 1000:
            raise DataError(f"{census.source}: {name!r} has over 1,000 categories. Leave it out.")
        shares = np.zeros((len(levels), len(domains)))
        shares[by_level.codes[label_field(name)], by_level.codes[DOMAIN]] = by_level.weight
        columns |= dict(
            zip((name + text for text in levels.texts), shares / cells.weight, strict=True)
        )
    table = pd.DataFrame(columns)
    table.attrs = {"source": census.source, "aliases": dict(domains.aliases)}
    table.attrs["levels"] = {
        name: census.labels[label_field(name)].texts for (name,) in needs.labels
    }
    return table


def combine_data(
    pop_data: pd.DataFrame,
    pop_domains: Columns,
    smp_data: pd.DataFrame | Result,
    smp_domains: Columns | None = None,
) -> pd.DataFrame:
    """Join direct estimates to area covariates by label. Every covariate row is kept.

    A survey column whose name the covariates have too gets the suffix `_smp`; from a result, it
    replaces theirs.

    Args:
        pop_data: A row of covariates per area.
        pop_domains: Its column of labels.
        smp_data: A row per sampled area, or the result of `direct`.
        smp_domains: Its column of labels. The default is `pop_domains`.
    """
    table = as_table(pop_data, "pop_data")
    if isinstance(smp_data, Result):
        survey, labels = direct_table(smp_data), labels_of(smp_data)
    else:
        survey = as_table(smp_data, "smp_data")
        labels = one_row_each(survey, smp_domains or pop_domains)
        survey = survey.drop(columns=column_list(smp_domains or pop_domains))
        survey = survey.rename(columns={name: f"{name}_smp" for name in survey if name in table})
    at = one_row_each(table, pop_domains).require(labels, "Every sampled area needs covariates.")
    if unsampled := len(table) - at.size:
        warn(f"No direct estimate for {counted(unsampled, 'area')}: the model alone predicts them.")
    placed = survey.set_axis(at).reindex(range(len(table)))
    combined = table.assign(**{str(name): placed[name].array for name in placed})
    if DESCRIPTION in survey.attrs:
        combined.attrs[DESCRIPTION] = survey.attrs[DESCRIPTION]
    return combined


def smoothed_variances(variances: FloatArray, sizes: FloatArray) -> FloatArray:
    """A generalised variance function: a power of the sample size, fitted to the variances above 0.

    Its level is the mean ratio of the known variances to it, zeros included.
    """
    known = np.isfinite(variances)
    usable = variances > 1e-12 * np.nanmax(np.append(variances, 0))
    if usable.sum() < 4:
        raise DataError("Smoothing needs four areas with a direct variance above 0.")
    logs, power = np.log(sizes), -1.0
    if np.ptp(logs[usable]) > np.log(2):
        power = float(np.clip(np.polyfit(logs[usable], np.log(variances[usable]), 1)[0], -1.5, 0))
    return np.asarray(sizes**power * np.mean(variances[known] / sizes[known] ** power))

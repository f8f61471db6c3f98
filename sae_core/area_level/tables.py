"""Building the table of an area-level model: covariate means and direct estimates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.census import DOMAIN, Census, Needs, label_field
from sae_core.data.census_description import CensusDescription, households_of
from sae_core.data.columns import Columns, as_table, column_list
from sae_core.data.labels import one_row_each
from sae_core.data.totals import cell_totals, parents_of
from sae_core.design_based.area_tables import DESCRIPTION, direct_table
from sae_core.errors import DataError, counted, warn
from sae_core.results import Result, labels_of

MOST_CATEGORIES = 1000


def means_needs(
    domains: Columns,
    numbers: Sequence[str],
    categories: Sequence[str],
    pop_weights: str | None,
    na_rm: bool,
    pop_counts: str | None,
    groups: Sequence[str] = (),
) -> Needs:
    """What `area_means` reads from a census."""
    census = CensusDescription(
        tuple(column_list(domains)), persons=pop_weights, households=pop_counts
    )
    labels = [(name,) for name in (*column_list(categories), *column_list(groups))]
    return census.needs(labels=labels, numbers=column_list(numbers), na_rm=na_rm)


def area_means(
    pop_data: pd.DataFrame,
    pop_domains: Columns,
    numbers: Sequence[str] = (),
    categories: Sequence[str] = (),
    pop_weights: str | None = None,
    na_rm: bool = False,
    pop_counts: str | None = None,
    groups: Sequence[str] = (),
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
        groups: Columns of larger areas, such as regions, whose labels the table is to have. Each
            domain must lie in one.

    Returns:
        A table of covariates, as `fh` and `combine_data` take it.

    Example:
        >>> import sae_core as sae
        >>> import pandas as pd
        >>> census = pd.DataFrame({"area": [1, 1, 2], "rooms": [2, 3, 5]})
        >>> census["roof"] = ["Tin", "Tile", "Tin"]
        >>> sae.area_means(census, "area", ["rooms"], ["roof"])
           area  n_population  rooms  roofTile  roofTin
        0     1             2    2.5       0.5      0.5
        1     2             1    5.0       0.0      1.0
    """
    needs = means_needs(pop_domains, numbers, categories, pop_weights, na_rm, pop_counts, groups)
    census = households_of(pop_data, needs)
    cells = cell_totals(census, weights=pop_weights, sums=needs.numbers)
    domains = census.domains
    columns: dict[str, pd.Index | FloatArray | IntArray] = {
        domains.column: domains.values,
        "n_population": cells.rows,
    }
    if pop_weights:
        columns["n_persons"] = cells.weight
    columns.update(zip(needs.numbers, cells.sums.T / cells.weight, strict=True))
    levels_of = {}
    for name in dict.fromkeys(column_list(categories)):
        field = label_field(name)
        levels = census.labels[field].texts
        if len(levels) > MOST_CATEGORIES:
            raise DataError(
                f"{census.source}: {name!r} has over {MOST_CATEGORIES:,} categories. Leave it out."
            )
        by_level = cell_totals(census, [field], weights=pop_weights)
        weights = np.zeros((len(levels), len(domains)))
        weights[by_level.codes[field], by_level.codes[DOMAIN]] = by_level.weight
        for level, weight in zip(levels, weights, strict=True):
            columns[name + level] = weight / cells.weight
        levels_of[name] = levels
    table = pd.DataFrame(columns)
    table.attrs = {"source": census.source, "aliases": dict(domains.aliases), "levels": levels_of}
    for name in column_list(groups):
        if name != domains.column:
            _add_groups(table, census, name)
    return table


def _add_groups(table: pd.DataFrame, census: Census, name: str) -> None:
    """Each domain's label in a census column, and that column's value labels."""
    field = label_field(name)
    labels = census.labels[field]
    parents = parents_of(cell_totals(census, [field]), census, field)
    if name in table:
        # It is a covariate too, and stays a number. A mean of equal numbers has rounding noise.
        table[name] = [float(f"{mean:.12g}") for mean in table[name]]
    else:
        table[name] = labels.values[parents]
    spellings = (x for x in labels.aliases.values() if len(x) > 1)
    if by_code := {code: label for label, *_, code in spellings}:
        table.attrs["value_labels"] = {**table.attrs.get("value_labels", {}), name: by_code}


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

    Returns:
        The covariates with the survey's columns beside them, missing for an unsampled area. A result
        gives each indicator, its variance as `Var_` and the indicator's name, and sample sizes.

    Example:
        >>> import sae_core as sae
        >>> import pandas as pd
        >>> covariates = pd.DataFrame({"area": ["a", "b"], "rooms": [2.5, 4.0]})
        >>> direct = pd.DataFrame({"area": ["b", "a"], "income": [30, 20]})
        >>> sae.combine_data(covariates, "area", direct)
          area  rooms  income
        0    a    2.5      20
        1    b    4.0      30
    """
    table = as_table(pop_data, "pop_data")
    if isinstance(smp_data, Result):
        survey = direct_table(smp_data)
        labels = labels_of(smp_data)
    else:
        survey = as_table(smp_data, "smp_data")
        labels = one_row_each(survey, smp_domains or pop_domains)
        survey = survey.drop(columns=column_list(smp_domains or pop_domains))
        survey = survey.rename(columns={name: f"{name}_smp" for name in survey if name in table})
    rows = one_row_each(table, pop_domains).require(labels, "Every sampled area needs covariates.")
    if unsampled := len(table) - rows.size:
        warn(f"No direct estimate for {counted(unsampled, 'area')}: the model alone predicts them.")
    placed = survey.set_axis(rows).reindex(range(len(table)))
    # At once, since pandas warns when columns are added to a wide table one by one.
    added = placed.rename(columns=str).set_axis(table.index)
    combined = pd.concat([table.drop(columns=added.columns, errors="ignore"), added], axis=1)
    combined = combined[list(dict.fromkeys([*table.columns, *added.columns]))]
    combined.attrs = dict(table.attrs)
    if DESCRIPTION in survey.attrs:
        combined.attrs[DESCRIPTION] = survey.attrs[DESCRIPTION]
    return combined

"""Tables that give one number per domain."""

from collections.abc import Hashable, Mapping, Sequence

import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.data.columns import as_table, weights_of
from sae_core.data.headers import NO_HEADER, lacks_header
from sae_core.data.labels import Labels, one_row_each
from sae_core.errors import DataError, listing


def label_columns(table: pd.DataFrame, domain: Sequence[str]) -> list[str]:
    """The domain's columns if the table has them, or else its first column, as in R."""
    return list(domain) if domain and set(domain) <= set(table) else [table.columns[0]]


def domain_sizes(given: object, domain: Sequence[str], argument: str) -> tuple[Labels, FloatArray]:
    """From a mapping or Series by label, or a table of the label and one more column."""
    if isinstance(given, Mapping | pd.Series):
        name: Hashable = None
        if len(domain) == 1:
            name = domain[0]
        elif isinstance(given, pd.Series):
            name = given.index.name
        given = pd.DataFrame(list(given.items()), columns=[name or "domain", "size"])
    table = as_table(given, argument)
    keys = label_columns(table, domain)
    labels = one_row_each(table, keys)
    others = [name for name in table.columns if name not in keys]
    if len(others) != 1:
        advice = f", but has {listing(table.columns)}. Keep those two."
        if lacks_header(table):
            advice = f". {NO_HEADER}"
        raise DataError(f"{labels.source} must have the domain and one column of sizes{advice}")
    return labels, weights_of(table, others[0], allow_zero=False)

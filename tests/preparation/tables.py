"""Short ways to take a few rows through steps."""

import pandas as pd

import sae_core as sae
from sae_core.errors import recording


def prepared(columns, *steps):
    """The table and the warnings."""
    with recording(private=True) as warnings:
        table = columns if isinstance(columns, pd.DataFrame) else pd.DataFrame(columns)
        return sae.prepare(table, list(steps)), warnings


def values(series):
    return [None if pd.isna(x) else x for x in series.tolist()]


def derived(expression, columns):
    """An expression's values, and the warnings."""
    table, warnings = prepared(columns, {"derive": {"result": expression}})
    return values(table["result"]), warnings


def with_labels(columns, **value_labels):
    """As `read_table` gives a Stata file's partly labelled columns."""
    table = pd.DataFrame(columns)
    table.attrs["value_labels"] = value_labels
    return table

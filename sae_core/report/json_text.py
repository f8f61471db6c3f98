"""NumPy's and pandas' values as those that JSON can hold."""

import json
import math
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from sae_core.json_values import Json
from sae_core.summary import Section

Rows: TypeAlias = list[list[Json]]


def json_value(value: object) -> Json:
    """Arrays and tuples become lists, and a number that is not finite becomes None."""
    if isinstance(value, Mapping):
        return {str(name): json_value(item) for name, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [json_value(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    # Such as a date that labels a period.
    return str(value)


def as_json(value: object) -> str:
    """Strict JSON, in which a missing number is null."""
    return json.dumps(json_value(value), indent=1, ensure_ascii=False, allow_nan=False) + "\n"


def rows_of(section: Section) -> Rows:
    """A summary's section as rows of cells; a table's first row is its header, and starts with None."""
    if isinstance(section, str):
        return [[line] for line in section.splitlines()]
    if isinstance(section, pd.DataFrame):
        rows = [(None, *section.columns), *section.itertuples(name=None)]
        return [[json_value(cell) for cell in row] for row in rows]
    values = {str(name): json_value(value) for name, value in section.items()}
    return [
        [name, ", ".join(map(str, value)) if isinstance(value, list) else value]
        for name, value in values.items()
    ]

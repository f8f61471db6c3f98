"""Whole columns as text, by Arrow, which needs no Python object for a cell and releases the GIL.

A missing value is a null, and so is whatever is joined with one.
"""

from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

Texts: TypeAlias = pa.StringArray


def number_texts(numbers: ArrayLike) -> Texts:
    """The fewest digits that read back as each number. One that is not finite is missing."""
    values = np.asarray(numbers, dtype=float)
    return pa.array(values, mask=~np.isfinite(values)).cast(pa.string())


def label_texts(labels: pd.Series, spell: Callable[[str], str]) -> Texts:
    """Each distinct label is spelt once."""
    codes, distinct = pd.factorize(labels)
    spelt = pa.array([spell(label) for label in distinct.tolist()], pa.string())
    return spelt.take(pa.array(codes, mask=codes < 0))


def joined(*parts: Texts | str) -> Texts:
    """Row by row. A plain string stands in every row."""
    return pc.binary_join_element_wise(*parts, "")


def first_of(*choices: Texts | str) -> Texts:
    """Row by row, the first that is not missing."""
    return pc.coalesce(*choices)


def separated(columns: Iterable[Texts], separator: str) -> Texts:
    """Row by row, with nothing in place of a missing value."""
    return pc.binary_join_element_wise(*columns, separator, null_handling="replace")


def as_bytes(texts: Texts, separator: str = "") -> bytes:
    """All rows one after another, in UTF-8. None of them may be missing."""
    as_one_list = pa.ListArray.from_arrays([0, len(texts)], texts)
    return bytes(pc.binary_join(as_one_list, separator)[0].as_buffer())

"""The columns that hold a chance, such as `Chance(Head_Count>0.3)`.

A chance states another column's precision. It has no MSE, limits or reliability of its own.
"""

import re
from dataclasses import dataclass

_NAME = re.compile(r"Chance\((?P<column>.+)>(?P<value>-?[0-9.]+(e[-+][0-9]+)?)\)")


@dataclass(frozen=True, slots=True)
class Chance:
    """That the true value of `column` lies above `value`."""

    column: str
    value: float


def chance_of(column: str) -> Chance | None:
    """What a column is the chance of; None for any other column."""
    found = _NAME.fullmatch(str(column))
    return Chance(found["column"], float(found["value"])) if found else None

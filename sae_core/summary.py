"""A summary for people, and the small tables that estimators put in it."""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sae_core.arrays import FloatArray

Section: TypeAlias = pd.DataFrame | Mapping[str, object] | str

# Royston's approximation to the test's p-value does not reach further.
MOST_FOR_SHAPIRO = 4999


@dataclass(frozen=True, repr=False)
class Summary:
    """Titled sections that print in a terminal and a notebook; `summary[title]` gives one."""

    title: str
    sections: Mapping[str, Section]

    def __getitem__(self, title: str) -> Section:
        return self.sections[title]

    def __repr__(self) -> str:
        parts = [f"{title}\n{_as_text(body)}" for title, body in self.sections.items()]
        return "\n\n".join([f"{self.title}\n{'=' * len(self.title)}", *parts])

    def _repr_html_(self) -> str:
        parts = [
            f"<h4>{escape(title)}</h4>{_as_html(body)}" for title, body in self.sections.items()
        ]
        return f"<div><h3>{escape(self.title)}</h3>{''.join(parts)}</div>"


def _shown(value: object) -> str:
    if isinstance(value, float | np.floating):
        # From a million up, six digits would need an exponent, which suits no count or income.
        return f"{value:,.0f}" if 1e6 <= abs(float(value)) < 1e12 else f"{value:.6g}"
    return str(value)


def _as_text(body: Section) -> str:
    if isinstance(body, pd.DataFrame):
        lines = body.to_string(float_format=_shown).splitlines()
    elif isinstance(body, str):
        lines = body.splitlines()
    else:
        width = max(map(len, body), default=0)
        lines = [f"{name:<{width}}  {_shown(value)}" for name, value in body.items()]
    return "\n".join(f"  {line}" for line in lines)


def _as_html(body: Section) -> str:
    if isinstance(body, pd.DataFrame):
        return str(body.to_html(float_format=_shown))
    if isinstance(body, str):
        return "".join(f"<p>{escape(line)}</p>" for line in body.splitlines())
    rows = (
        f"<tr><th>{escape(name)}</th><td>{escape(_shown(value))}</td></tr>"
        for name, value in body.items()
    )
    return f"<table>{''.join(rows)}</table>"


def size_table(sizes: Mapping[str, ArrayLike]) -> pd.DataFrame:
    """Range, quartiles and mean of each set of domain sizes."""
    rows = {}
    for name, values in sizes.items():
        numbers = np.asarray(values, dtype=float)
        low, q1, median, q3, high = np.quantile(numbers, [0, 0.25, 0.5, 0.75, 1])
        rows[name] = [low, q1, median, numbers.mean(), q3, high]
    columns = ["min", "q1", "median", "mean", "q3", "max"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


@dataclass(frozen=True)
class Shape:
    """A sample's third and fourth standardised moments. A normal law has 0 and 3."""

    skewness: float
    kurtosis: float


def _standardised(values: ArrayLike) -> FloatArray | None:
    """With mean 0 and variance 1; None if they do not vary."""
    numbers = np.asarray(values, dtype=float)
    centred = numbers - numbers.mean()
    return centred / centred.std() if np.ptp(centred) > 0 else None


def shape_of(values: ArrayLike) -> Shape:
    """Both are missing if the values do not vary."""
    standard = _standardised(values)
    if standard is None:
        return Shape(skewness=np.nan, kurtosis=np.nan)
    return Shape(skewness=float(np.mean(standard**3)), kurtosis=float(np.mean(standard**4)))


def normality_table(samples: Mapping[str, ArrayLike], fewest: int = 4) -> pd.DataFrame:
    """Skewness, kurtosis and, from `fewest` values on, the Shapiro-Wilk test of each sample."""
    rows = {}
    for name, values in samples.items():
        shape = shape_of(values)
        standard = _standardised(values)
        statistic = p_value = np.nan
        if standard is not None and fewest <= standard.size <= MOST_FOR_SHAPIRO:
            # It takes half a second to import.
            from scipy.stats import shapiro

            statistic, p_value = shapiro(standard)
        rows[name] = [shape.skewness, shape.kurtosis, statistic, p_value]
    columns = ["skewness", "kurtosis", "shapiro_w", "shapiro_p"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)

"""A chart as plain values. `svg` draws it for the page, and `figures` with Matplotlib."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from numpy.typing import ArrayLike

# Okabe and Ito's colours, which stay apart for the colour-blind.
BLUE = "#0072B2"
ORANGE = "#D55E00"
GREY = "#666666"
# In inches. All other sizes are in points.
CHART_SIZE = (4.6, 3.3)
# More points than this are not drawn one by one, which keeps a file small.
MOST_VECTOR_POINTS = 2000
_TITLE_CHARACTERS_PER_INCH = 8


@dataclass(frozen=True, kw_only=True)
class _Styled:
    """A mark with a `label` stands in the legend."""

    colour: str = BLUE
    opacity: float = 1
    label: str = ""


@dataclass(frozen=True, kw_only=True)
class Points(_Styled):
    """Each has a `marker` that is `size` across, if any. A line of `width` joins them, unless 0."""

    x: ArrayLike
    y: ArrayLike
    marker: Literal["dot", "cross"] | None = "dot"
    size: float = 3
    width: float = 0


@dataclass(frozen=True, kw_only=True)
class Histogram(_Styled):
    """It has one more of `edges` than of `heights`."""

    edges: ArrayLike
    heights: ArrayLike


@dataclass(frozen=True, kw_only=True)
class Ranges(_Styled):
    """An upright line at each `x`."""

    x: ArrayLike
    low: ArrayLike
    high: ArrayLike


@dataclass(frozen=True, kw_only=True)
class Guide(_Styled):
    """A line across the chart: where x is `at`, where y is, or through where both are."""

    direction: Literal["upright", "level", "diagonal"]
    at: float
    colour: str = GREY
    is_dashed: bool = False


Mark: TypeAlias = Points | Histogram | Ranges | Guide


@dataclass(frozen=True)
class Axis:
    """`ticks` are texts by their place. They and the `limits` follow the marks, unless given."""

    title: str
    ticks: Mapping[float, str] | None = None
    tick_size: float = 10
    limits: tuple[float, float] | None = None


@dataclass(frozen=True, kw_only=True)
class Chart:
    """Later marks lie over earlier ones."""

    x: Axis
    y: Axis
    marks: Sequence[Mark]
    title: str = ""


def title_size(title: str, *, usual: float, inches: float) -> float:
    """A title may hold the user's own names, and be too long for a chart of this width."""
    room = _TITLE_CHARACTERS_PER_INCH * inches
    return usual if len(title) <= room else max(usual * room / len(title), 6)

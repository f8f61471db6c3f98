"""A chart as SVG, for the page. The browser sets its text, in any script.

Matplotlib would take longer to import and to draw a report's charts than all the rest of a small report.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from xml.sax.saxutils import escape

import numpy as np
from numpy.typing import ArrayLike

from sae_core.languages import ENGLISH
from sae_core.languages.numerals import NumberMarks
from sae_core.report.marks import (
    CHART_SIZE,
    MOST_VECTOR_POINTS,
    Axis,
    Chart,
    Guide,
    Histogram,
    Mark,
    Points,
    Ranges,
    title_size,
)
from sae_core.report.scales import Scale, ends_around, round_ticks
from sae_core.report.worksheet import writable

# All in points, from the top left.
WIDTH, HEIGHT = (round(72 * inches) for inches in CHART_SIZE)
TOP, BOTTOM, RIGHT = 21, HEIGHT - 36, WIDTH - 12
TEXT_SIZE = 10
TITLE_SIZE = 12
TICK_LENGTH = 3.5
LEGEND_ROW = 15
# The fonts are the reader's, so text is given the room of a wide one: so much of its size a character.
CHARACTER_WIDTH = 0.62
USUAL_CHARACTER_WIDTH = 0.56
MOST_TICKS = 9


@dataclass(frozen=True)
class _Frame:
    x: Scale
    y: Scale

    def points(self, x: ArrayLike, y: ArrayLike, *, thinned: bool = False) -> list[str]:
        """Those that are finite. Of many `thinned` ones, each square point of the chart keeps one."""
        places = self.x(x) + 0j
        places.imag = self.y(y)
        places = places[np.isfinite(places)]
        if thinned and places.size > MOST_VECTOR_POINTS:
            places = np.unique(places.round())
        return [f"{place.real:g},{place.imag:g}" for place in places.round(1).tolist()]


def _extent(mark: Mark) -> tuple[list[ArrayLike], list[ArrayLike]]:
    """The values of x and of y that must be in view."""
    if isinstance(mark, Points):
        return [mark.x], [mark.y]
    if isinstance(mark, Histogram):
        return [mark.edges], [0, mark.heights]
    if isinstance(mark, Ranges):
        return [mark.x], [mark.low, mark.high]
    at: list[ArrayLike] = [mark.at]
    return [] if mark.direction == "level" else at, [] if mark.direction == "upright" else at


def _ends(axis: Axis, values: Sequence[ArrayLike]) -> tuple[float, float]:
    return axis.limits or ends_around([*values, list(axis.ticks or ())])


def _widest(ticks: Mapping[float, str], axis: Axis) -> float:
    return CHARACTER_WIDTH * axis.tick_size * max(map(len, ticks.values()), default=0)


def _respelt(ticks: Mapping[float, str], marks: NumberMarks) -> Mapping[float, str]:
    return {place: marks.respelt(words) for place, words in ticks.items()}


def _fitting(words: str, room: float) -> float:
    """The size of an axis's title, which is longer in some languages."""
    return min(TEXT_SIZE, room / (USUAL_CHARACTER_WIDTH * max(len(words), 1)))


def _ticks(axis: Axis, ends: tuple[float, float], room: float = np.inf) -> Mapping[float, str]:
    """The axis's own; or as many round ones as fit side by side in the `room`."""
    if axis.ticks is not None:
        return axis.ticks
    for most in range(MOST_TICKS, 3, -1):
        ticks = round_ticks(*ends, most=most)
        if len(ticks) * (_widest(ticks, axis) + TEXT_SIZE) <= room:
            break
    return ticks


def _text(
    words: str, x: float, y: float, *, size: float = TEXT_SIZE, anchor: str = "middle"
) -> str:
    """`y` is the middle of its height."""
    place = f'x="{x:.1f}" y="{y + 0.35 * size:.1f}" text-anchor="{anchor}"'
    return f'<text {place} font-size="{size:.3g}">{escape(writable(words))}</text>'


def _stroke(mark: Mark, path: str, width: float) -> str:
    dashes = ' stroke-dasharray="5 3"' if isinstance(mark, Guide) and mark.is_dashed else ""
    look = f'stroke="{mark.colour}" stroke-width="{width}" opacity="{mark.opacity}"{dashes}'
    return f'<path d="{path}" fill="none" {look}/>'


def _fill(mark: Mark, path: str) -> str:
    return f'<path d="{path}" fill="{mark.colour}" opacity="{mark.opacity}"/>'


def _marker(mark: Points) -> str:
    """Drawn about the origin."""
    half = mark.size / 2
    if mark.marker == "cross":
        return _stroke(mark, f"M-{half},-{half} {half},{half}M-{half},{half} {half},-{half}", 1)
    return f'<circle r="{half + 0.5}" fill="{mark.colour}" opacity="{mark.opacity}"/>'


def _points(mark: Points, frame: _Frame, name: str) -> Iterator[str]:
    points = frame.points(mark.x, mark.y, thinned=not mark.width)
    if points and mark.width:
        yield _stroke(mark, "M" + " ".join(points), mark.width)
    if points and mark.marker:
        yield f'<marker id="{name}" overflow="visible">{_marker(mark)}</marker>'
        yield f'<polyline points="{" ".join(points)}" fill="none" style="marker:url(#{name})"/>'


def _guide(mark: Guide, frame: _Frame) -> str:
    x, y = [frame.x.low, frame.x.high], [frame.y.low, frame.y.high]
    if mark.direction == "upright":
        x = [mark.at] * 2
    elif mark.direction == "level":
        y = [mark.at] * 2
    else:
        x = y = [max(x[0], y[0]), min(x[1], y[1])]
    return _stroke(mark, "M" + " ".join(frame.points(x, y)), 1)


def _drawn(mark: Mark, frame: _Frame, name: str) -> Iterator[str]:
    if isinstance(mark, Points):
        yield from _points(mark, frame, name)
    elif isinstance(mark, Histogram):
        corners = frame.points(np.repeat(mark.edges, 2), np.pad(np.repeat(mark.heights, 2), 1))
        yield _fill(mark, f"M{' '.join(corners)}z")
    elif isinstance(mark, Ranges):
        lines = np.column_stack([frame.x(mark.x), frame.y(mark.low), frame.y(mark.high)])
        for x, low, high in lines[np.isfinite(lines).all(axis=1)].tolist():
            yield _stroke(mark, f"M{x:.1f},{low:.1f}V{high:.1f}", 1.5)
    else:
        yield _guide(mark, frame)


def _legend(marks: Sequence[Mark], left: float) -> Iterator[str]:
    for row, mark in enumerate((mark for mark in marks if mark.label), 1):
        yield f'<g transform="translate({left + 18:.1f},{TOP + LEGEND_ROW * row - 3})">'
        if isinstance(mark, Histogram):
            yield _fill(mark, "M-10,-4h20v8h-20z")
        elif width := mark.width if isinstance(mark, Points) else 1:
            yield _stroke(mark, "M-10,0h20", width)
        if isinstance(mark, Points) and mark.marker:
            yield _marker(mark)
        yield _text(mark.label, 17, 0, anchor="start") + "</g>"


def _axes(
    chart: Chart, frame: _Frame, x_ticks: Mapping[float, str], y_ticks: Mapping[float, str]
) -> Iterator[str]:
    left = frame.x.start
    lines = [f"M{left:.1f},{TOP}V{BOTTOM}H{RIGHT}"]
    for x, words in zip(frame.x(list(x_ticks)), x_ticks.values(), strict=True):
        lines.append(f"M{x:.1f},{BOTTOM}v{TICK_LENGTH}")
        # The last label may be wider than the room beside the axis.
        middle = min(x, WIDTH - _widest({x: words}, chart.x) / 2)
        yield _text(words, middle, BOTTOM + 11, size=chart.x.tick_size)
    for y, words in zip(frame.y(list(y_ticks)), y_ticks.values(), strict=True):
        lines.append(f"M{left:.1f},{y:.1f}h-{TICK_LENGTH}")
        yield _text(words, left - 2 * TICK_LENGTH, y, size=chart.y.tick_size, anchor="end")
    yield f'<path d="{"".join(lines)}" fill="none" stroke="#000" stroke-width="0.8"/>'
    centre = (left + RIGHT) / 2
    yield _text(chart.x.title, centre, BOTTOM + 26, size=_fitting(chart.x.title, RIGHT - left))
    size = _fitting(chart.y.title, BOTTOM + TOP)
    yield f'<g transform="rotate(-90)">{_text(chart.y.title, -(TOP + BOTTOM) / 2, 9, size=size)}</g>'
    size = title_size(chart.title, usual=TITLE_SIZE, inches=CHART_SIZE[0])
    yield _text(chart.title, centre, TOP / 2, size=size)


def svg_of(chart: Chart, marks: NumberMarks = ENGLISH.marks) -> str:
    """A document of its own. Its ticks are all numbers, and are written with these `marks`."""
    extents = [_extent(mark) for mark in chart.marks]
    x_low, x_high = _ends(chart.x, [values for x, _ in extents for values in x])
    y_low, y_high = _ends(chart.y, [values for _, y in extents for values in y])
    if any(isinstance(mark, Histogram) for mark in chart.marks):
        # Bars stand on the axis.
        y_low = 0
    y_ticks = _respelt(_ticks(chart.y, (y_low, y_high)), marks)
    left = 2 * TEXT_SIZE + _widest(y_ticks, chart.y) + 2 * TICK_LENGTH
    x_ticks = _respelt(_ticks(chart.x, (x_low, x_high), room=RIGHT - left), marks)
    frame = _Frame(
        x=Scale(low=x_low, high=x_high, start=left, end=RIGHT),
        y=Scale(low=y_low, high=y_high, start=BOTTOM, end=TOP),
    )
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}pt" height="{HEIGHT}pt" '
        f'viewBox="0 0 {WIDTH} {HEIGHT}" font-family="system-ui, sans-serif">',
        f'<rect width="{WIDTH}" height="{HEIGHT}" fill="#fff"/>',
    ]
    for number, mark in enumerate(chart.marks):
        parts += _drawn(mark, frame, name=f"marker{number}")
    parts += [*_axes(chart, frame, x_ticks, y_ticks), *_legend(chart.marks, left), "</svg>"]
    return "".join(parts)

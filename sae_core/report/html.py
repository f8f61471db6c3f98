"""Filling the templates of pages that need no network."""

import base64
import hashlib
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING

from sae_core.languages import ENGLISH, Language
from sae_core.report.marks import Chart
from sae_core.report.svg import svg_of

if TYPE_CHECKING:
    from jinja2 import Environment


def shown(value: object, language: Language = ENGLISH) -> str:
    """A cell of a summary table."""
    if value is None:
        return ""
    if isinstance(value, float):
        return language.number(value, ",.0f" if 1e4 <= abs(value) < 1e15 else ".4g")
    # Not isinstance, which would take true and false for numbers.
    return language.number(value, ",") if type(value) is int else str(value)


def image_of(chart: Chart, language: Language) -> str:
    """A data URL."""
    drawing = svg_of(chart, language.marks).encode()
    return "data:image/svg+xml;base64," + base64.b64encode(drawing).decode()


def script_of(names: Sequence[str]) -> str:
    """Some of the page's files of JavaScript, as one."""
    folder = files("sae_core.report") / "page"
    return "\n".join((folder / f"{name}.js").read_text(encoding="utf-8") for name in names)


@cache
def _templates() -> "Environment":
    """It compiles each once, however many regions have a page."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("sae_core.report", "page"), autoescape=True, undefined=StrictUndefined
    )
    environment.filters["shown"] = shown
    return environment


def pieces_of(template: str, language: Language, script: str, **values: object) -> Iterator[str]:
    """Fill a page. Its policy lets nothing load, and no script run but its own."""
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page = _templates().get_template(template)
    return page.generate(language=language, script=script, digest=digest, **values)


def render(template: str, **values: object) -> str:
    """A short page in English and without a script, whole."""
    return "".join(pieces_of(template, ENGLISH, script="", **values))

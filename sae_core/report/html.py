"""Filling the templates of pages that need no network."""

import base64
import hashlib
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jinja2 import Environment


def shown(value: object) -> str:
    """A cell of a summary table."""
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"
    # Not isinstance, which would take true and false for numbers.
    return f"{value:,}" if type(value) is int else str(value)


@cache
def _templates() -> "Environment":
    """It compiles each once, however many regions have a page."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("sae_core.report", "page"), autoescape=True, undefined=StrictUndefined
    )
    environment.filters["shown"] = shown
    return environment


def pieces_of(template: str, script: str = "", **values: object) -> Iterator[str]:
    """Fill a page. Its policy lets nothing load, and no script run but its own."""
    code = ""
    if script:
        code = (files("sae_core.report") / "page" / script).read_text(encoding="utf-8")
    digest = base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()
    return _templates().get_template(template).generate(script=code, digest=digest, **values)


def render(template: str, **values: object) -> str:
    """A short page without a script, whole."""
    return "".join(pieces_of(template, script="", **values))

"""Filling the templates of pages that need no network."""

import base64
import hashlib
from importlib.resources import files


def shown(value: object) -> str:
    """A cell of a summary table."""
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"
    # Not isinstance, which would take true and false for numbers.
    return f"{value:,}" if type(value) is int else str(value)


def render(template: str, script: str = "", **values: object) -> str:
    """Fill a page. Its policy lets nothing load, and no script run but its own."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("sae_core.report", "page"), autoescape=True, undefined=StrictUndefined
    )
    environment.filters["shown"] = shown
    code = ""
    if script:
        code = (files("sae_core.report") / "page" / script).read_text(encoding="utf-8")
    digest = base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()
    return environment.get_template(template).render(script=code, digest=digest, **values)

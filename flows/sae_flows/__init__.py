"""Saeflow's estimators as a Prefect flow on Dask."""

from importlib import import_module
from typing import Any

_HOMES = {"run": "api", "estimate": "api", "ebp": "api", "redraw": "api"}
_HOMES |= {"open_output": "storage.releases"}

__all__ = ["ebp", "estimate", "open_output", "redraw", "run"]


def __getattr__(name: str) -> Any:
    # Workers and `sae --help` import this package, and need none of these.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

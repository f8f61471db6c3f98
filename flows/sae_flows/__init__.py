"""Saeflow's estimators as a Prefect flow on Dask."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["ebp", "estimate", "open_output", "redraw", "run"]

# Workers and `sae --help` import this package, and need none of these. So editors and type checkers
# see plain imports, and Python makes each when its name is first used.
if TYPE_CHECKING:
    from sae_flows.api import redraw, run
    from sae_flows.estimators import ebp, estimate
    from sae_flows.storage.releases import open_output
else:
    _MODULES = {
        "ebp": "sae_flows.estimators",
        "estimate": "sae_flows.estimators",
        "open_output": "sae_flows.storage.releases",
        "redraw": "sae_flows.api",
        "run": "sae_flows.api",
    }

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_MODULES[name]), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})

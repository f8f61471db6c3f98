"""What a local worker does before its first task. Dask runs it as a preload."""

import gc

from sae_flows import imports


def dask_setup(worker: object) -> None:
    """Import what nearly all tasks need, while the driver is still busy with its own start."""
    with imports.for_good():
        import sae_core.compiling  # noqa: F401
        import sae_flows.dask.census_store
        import sae_flows.dask.executor  # noqa: F401


def dask_teardown(worker: object) -> None:
    """The process is about to end, and need not look for garbage first."""
    gc.freeze()

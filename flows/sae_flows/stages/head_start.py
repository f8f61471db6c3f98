"""An ingest that begins in a thread of its own, while the run still waits for Prefect's server."""

from collections.abc import Callable
from time import perf_counter

from sae_core.errors import recording, warn
from sae_flows.config.inputs import Inputs
from sae_flows.dask.background import Threads, value_of
from sae_flows.stages.state import CheckedInputs


class HeadStart:
    """The ingest's first try. Its stage takes it over, with its warnings and its error.

    Attributes:
        inputs: Those that it reads, which the rest of the run must use too.
    """

    def __init__(
        self, inputs: Inputs, ingest: Callable[[Inputs], CheckedInputs], threads: Threads
    ) -> None:
        self.inputs = inputs
        self._ingest = ingest
        self._warnings: list[str] = []
        self._began = perf_counter()
        self._ended: float | None = None
        self._is_taken = False
        self._future = threads.start(self._work)

    def _work(self) -> CheckedInputs:
        try:
            with recording(private=True) as self._warnings:
                return self._ingest(self.inputs)
        finally:
            self._ended = perf_counter()

    @property
    def seconds(self) -> float:
        """How long it has worked so far."""
        return (self._ended or perf_counter()) - self._began

    def take_over(self) -> CheckedInputs | None:
        """Wait for its end. None if the stage is being tried again."""
        if self._is_taken:
            return None
        self._is_taken = True
        try:
            return value_of(self._future)
        finally:
            for message in tuple(self._warnings):
                warn(message)

"""Who watches a run. This is the terminal; `prefect/tracking.py` adds Prefect."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from rich.console import Console

from sae_core.files.paths import without_secrets
from sae_flows.monitoring.bars import Bars
from sae_flows.monitoring.retries import RETRY_DELAYS, is_passing

if TYPE_CHECKING:
    from distributed import Client

    from sae_flows.storage.releases import Release

COMPILING = "Compiling kernels for this machine. Later runs will reuse them."

Value = TypeVar("Value")


class Tracker:
    """Prints each stage, and a bar for long work on a terminal."""

    wants_dashboard = False

    def __init__(self, *, quiet: bool = False) -> None:
        self.console = Console(
            stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True, quiet=quiet
        )
        self.bars = Bars(self.console)
        self.compiled = 0
        self._counted = 0

    def say(self, text: str) -> None:
        """A line of the log."""
        self.console.print(without_secrets(text))

    def stage(self, name: str, work: Callable[[], Value]) -> Value:
        """Run a stage, again after a passing fault."""
        for delay in RETRY_DELAYS:
            try:
                return work()
            except Exception as error:
                if not is_passing(error):
                    raise
                self.say(f"{name}: {error} Trying again in {delay:g} s.")
                time.sleep(delay)
        return work()

    def skip(self, name: str) -> None:
        """Note a stage that the model does not need."""
        self.say(f"{name:<10} skipped")

    def subflow(self, name: str, work: Callable[[], Value]) -> Value:
        """Run one region."""
        self.say(f"Region {name}")
        return work()

    def progress(self, label: str, done: int, total: int) -> None:
        """Some more tasks are done."""
        if total > 1:
            self.bars.show_tasks(label, done, total)

    def compiling(self, kernel: str) -> None:
        """A kernel is being compiled, here or on a worker. Any thread may call this."""
        if not self.compiled:
            self.say(COMPILING)
        self.compiled += 1
        self.bars.show_kernel(self.compiled)

    def newly_compiled(self) -> int:
        """How many kernels were, since this was last asked."""
        earlier, self._counted = self._counted, self.compiled
        return self._counted - earlier

    def end_progress(self) -> None:
        """Take the bars away."""
        self.bars.clear()

    def on_cluster(self, client: "Client") -> None:
        """The run has its cluster."""

    def on_release(self, release: "Release") -> None:
        """The outputs are in place."""

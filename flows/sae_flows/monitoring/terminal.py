"""Who watches a run. This is the terminal; `prefect/tracking.py` adds Prefect."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from sae_core.files.paths import without_secrets
from sae_flows.monitoring.retries import RETRY_DELAYS, is_passing
from sae_flows.storage.releases import Release

if TYPE_CHECKING:
    from distributed import Client

Value = TypeVar("Value")


class Tracker:
    """Prints each stage, and a bar for long work on a terminal."""

    wants_dashboard = False

    def __init__(self, *, quiet: bool = False) -> None:
        self.console = Console(
            stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True, quiet=quiet
        )
        self.bars: Progress | None = None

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
        if not self.console.is_terminal or total <= 1:
            return
        if self.bars is None:
            self.bars = Progress(
                "{task.description}",
                BarColumn(),
                MofNCompleteColumn(),
                TimeRemainingColumn(),
                console=self.console,
                transient=True,
            )
            self.bars.add_task(label)
            self.bars.start()
        self.bars.update(self.bars.task_ids[0], description=label, completed=done, total=total)

    def end_progress(self) -> None:
        """Take the bar away."""
        if self.bars is not None:
            self.bars.stop()
            self.bars = None

    def on_cluster(self, client: "Client") -> None:
        """The run has its cluster."""

    def on_release(self, release: Release) -> None:
        """The outputs are in place."""

"""Who watches a run. This is the terminal; `prefect/flow.py` adds Prefect."""

import errno
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from sae_core.files.paths import without_secrets

RETRY_DELAYS = [2.0, 10.0]


def is_passing(error: BaseException) -> bool:
    """Whether another try may go better: a lost link may, bad input or a full disk will not."""
    lasting = isinstance(error, OSError) and error.errno in (
        errno.ENOSPC,
        errno.EDQUOT,
        errno.EACCES,
        errno.EFBIG,
    )
    return isinstance(error, OSError | CancelledError) and not lasting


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

    def stage(self, name: str, work: Callable[[], None]) -> None:
        """Run a stage, again after a passing fault."""
        for delay in [*RETRY_DELAYS, None]:
            try:
                return work()
            except Exception as error:
                if delay is None or not is_passing(error):
                    raise
                self.say(f"{name}: {error} Trying again in {delay:g} s.")
                time.sleep(delay)

    def skip(self, name: str) -> None:
        """Note a stage that the model does not need."""
        self.say(f"{name:<10} skipped")

    def subflow(self, name: str, work: Callable[[], Any]) -> Any:
        """Run one region."""
        self.say(f"Region {name}")
        return work()

    def progress(self, label: str, done: int, total: int) -> None:
        """Some more tasks are done."""
        if self.console.is_terminal and total > 1:
            if self.bars is None:
                columns = (
                    "{task.description}",
                    BarColumn(),
                    MofNCompleteColumn(),
                    TimeRemainingColumn(),
                )
                self.bars = Progress(*columns, console=self.console, transient=True)
                self.bars.add_task(label)
                self.bars.start()
            self.bars.update(self.bars.task_ids[0], description=label, completed=done, total=total)

    def end_progress(self) -> None:
        """Take the bar away."""
        if self.bars is not None:
            self.bars.stop()
            self.bars = None

    def on_cluster(self, client: Any) -> None:
        """The run has its cluster."""

    def on_release(self, release: Any) -> None:
        """The outputs are in place."""

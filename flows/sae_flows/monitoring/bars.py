"""The bars of a terminal: one for tasks, and one for kernels that are being compiled."""

import threading

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TimeRemainingColumn


class Bars:
    """Each appears when it first has something to show. Any thread may call."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._display: Progress | None = None
        self._rows: dict[str, TaskID] = {}
        self._lock = threading.Lock()

    def show_tasks(self, label: str, done: int, total: int) -> None:
        """How much of some work is done."""
        self._show("tasks", label, f"{done}/{total}", done, total)

    def show_kernel(self, number: int) -> None:
        """Which kernels a job needs is known only as it meets them, so this bar has no end."""
        self._show("kernels", "compiling", f"kernel {number}", number, None)

    def _show(self, row: str, label: str, count: str, done: int, total: int | None) -> None:
        if not self._console.is_terminal:
            return
        with self._lock:
            if self._display is None:
                self._display = Progress(
                    "{task.description}",
                    BarColumn(),
                    "{task.fields[count]}",
                    TimeRemainingColumn(),
                    console=self._console,
                    transient=True,
                )
                self._display.start()
            if row == "tasks" and "kernels" in self._rows:
                # A task has ended, so its kernels are there.
                self._display.remove_task(self._rows.pop("kernels"))
            if row not in self._rows:
                self._rows[row] = self._display.add_task(label, total=total, count=count)
            self._display.update(
                self._rows[row], description=label, completed=done, total=total, count=count
            )

    def clear(self) -> None:
        """Take them away."""
        with self._lock:
            if self._display is not None:
                self._display.stop()
            self._display = None
            self._rows.clear()

"""Keeping a task's value and its error out of Prefect, whose database others may read."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from prefect import get_run_logger
from prefect.states import Completed, Failed, State

from sae_core.errors import SaeError
from sae_core.files.paths import without_secrets
from sae_flows.monitoring.retries import is_passing

Value = TypeVar("Value")


@dataclass(frozen=True)
class _Done(Generic[Value]):
    value: Value


class Guarded(Generic[Value]):
    """Work of which Prefect gets only a state and a message. Its value, or its error, stays here."""

    def __init__(self, work: Callable[[], Value]) -> None:
        self._work = work
        self._outcome: _Done[Value] | Exception | None = None

    @property
    def was_tried(self) -> bool:
        """Whether Prefect came as far as the work."""
        return self._outcome is not None

    def attempt(self, *, retry: bool = False) -> State[None]:
        """Do the work, as the body of a task or flow. With `retry`, a passing fault is raised."""
        try:
            self._outcome = _Done(self._work())
        except Exception as error:
            self._outcome = error
            # Another kind of error is a bug, and its text might quote a record.
            is_safe = isinstance(error, SaeError | OSError | RuntimeError)
            message = without_secrets(str(error)) if is_safe else ""
            get_run_logger().error("%s: %s", type(error).__name__, message)
            if retry and is_passing(error):
                # Prefect tries again after an exception, and not after a state that is returned.
                raise ConnectionError(message) from None
            return Failed(message=message or type(error).__name__)
        return Completed()

    def value(self) -> Value:
        """What the last attempt gave; or its error, raised as it was."""
        if self._outcome is None:
            raise RuntimeError("Prefect stopped the run before its work was done.")
        if isinstance(self._outcome, Exception):
            raise self._outcome
        return self._outcome.value

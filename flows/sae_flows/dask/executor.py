"""Spreading an estimator's work over Dask, with checkpoints."""

import pickle
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import cloudpickle

from sae_core.errors import SaeError
from sae_flows.storage import filesystem

TASKS_AHEAD = 12

Progress = Callable[[str, int, int], None]

_shared: dict[str, Any] = {}
_shared_lock = threading.Lock()


@dataclass(frozen=True)
class _Sealed:
    """A value that Dask neither looks into nor prints in its logs."""

    data: bytes = field(repr=False)

    @classmethod
    def of(cls, value: Any) -> "_Sealed":
        return cls(cloudpickle.dumps(value))

    def value(self) -> Any:
        return pickle.loads(self.data)


def _work(url: str, item: _Sealed) -> _Sealed:
    """One task. What all tasks share is read from the cache once per worker, so losing a worker
    loses nothing. A refusal comes back as a value, to be raised on the driver."""
    with _shared_lock:
        if url not in _shared:
            _shared.clear()
            _shared[url] = filesystem.load(url)
        function, shared = _shared[url]
    try:
        return _Sealed.of(function(item.value(), shared))
    except SaeError as refusal:
        return _Sealed.of(type(refusal)(str(refusal)))


class Checkpoints:
    """Finished tasks of one stage, by the order in which the stage asks for them."""

    def __init__(self, folder: str) -> None:
        self.folder = folder
        self.calls = 0
        self.known = set(filesystem.children(folder))
        self.reused = self.computed = 0

    def get(self, name: str) -> _Sealed | None:
        """A task's answer; None if it is absent or damaged."""
        if name in self.known:
            with suppress(filesystem.DamagedCacheError):
                found = _Sealed(filesystem.load(f"{self.folder}/{name}"))
                self.reused += 1
                return found
        return None

    def put(self, name: str, answer: _Sealed) -> None:
        """Keep a task's answer."""
        filesystem.save(f"{self.folder}/{name}", answer.data)
        self.computed += 1


@dataclass
class DaskMapper:
    """Runs a bounded number of tasks ahead of the one whose answer is next, so the graph stays
    small and answers do not pile up. `client` is called when a task first needs it."""

    client: Callable[[], Any]
    folder: str
    progress: Progress
    checkpoints: Checkpoints | None = None

    def __call__(
        self, function: Any, items: Sequence[Any], shared: Any, label: str
    ) -> Iterator[Any]:
        call = ""
        if self.checkpoints is not None:
            self.checkpoints.calls += 1
            call = f"{self.checkpoints.calls}-{label}-{len(items)}"
        return self._answers(function, items, shared, label, call)

    def _answers(
        self, function: Any, items: Sequence[Any], shared: Any, label: str, call: str
    ) -> Iterator[Any]:
        from distributed import as_completed

        token, ahead, started = uuid.uuid4().hex, 0, 0
        url = f"{self.folder}/shared/{token}"
        ready = dict[int, _Sealed]()
        running = dict[Any, int]()
        try:
            for turn in range(len(items)):
                while started < len(items) and started <= turn + ahead:
                    if self.checkpoints and (known := self.checkpoints.get(f"{call}-{started}")):
                        ready[started] = known
                    else:
                        if not ahead:
                            filesystem.save(url, (function, shared))
                            finished = as_completed(loop=self.client().loop)
                            ahead = TASKS_AHEAD * max(sum(self.client().nthreads().values()), 1)
                        key = f"{label}-{token[:8]}-{started}"
                        item = _Sealed.of(items[started])
                        future = self.client().submit(
                            _work, url, item, key=key, priority=-started, retries=1
                        )
                        running[future] = started
                        finished.add(future)
                    started += 1
                while turn not in ready:
                    future = next(finished)
                    number = running.pop(future)
                    ready[number] = future.result()
                    if self.checkpoints and not isinstance(ready[number].value(), SaeError):
                        self.checkpoints.put(f"{call}-{number}", ready[number])
                    self.progress(label, turn + len(ready), len(items))
                answer = ready.pop(turn).value()
                if isinstance(answer, SaeError):
                    raise answer
                yield answer
        finally:
            for future in running:
                future.release()
            filesystem.remove(url)

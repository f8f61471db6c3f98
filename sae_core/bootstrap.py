"""The one driver of every bootstrap that refits a model.

A replicate is a function of its number alone, with random streams keyed by that number, so it may
run on any worker and in any batch. The policy for a refit that fails is the same everywhere: it is
left out, with a counted warning. If more than half fail, the rest would describe only the samples
that happen to be easy, and the bootstrap is refused.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from sae_core.arrays import FloatArray
from sae_core.errors import FitError, OptionError, counted, recording, warn
from sae_core.parallel import batches, even_batches, one_thread, spread

Shared = TypeVar("Shared")
Refit = TypeVar("Refit")

# An OptionError is among them because a user's interval for λ may not suit a replicate's incomes.
REFIT_FAILURES = (FitError, OptionError, np.linalg.LinAlgError)
# A task of refits should take about a second: long beside its overhead, short to lose.
SURVEY_ROWS_PER_TASK = 400_000
MOST_REFITS_PER_TASK = 25


@dataclass(frozen=True)
class _Order(Generic[Shared, Refit]):
    """What each worker is sent once."""

    refit: Callable[[int, Shared], Refit]
    shared: Shared


@dataclass(frozen=True)
class _Batch(Generic[Refit]):
    """The refits of one task, and the reason for each that failed."""

    refits: list[Refit]
    failures: list[str]


@dataclass(frozen=True)
class SummedRefits:
    """The sum of the refits that succeeded, and the reason for each that failed."""

    total: FloatArray | float
    failures: list[str]


def refits_per_task(survey_rows: int) -> int:
    """For a unit-level model, whose refit takes time in proportion to its survey."""
    return min(max(SURVEY_ROWS_PER_TASK // survey_rows, 1), MOST_REFITS_PER_TASK)


def _refit_batch(numbers: range, order: _Order[Shared, Refit]) -> _Batch[Refit]:
    batch = _Batch[Refit](refits=[], failures=[])
    # A refit's warnings are about made-up data, so the user does not see them.
    with one_thread(), recording(private=True):
        for number in numbers:
            try:
                batch.refits.append(order.refit(number, order.shared))
            except REFIT_FAILURES as error:
                batch.failures.append(str(error))
    return batch


def _summed_batch(numbers: range, order: _Order[Shared, FloatArray]) -> SummedRefits:
    batch = _refit_batch(numbers, order)
    return SummedRefits(total=sum(batch.refits, 0.0), failures=batch.failures)


def _judge(failures: list[str], replicates: int) -> None:
    if len(failures) > replicates / 2:
        raise FitError(f"{len(failures)} of {replicates} bootstrap refits failed. {failures[0]}")
    if failures:
        # This quotes an error in a report, so those that a refit may raise are marked as phrases.
        warn(
            f"The bootstrap leaves out {counted(len(failures), 'failed refit')} of {replicates:d}. "
            f"{failures[0]}"
        )


def refits_in_rounds(
    refit: Callable[[int, Shared], Refit],
    shared: Shared,
    replicates: int,
    *,
    per_round: int,
    per_task: int,
    label: str = "refit",
) -> Iterator[list[Refit]]:
    """Yield `refit(number, shared)` of every replicate that succeeds, a round at a time.

    A round is as many refits as the caller can hold while it visits the census for all of them.
    The failures are judged after the last round, so take every one. No round is empty.
    """
    order = _Order(refit, shared)
    failures: list[str] = []
    for numbers in even_batches(replicates, at_most=per_round):
        tasks = [numbers[part.start : part.stop] for part in batches(len(numbers), per_task)]
        refits: list[Refit] = []
        for batch in spread(_refit_batch, tasks, order, label):
            refits += batch.refits
            failures += batch.failures
        if refits:
            yield refits
    _judge(failures, replicates)


def sum_of_refits(
    refit: Callable[[int, Shared], FloatArray],
    shared: Shared,
    count: int,
    *,
    per_task: int,
    label: str,
) -> SummedRefits:
    """The sum of `refit(number, shared)`, with no judgement of the failures.

    This is for a jackknife, which can spare none of its refits. A bootstrap uses `mean_of_refits`.
    """
    total: FloatArray | float = 0.0
    failures: list[str] = []
    for batch in spread(_summed_batch, batches(count, per_task), _Order(refit, shared), label):
        total = total + batch.total
        failures += batch.failures
    return SummedRefits(total=total, failures=failures)


def mean_of_refits(
    refit: Callable[[int, Shared], FloatArray],
    shared: Shared,
    replicates: int,
    *,
    per_task: int,
    label: str = "bootstrap",
) -> FloatArray:
    """The mean of `refit(number, shared)`, such as squared errors, over those that succeed."""
    summed = sum_of_refits(refit, shared, replicates, per_task=per_task, label=label)
    _judge(summed.failures, replicates)
    return np.asarray(summed.total) / (replicates - len(summed.failures))

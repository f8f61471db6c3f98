"""The bootstrap driver, and its one policy for failed refits."""

import numpy as np
import pytest

from sae_core.bootstrap import mean_of_refits, refits_in_rounds
from sae_core.errors import FitError, phrase, recording, warn
from sae_core.parallel import even_batches


def its_number(number, failing):
    warn("A refit's own warning.")
    if number in failing:
        raise FitError(phrase(f"Replicate {number} has no fit."))
    return np.array([float(number)])


def in_rounds(failing, replicates=10):
    return list(refits_in_rounds(its_number, failing, replicates, per_round=4, per_task=3))


def mean(failing, replicates=10):
    return mean_of_refits(its_number, failing, replicates, per_task=3)


def test_every_replicate_is_refitted_once_in_order_and_in_silence():
    with recording() as messages:
        rounds = in_rounds(())
    assert [len(refits) for refits in rounds] == [4, 4, 2]
    assert np.concatenate(rounds).ravel().tolist() == list(range(10))
    assert messages == []


def test_the_mean_is_that_of_the_refits_that_succeeded():
    assert mean({0, 1, 2, 9}) == np.mean([3, 4, 5, 6, 7, 8])


def test_a_round_that_failed_whole_is_not_handed_on():
    assert [len(refits) for refits in in_rounds({0, 1, 2, 3})] == [4, 2]


@pytest.mark.parametrize("driver", [in_rounds, mean])
def test_failed_refits_are_counted_and_more_than_half_are_refused(driver):
    with recording() as messages:
        driver({1, 3, 5, 7, 9})
    assert messages == ["The bootstrap leaves out 5 failed refits of 10. Replicate 1 has no fit."]
    with pytest.raises(FitError, match="6 of 10 bootstrap refits failed"):
        driver({0, 1, 3, 5, 7, 9})


def test_a_fault_in_the_code_is_not_taken_for_a_failed_refit():
    with pytest.raises(TypeError):
        mean(None)


def test_even_batches_leave_no_short_last_one():
    assert [len(x) for x in even_batches(101, at_most=100)] == [51, 50]

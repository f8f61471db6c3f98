"""Rounds of replicates, and the laws that bootstraps use."""

import numpy as np
import pytest
from scipy.special import ndtri

from sae_core.simulation.laws import Resampled, Wild
from sae_core.simulation.normals import draw_keys
from sae_core.simulation.replication import (
    ROUND_BYTES,
    ErrorSums,
    Replicate,
    Round,
    round_size,
    run_round,
)
from sae_core.simulation.scenario import LinearCentres
from tests.simulation.toy import Toy, scenario


def test_errors_that_are_not_finite_are_not_counted():
    sums = ErrorSums.empty(groups=1, columns=2)
    for errors in ([1, np.nan], [3, 5], [np.inf, np.nan]):
        sums.add(np.array([errors]))
    assert sums.counts.tolist() == [[2, 1]]
    np.testing.assert_array_equal(sums.mean, [[2, np.nan]])
    np.testing.assert_array_equal(sums.mean_square, [[5, np.nan]])


def test_without_a_truth_a_round_sums_and_keeps_its_estimates():
    toy = Toy()
    draws = [
        Replicate(
            scenario=scenario(centres=LinearCentres(np.array([level, 0.0]))),
            keys=draw_keys(1, level),
        )
        for level in range(11)
    ]
    sums = ErrorSums.empty(groups=4, columns=3)
    order = Round(plan=toy.planned("integration", scenario()), replicates=draws, kept=(0,))
    own = np.empty((1, 11, 4), dtype=np.float32)
    kept = run_round(toy.tasks, order, sums, "simulate", into=own.transpose(1, 2, 0))
    assert kept.truths.size == 0
    assert own[0, :, 3] == pytest.approx(range(11), abs=1e-6)
    assert sums.mean[:, 0] == pytest.approx([5] * 4)
    assert sums.mean_square[:, 0] == pytest.approx([35] * 4)


def test_a_round_with_a_truth_needs_each_replicates_census():
    replicate = Replicate(scenario=scenario(), keys=draw_keys(1, 0))
    with pytest.raises(ValueError, match="true censuses"):
        Round(plan=Toy().plan, replicates=[replicate], truth=scenario())


def test_a_round_allows_for_what_any_part_of_a_scenario_holds():
    heavy = scenario(errors=Resampled(np.zeros(1_000_000)))
    assert round_size(Toy().plan, heavy) == ROUND_BYTES // 8_000_000


def test_each_resampled_residual_has_an_equal_share_of_the_normal_draws():
    normals = np.append(ndtri((np.arange(6) + 0.5) / 6), 9)
    drawn = Resampled(np.array([-2.0, 0.5, 1.5])).draw(normals, np.zeros(7))
    assert list(drawn) == [-2, -2, 0.5, 0.5, 1.5, 1.5, 1.5]


def test_a_wild_error_is_the_nearest_households_but_in_the_survey_its_own():
    law = Wild.of(fitted=np.array([5.0, 1, 3]), sizes=np.array([0.5, 1, 2]))
    normals = np.array([-0.1, 0.3, 2])
    centres = np.array([0, 2.1, 9])
    assert list(law.draw(normals, centres)) == [-1, 2, 0.5]
    assert list(law.draw_surveyed(normals, centres)) == [-0.5, 1, 2]

"""The kernels of simulated censuses, against NumPy and the exact indicators."""

import numpy as np
import pytest

import sae_core as sae
from sae_core.indicators.catalogue import INDICATORS
from sae_core.simulation.binned_incomes import Tally
from sae_core.simulation.lattice import HISTOGRAM_STEPS, income_at
from sae_core.simulation.monte_carlo.drawer import FEWEST_BINNED
from sae_core.simulation.monte_carlo.histograms import add_histogram
from sae_core.simulation.monte_carlo.incomes import Incomes
from sae_core.simulation.monte_carlo.sorting import _pack, _unpack
from sae_core.simulation.normals import draw_keys, effect_normals, household_normals
from sae_core.simulation.scenario import LinearCentres
from sae_core.transformations import Log
from tests.simulation.toy import LINE, Toy, effects, scenario

MODEL = scenario(
    transformation=Log(),
    origin=2.4,
    centres=LinearCentres(np.array([2.0, 0.8])),
    error_variance=0.25,
    areas=effects(means=(0.1, -0.2, 0), variances=(0.01, 0.04, 0.09)),
)
KEY = draw_keys(1, "toy")


def test_the_table_gives_the_inverse_between_its_steps():
    table = MODEL.table(-700.3, 900.2)
    positions = np.array([-700.3, -0.5, 0, 13.37, 900.2])
    found = [income_at(table.incomes, table.first, position) for position in positions]
    assert found == pytest.approx(np.exp(2.4 + 0.5 * positions / 128), 3e-6)
    assert table.first % HISTOGRAM_STEPS == 0


def test_an_income_is_the_map_of_centre_effect_and_error():
    toy = Toy()
    block = toy.block()
    errors = np.empty((1, toy.x.size), dtype=np.float32)
    household_normals(KEY, block.area_keys, block.bounds, block.serials, errors)
    shifts = MODEL.areas.mean + np.sqrt(MODEL.areas.variance) * effect_normals(KEY, toy.keys)[0]
    expected = np.exp(2 + 0.8 * toy.x + shifts[toy.area] + 0.5 * errors[0])
    assert Incomes(block, MODEL).draw(KEY) == pytest.approx(expected, 5e-6)


def test_packed_keys_sort_as_incomes_do_and_keep_their_weights():
    y = np.array([3.5, -2, 0, -7.25, 1e20, 1e-20], dtype=np.float32)
    weights = np.array([1, 2.5, 3, 0.125, 5, 6], dtype=np.float32)
    keys = np.empty(y.size, dtype=np.int64)
    _pack(y, weights.view(np.int32), keys)
    sorted_y = np.empty_like(y)
    sorted_weights = np.empty(y.size)
    _unpack(np.sort(keys), sorted_y, sorted_weights)
    assert np.array_equal(sorted_y, np.sort(y))
    assert np.array_equal(sorted_weights, weights[np.argsort(y)])


@pytest.mark.parametrize("weighted", [False, True])
def test_a_histogram_of_some_runs_is_numpys(weighted):
    rng = np.random.default_rng(0)
    positions = rng.uniform(-40, 40, 2100).astype(np.float32)
    weights = rng.random(2100) if weighted else None
    out = np.zeros(20)
    add_histogram(positions, weights, np.array([0, 3, 50, 2100]), np.array([0, 2]), -40, out)
    rows = np.r_[0:3, 50:2100]
    expected, _ = np.histogram(
        positions[rows], 20, (-40, 40), weights=weights[rows] if weighted else None
    )
    assert out == pytest.approx(expected)


def test_tallies_add_bin_by_bin():
    total = Tally(masses=np.array([[1.0, 2]]), first=3, width=4) + Tally(
        masses=np.array([[5.0, 0, 7]]), first=1, width=4
    )
    assert (total.first, total.masses.tolist()) == (1, [[5, 0, 8, 2]])


@pytest.mark.parametrize("weighted", [False, True])
def test_every_indicator_is_that_of_the_drawn_incomes_whether_sorted_binned_or_merged(weighted):
    toy = Toy(sizes=(7, 200, 30_000), indicators=tuple(INDICATORS), weighted=weighted)
    y = Incomes(toy.block(), MODEL).draw(KEY)
    found = toy.predict("monte_carlo", MODEL)
    assert toy.plan.groups.merged.size == 1
    for group, rows in enumerate(toy.groups):
        expected = sae.indicator_values(y[rows], LINE, toy.weights[rows], list(INDICATORS))
        # A histogram does not know where in its bin an income lies, and a bin is 1.6% wide here.
        tolerance = 1e-6 if rows.sum() < FEWEST_BINNED else 0.016 / 8
        assert list(found.iloc[group]) == pytest.approx(list(expected), tolerance, nan_ok=True)

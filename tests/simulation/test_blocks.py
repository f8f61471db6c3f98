"""How rows are arranged, and the centres and effects that they are given."""

import numpy as np
import pytest
from scipy.special import ndtr

from sae_core.simulation.blocks import Members
from sae_core.simulation.centres import centre_positions
from sae_core.simulation.extremes import extremes_of
from sae_core.simulation.geography import Lookup
from sae_core.simulation.layout import INSIDE, MERGED, POOLED
from sae_core.simulation.mixing import Mixing
from sae_core.simulation.scenario import Effects, LinearCentres
from sae_core.simulation.surveys import surveyed_households
from sae_core.transformations import Arcsin
from tests.simulation.toy import Toy, effects, scenario


def test_a_lookup_gives_the_place_of_a_key_or_minus_one():
    lookup = Lookup.of(np.array([2**63 + 1, 5, 9], dtype=np.uint64))
    assert list(lookup(np.array([9, 2**63, 2**63 + 1, 2**64 - 1], dtype=np.uint64))) == [
        2,
        -1,
        0,
        -1,
    ]


def test_members_add_their_runs_up():
    members = Members.of(groups=np.array([4, 1, 4, 1, 2]), runs=np.array([0, 0, 1, 2, 2]))
    assert list(members.sums(np.array([1.0, 10, 100]))) == [101, 100, 11]
    assert list(members.where(np.arange(5) == 4).runs) == [0, 1]


def test_a_restricted_block_holds_the_marked_groups_rows():
    toy = Toy(weighted=True)
    block, rows = toy.block().restricted(np.array([True, False, True, False]))
    assert np.array_equal(rows, np.flatnonzero(toy.area != 1))
    assert np.array_equal(block.x[:, 1], toy.x[rows])
    assert np.array_equal(block.weights, toy.weights[rows])
    assert list(block.sizes) == [40, 100]
    assert list(block.areas) == [0, -1]


@pytest.mark.parametrize(
    ("indicator", "size", "place"),
    [("Mean", 50, MERGED), ("Gini", 50, POOLED), ("Gini", 6000, MERGED)],
)
def test_a_group_over_several_domains_is_pooled_only_to_be_sorted(indicator, size, place):
    toy = Toy(sizes=(size, size), indicators=(indicator,))
    assert list(toy.plan.groups.place) == [INSIDE, INSIDE, place]


@pytest.mark.parametrize("width", [1, 4, 7])
def test_linear_centres_are_the_matrix_product(width):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(width, 300)).T
    betas = rng.normal(size=(3, width))
    rows = surveyed_households(
        x=x, areas=np.zeros(300, dtype=int), area_keys=np.zeros(1, dtype=np.uint64)
    )
    models = [scenario(centres=LinearCentres(beta), error_variance=4.0) for beta in betas]
    np.testing.assert_allclose(centre_positions(rows, models), (betas @ x.T - 10) * 64, rtol=1e-12)


def test_a_subarea_takes_its_loading_of_the_areas_deviation():
    model = scenario(
        areas=Effects.given(np.array([1.0]), np.array([4.0]), prior=9),
        subareas=Effects.given(
            np.array([0.5]), np.array([1.0]), prior=16, loading=np.array([0.25])
        ),
    )
    found = model.effects(areas=np.array([0, 0, -1]), subareas=np.array([0, -1, -1]))
    assert list(found.mean) == [1.5, 1, 0]
    assert list(found.shared) == [0.5, 2, 3]
    assert list(found.own) == [1, 4, 4]


def test_the_mean_of_independent_effects_has_the_variance_of_a_weighted_mean():
    toy = Toy()
    model = scenario(areas=effects(variances=(1, 2, 3)))
    mixed = Mixing.of(np.array([3]), toy.plan.groups, toy.cells, toy.plan.geography).under(model)
    shares = np.array(toy.sizes) / sum(toy.sizes)
    assert mixed.variance_of_mean * model.step**2 == pytest.approx(shares**2 @ [1, 2, 3])
    assert mixed.mean_variance * model.step**2 == pytest.approx(shares @ [1, 2, 3])


def test_extremes_count_the_households_beyond_a_transformations_range():
    toy = Toy()
    block = toy.block()
    model = scenario(
        transformation=Arcsin(),
        origin=0.7,
        centres=LinearCentres(np.array([0, 1.5])),
        error_variance=0.01,
    )
    centres = centre_positions(block, [model])[0]
    found = extremes_of(block, model, centres, surveyed_range=(0, 0.2), counts_zeros=False)
    assert (found.lowest_centre, found.highest_centre) == pytest.approx((0, 1.5))
    assert found.far_out == (1.5 * toy.x > 1.2).sum()
    assert found.tails.below_range == pytest.approx(ndtr(-15 * toy.x).sum())
    assert found.tails.above_range == pytest.approx(ndtr(15 * toy.x - 5 * np.pi).sum())

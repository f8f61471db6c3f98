"""The integrals against quadrature. A new entry of the catalogue is tried without being listed."""

import numpy as np
import pytest
from scipy import stats

import sae_core as sae
from sae_core.errors import OptionError
from sae_core.indicators.catalogue import ADDITIVE, RANKED, gap
from sae_core.simulation.centres import centre_positions, linear_parts
from sae_core.simulation.integration import log_normal
from sae_core.simulation.integration.additive import _Smoother
from sae_core.simulation.integration.grid import BIN_STEPS, SPLINE_VARIANCE, spline
from sae_core.simulation.integration.points import Points, binned_points, points_of
from sae_core.simulation.integration.ranked import group_density, ladder_for
from sae_core.simulation.scenario import LinearCentres
from sae_core.transformations import Dual, Log
from tests.simulation.toy import LINE, Toy, effects, scenario

NAMES = tuple(x.name for x in ADDITIVE)
AREAS = effects(means=(0.1, -0.2, 0), variances=(0.01, 0.02, 0.09))
GRID = np.linspace(-8, 8, 160_001)
DENSITY = stats.norm.pdf(GRID) / stats.norm.pdf(GRID).sum()


def skewed(transformation):
    centres = LinearCentres(np.array([2.0, 0.8]))
    return scenario(
        transformation=transformation, origin=2.4, centres=centres, error_variance=0.25, areas=AREAS
    )


def by_quadrature(toy, model):
    """Groups by additive indicators."""
    centres = 2 + 0.8 * toy.x + AREAS.mean[toy.area]
    deviations = np.sqrt(0.25 + AREAS.variance[toy.area])
    y = model.transformation.inverse(centres[:, None] + deviations[:, None] * GRID)
    lines = np.reshape(toy.lines, (-1, 1))
    return np.transpose([toy.means(x.term(y, lines) @ DENSITY) for x in ADDITIVE])


@pytest.mark.parametrize("position", [-3.5, 0, 0.3, 7.49])
def test_the_spline_keeps_mass_and_mean_and_adds_a_quarter(position):
    first, shares = spline(position)
    distances = first + np.arange(3) - position
    assert [distances**power @ shares for power in range(3)] == pytest.approx(
        [1, 0, SPLINE_VARIANCE]
    )


@pytest.mark.parametrize("weighted", [False, True])
def test_binned_households_keep_their_weight_mean_and_variance(weighted):
    # One row, an odd number, and more than a strip.
    toy = Toy(sizes=(1, 7, 2500), weighted=weighted)
    block = toy.block()
    model = scenario(areas=AREAS, origin=8.0)
    points = points_of(block, model, centre_positions(block, [model])[0], block.weights)
    exact = model.positions(9 + 2 * toy.x + AREAS.mean[toy.area]) / BIN_STEPS
    # The centres span two deviations, or 16 bins, and the spline reaches a little beyond.
    assert np.diff(points.bounds).max() <= 20
    for run, rows in enumerate(toy.groups[:3]):
        own = slice(points.bounds[run], points.bounds[run + 1])
        found = [points.weights[own] @ points.positions[own] ** power for power in range(3)]
        moments = (np.ones(rows.sum()), exact[rows], exact[rows] ** 2 + SPLINE_VARIANCE)
        assert found == pytest.approx([toy.weights[rows] @ x for x in moments], 1e-9)


@pytest.mark.parametrize("slope", [2.0, 400.0])
def test_scenarios_that_are_binned_together_get_the_bins_that_each_gets_alone(slope):
    # The steep slope needs many times the room that is made at first.
    block = Toy(sizes=(1, 7, 2500), weighted=True).block()
    models = [
        scenario(areas=AREAS, centres=LinearCentres(np.array([9.0, slope / k]))) for k in (3, 1, 2)
    ]
    together = binned_points(block, models, linear_parts(models), block.x.T, block.weights)
    for model, found in zip(models, together, strict=True):
        alone = points_of(block, model, centre_positions(block, [model])[0], block.weights)
        assert found.weights.sum() == pytest.approx(block.weights.sum())
        assert all(map(np.array_equal, found, alone))


@pytest.mark.parametrize(
    ("transformation", "own_lines"),
    [(Dual(parameter=0.4), False), (Log(shift=1.0), False), (Log(shift=1.0), True)],
)
def test_every_additive_indicator_is_its_integral(transformation, own_lines):
    names = [x.name for x in ADDITIVE if not own_lines or x.term in log_normal.CLOSED_FORMS]
    toy = Toy(sizes=(3, 5, 4), indicators=tuple(names), weighted=True, own_lines=own_lines)
    model = skewed(transformation)
    expected = by_quadrature(toy, model)[:, [NAMES.index(name) for name in names]]
    np.testing.assert_allclose(toy.predict("integration", model), expected, rtol=2e-4, atol=2e-5)


def test_a_term_without_a_closed_form_is_tabulated_or_else_drawn(monkeypatch):
    monkeypatch.delitem(log_normal.CLOSED_FORMS, gap)
    model = skewed(Log(shift=1.0))
    toy = Toy(sizes=(3, 5, 4), indicators=NAMES)
    np.testing.assert_allclose(
        toy.predict("auto", model), by_quadrature(toy, model), rtol=2e-4, atol=2e-5
    )
    with_own_lines = Toy(own_lines=True)
    assert not with_own_lines.planned("auto", model).integrates_additive
    with pytest.raises(OptionError, match="'Poverty_Gap' with a threshold column"):
        with_own_lines.planned("integration", model)


def test_a_term_may_jump_anywhere_and_be_zero_at_both_ends():
    def near_poor_income(y, line):
        return y * (y >= line) * (y < 1.25 * line)

    out = np.empty((1, 3))
    # Variances and bins are in eighths of the error's deviation, about the origin 10.
    smoother = _Smoother(scenario(), variances=np.array([64.0]), bins=np.array([-1.0, 0, 1]))
    smoother.write(near_poor_income, (1, 1.25), LINE, out)
    expected = [
        stats.norm(centre).expect(lb=LINE, ub=1.25 * LINE) for centre in (9.875, 10, 10.125)
    ]
    assert out[0] == pytest.approx(expected, 1e-4)


def test_a_term_may_jump_at_an_income_of_zero():
    def is_positive(y, line):
        return 1.0 * (y > 0)

    out = np.empty((1, 2))
    smoother = _Smoother(scenario(), variances=np.array([64.0]), bins=np.array([-80.0, -79]))
    smoother.write(is_positive, (0,), LINE, out)
    assert out[0] == pytest.approx(stats.norm.cdf([0, 0.125]), 1e-9)


def test_a_groups_density_has_its_households_weight_mean_and_variance():
    points = Points(
        positions=np.array([-3.2, 10.6]),
        weights=np.array([1.0, 3.0]),
        bounds=np.array([0, 1, 2]),
        error_variances=np.array([30.0, 100.0]),
        effect_variances=np.array([8.0, 20.0]),
    )
    masses, first = group_density(points, np.array([0, 1]), 0.5, ladder_for(points))
    bins = first + np.arange(masses.size)
    # Masses in bins have the variance of the density, and Sheppard's twelfth.
    squares = points.positions**2 + np.array([34, 110]) + 1 / 12
    assert masses.sum() == pytest.approx(4)
    assert masses @ bins == pytest.approx(points.weights @ points.positions)
    assert masses @ bins**2 == pytest.approx(points.weights @ squares)


def test_every_ranked_indicator_of_a_log_normal_area_is_its_integral():
    names = (*(x.name for x in RANKED), "GE0", "Atkinson0.5")
    toy = Toy(sizes=(20_000, 10, 20_000), indicators=names)
    flat = LinearCentres(np.array([2.0, 0]))
    model = scenario(
        transformation=Log(), origin=2.1, centres=flat, error_variance=0.25, areas=AREAS
    )
    found = toy.predict("integration", model)
    errors = 0.5 * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    for area in (0, 2):
        # An effect multiplies all incomes, so it moves a quantile by its mean and an index not at all.
        y = np.exp(2 + AREAS.mean[area] + AREAS.variance[area] / 2 + errors)
        expected = sae.indicator_values(y, LINE, indicators=names)
        assert list(found.iloc[area, :-2]) == pytest.approx(list(expected[:-2]), 1e-3)
        assert list(found.iloc[area, -2:]) == pytest.approx(list(expected[-2:]), 3e-3)

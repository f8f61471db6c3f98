"""Census rows that take the survey's incomes, and centres that are partly linear."""

from dataclasses import replace

import numpy as np
import pytest

from sae_core.errors import DataError, OptionError
from sae_core.simulation.centres import centre_positions
from sae_core.simulation.monte_carlo.incomes import Incomes
from sae_core.simulation.normals import draw_keys
from sae_core.simulation.scenario import PartlyLinearCentres
from sae_core.simulation.stand_ins import StandIns
from tests.simulation.toy import Toy, scenario

# No simulated income comes near these.
SURVEYED = np.array([101.0, 102, 103, 104, 201, 202])


def toy_with_survey(**options):
    """Four households of equal weight in the first area; two, weighted 1 to 3, in the second."""
    toy = Toy(**options)
    stand_ins = StandIns(
        counts=np.array([4, 8]),
        households=np.array([40, 300]),
        starts=np.array([0, 4, 6]),
        incomes=SURVEYED,
        shares=np.array([0.25, 0.5, 0.75, 1, 0.25, 1]),
    )
    toy.plan = replace(toy.plan, stand_ins=stand_ins)
    return toy


def censuses(toy, count):
    incomes = Incomes(toy.block(), scenario())
    return np.array([incomes.draw(key[None]) for key in draw_keys(count, "test")])


def test_each_census_holds_the_surveys_incomes_in_proportion_to_their_weights():
    toy = toy_with_survey()
    for y in censuses(toy, 20):
        assert sorted(y[(toy.area == 0) & (y > 100)]) == [101, 102, 103, 104]
        assert sorted(y[(toy.area == 1) & (y > 100)]) == [201] * 2 + [202] * 6
        assert y[toy.area == 2].max() < 100


def test_every_row_stands_in_as_often_as_any_other():
    toy = toy_with_survey()
    shares = (censuses(toy, 2000)[:, toy.area == 0] > 100).mean(axis=0)
    np.testing.assert_allclose(shares, 0.1, atol=0.025)


def test_blocks_do_not_change_who_stands_in():
    whole, apart = (toy_with_survey(draws=5, block_rows=rows) for rows in (100_000, 50))
    np.testing.assert_allclose(
        whole.predict("auto", scenario())["Mean"], apart.predict("auto", scenario())["Mean"], 1e-12
    )


def test_such_a_census_is_not_integrated():
    with pytest.raises(OptionError, match="holds the survey's incomes"):
        toy_with_survey().planned("integration", scenario())


class Cube:
    def __init__(self, factor):
        self.factor = factor

    def at(self, households):
        return self.factor * households.x[:, 1] ** 3


def test_a_further_part_is_added_to_the_linear_one():
    toy = Toy()
    models = [scenario(centres=PartlyLinearCentres(np.array([9.0, k]), Cube(2))) for k in (1, 3)]
    for model, slope, found in zip(
        models, (1, 3), centre_positions(toy.block(), models), strict=True
    ):
        np.testing.assert_allclose(model.working(found), 9 + slope * toy.x + 2 * toy.x**3)


def test_a_missing_further_part_is_refused():
    model = scenario(centres=PartlyLinearCentres(np.array([9.0, 1]), Cube(np.nan)))
    with pytest.raises(DataError, match="error deviations"):
        centre_positions(Toy().block(), [model])

"""A census of one covariate, put to the engine with no estimator in between."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.data.census import DOMAIN, Needs, as_census, label_field
from sae_core.data.totals import cell_totals
from sae_core.indicators.catalogue import select
from sae_core.indicators.measures import Measures
from sae_core.simulation.blocks import load_block
from sae_core.simulation.choice import with_predictor
from sae_core.simulation.geography import Geography
from sae_core.simulation.layout import Groups, tasks_for
from sae_core.simulation.normals import draw_keys, label_keys
from sae_core.simulation.plan import Plan
from sae_core.simulation.prediction import predict
from sae_core.simulation.scenario import Effects, LinearCentres, Scenario
from sae_core.transformations import Identity

LINE = 9.5


class ConstantAndX:
    def matrix(self, rows):
        return np.array([np.ones(rows["x"].size), rows["x"]]).T


@dataclass
class Toy:
    """Areas 0, 1, ... with x from 0 to 1 in each. The last is unsampled; the last group is all."""

    sizes: tuple[int, ...] = (40, 300, 100)
    indicators: tuple[str, ...] = ("Mean", "Head_Count", "Poverty_Gap")
    draws: int = 1
    weighted: bool = False
    own_lines: bool = False
    block_rows: int = 100_000

    def __post_init__(self):
        self.area = np.repeat(np.arange(len(self.sizes)), self.sizes)
        self.x = np.concatenate([np.linspace(0, 1, size) for size in self.sizes])
        self.weights = 1.0 + np.arange(self.x.size) % 3 if self.weighted else np.ones(self.x.size)
        self.lines = LINE + self.x if self.own_lines else LINE
        table = pd.DataFrame(
            {"area": self.area, "x": self.x, "weight": self.weights, "line": self.lines}
        )
        needs = Needs(domain=("area",), labels=((),), numbers=("x",), positive=("weight", "line"))
        census = as_census(table, needs, self.block_rows)
        weights = "weight" if self.weighted else None
        measures = Measures(select(self.indicators))
        self.cells = cell_totals(census, [label_field()], weights=weights)
        groups = Groups.of(self.cells, census, [DOMAIN, label_field()], DOMAIN, measures)
        self.tasks = tasks_for(census, groups)
        self.keys = label_keys(census.domains.keys)
        self.plan = Plan(
            design=ConstantAndX(),
            weights=weights,
            own_lines="line" if self.own_lines else None,
            geography=Geography(
                domain_keys=self.keys, area_of_domain=np.append(np.arange(len(self.sizes) - 1), -1)
            ),
            groups=groups,
            measures=measures,
            draws=self.draws,
        )

    @property
    def groups(self):
        """The rows of each group."""
        return [*(self.area == k for k in range(len(self.sizes))), self.area >= 0]

    def means(self, by_row):
        return np.array(
            [np.average(by_row[rows], weights=self.weights[rows]) for rows in self.groups]
        )

    def block(self):
        return load_block(self.tasks[0], self.plan)

    def planned(self, predictor, model):
        return with_predictor(
            self.plan, predictor, model, cells=self.cells, surveyed_centres=np.zeros(1)
        )

    def predict(self, predictor, model):
        plan = self.planned(predictor, model)
        keys = draw_keys(self.draws, "toy")
        found = predict(self.tasks, plan, model, keys, surveyed_centres=np.zeros(1))
        return pd.DataFrame(found.values, columns=plan.measures.names)


def effects(means=(0, 0, 0), variances=(0, 0, 0)):
    return Effects(np.array(means, dtype=float), np.array(variances, dtype=float))


def scenario(**changes):
    """By default y = 9 + 2 x + a standard normal error."""
    plain = {
        "transformation": Identity(),
        "origin": 10.0,
        "centres": LinearCentres(np.array([9.0, 2.0])),
        "error_variance": 1.0,
        "areas": effects(),
        "lines": np.array([LINE]),
    }
    return Scenario(**plain | changes)

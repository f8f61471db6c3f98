"""One survey and census of a validation, with all that the model's options say of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.data.census import EVERYONE
from sae_core.data.columns import column_list, weights_of
from sae_core.data.labels import JOINT, encode
from sae_core.formulas.model_matrix import Design
from sae_core.indicators.evaluation import SortedGroups
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import Threshold
from sae_core.unit_level.options import PovertyLine

# Columns that a validation adds: the domain's label; the design's weight; and that times the persons.
DOMAIN, WEIGHT, COUNTED = "(domain)", "(weight)", "(counted)"


@dataclass(frozen=True)
class Trial:
    """Both tables have the column `DOMAIN`, and the survey has `WEIGHT` and `COUNTED`.

    Attributes:
        design: The unit-level model's formula, as learnt from the data.
        threshold: As an estimator takes it.
        kind: The name of the estimator whose further arguments `model` holds.
        sampling: The arguments of `direct` that describe the survey's design.
    """

    design: Design
    threshold: PovertyLine
    measures: Measures
    kind: str
    model: Mapping[str, Any]
    sampling: Mapping[str, object]
    var_type: str
    census: pd.DataFrame
    survey: pd.DataFrame
    seed: int = 0

    @property
    def response(self) -> str:
        """The column of incomes."""
        return str(self.design.formula.response)

    @property
    def indicators(self) -> list[str]:
        """The built-in indicators to judge."""
        return [x.name for x in self.measures.indicators]

    @property
    def additive(self) -> list[str]:
        """Those that every estimator has."""
        return [x.name for x in self.measures.indicators if x.term]

    @property
    def clusters(self) -> dict[str, Any]:
        """The survey's `strata` and `psu`, for a model that takes them."""
        return {name: self.sampling[name] for name in ("strata", "psu")}

    def truth(self, census: pd.DataFrame, y: FloatArray) -> dict[str, pd.DataFrame]:
        """By level: the indicators of the incomes `y` of these census rows."""
        persons = self.model.get("pop_weights")
        weights, threshold = weights_of(census, persons), Threshold.of(self.threshold)
        if threshold.column:
            lines = weights_of(census, threshold.column, allow_zero=False)[None]
        else:
            lines = threshold.lines(y, weights)
        levels = {}
        for columns in map(column_list, self.model["aggregate_to"]):
            codes, labels = encode(census.assign(**{EVERYONE: EVERYONE}), columns)
            groups = SortedGroups(y, codes, len(labels))
            values = groups.measure(
                weights, lines, self.measures, linear=bool(np.all(weights == 1))
            )
            levels[JOINT.join(columns)] = pd.DataFrame(values, labels.values, self.measures.names)
        return levels

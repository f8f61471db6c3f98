"""One survey and census of a validation, with all that the model's options say of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from sae_core.data.census import CensusDesign
from sae_core.data.columns import column_list
from sae_core.data.totals import cell_totals
from sae_core.formulas.model_matrix import Design
from sae_core.indicators.measures import Measures
from sae_core.trials.census import StudyCensus
from sae_core.unit_level.options import PovertyLine

# Columns that a validation adds: the domain's label; the design's weight; and that times the persons.
DOMAIN, WEIGHT, COUNTED = "(domain)", "(weight)", "(counted)"


@dataclass(frozen=True)
class AreaMeans:
    """By domain: the census's means of the model's columns and exposure, and whom it counts."""

    means: pd.DataFrame
    sizes: pd.Series

    @classmethod
    def of(cls, census: StudyCensus, design: Design, model: Mapping[str, Any]) -> Self:
        """One pass over the census serves the area-level models of all replicates."""
        blocks, exposure = census.blocks, column_list(model.get("exposure"))
        cells = cell_totals(
            blocks,
            weights=model.get("pop_weights"),
            sums=exposure,
            design=CensusDesign.of(design, blocks),
        )
        names = [f"x{k}" for k in range(len(design.columns))]
        of_exposure = ["exposure"] if exposure else []
        means = pd.DataFrame(cells.means_by(DOMAIN), blocks.domains.values, [*of_exposure, *names])
        return cls(means[[*names, *of_exposure]], pd.Series(cells.weight, blocks.domains.values))


@dataclass(frozen=True)
class Trial:
    """Survey and census have the column `DOMAIN`, and the survey has `WEIGHT` and `COUNTED`.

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
    census: StudyCensus
    area_means: AreaMeans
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

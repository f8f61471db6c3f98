"""What a validation reads of its census: all that a run of the model would, and what the study adds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np
import pandas as pd

from sae_core.data.census import BLOCK_ROWS, DOMAIN, CensusSource, Needs
from sae_core.data.census_description import CensusDescription, households_of, reported_levels
from sae_core.data.columns import column_list
from sae_core.data.labels import encode
from sae_core.data.totals import cell_totals
from sae_core.errors import recording
from sae_core.formulas.model_matrix import column_uses
from sae_core.formulas.syntax import area_mean_parts
from sae_core.formulas.terms import Formula, parse_formula
from sae_core.indicators.threshold import Threshold
from sae_core.trials.census import StudyCensus, field_of
from sae_core.unit_level.sample import YHAT_POWERS


@runtime_checkable
class StudySource(CensusSource, Protocol):
    """A census on disk, as a validation takes it."""

    @property
    def stand_in(self) -> str | None:
        """The column that serves as the outcome, if it has another name than the formula's."""

    def first_rows(self, columns: Sequence[str]) -> pd.DataFrame:
        """Some rows of these columns, which tell numbers from categories."""


@dataclass(frozen=True)
class ModelColumns:
    """The census's columns that a model names. `model` holds a trial's options."""

    formulas: tuple[Formula, ...]
    model: Mapping[str, Any]
    threshold: Threshold

    @classmethod
    def of(cls, formula: Formula, model: Mapping[str, Any], threshold: object) -> Self:
        """The alpha model is a second formula."""
        alpha = (
            [] if model.get("alpha") is None else [parse_formula(model["alpha"], response=False)]
        )
        return cls((formula, *alpha), model, Threshold.of(threshold))

    @property
    def area_means(self) -> dict[str, list[str]]:
        """Each `area_mean` term's column, and then those of the places within a domain."""
        variables = (name for formula in self.formulas for name in formula.variables)
        return {name: list(parts) for name in variables if (parts := area_mean_parts(name))}

    @property
    def covariates(self) -> list[str]:
        """The variables that are columns as they stand."""
        made = (*self.area_means, *YHAT_POWERS)
        own, *alpha = self.formulas
        plain = [name for name in own.variables if name not in self.area_means]
        return plain + [name for x in alpha for name in x.variables if name not in made]

    def needs(self, domains: tuple[str, ...], typed: pd.DataFrame, counts: str | None) -> Needs:
        """As a run's, so that both share one store. `typed` has the `covariates`."""
        model, area_means = self.model, self.area_means
        made = [name for name in (*area_means, *YHAT_POWERS) if name not in self.covariates]
        typed = typed.assign(**dict.fromkeys(made, 0.0))
        # Learning the design warns of the same columns.
        with recording(private=True):
            uses = [use for formula in self.formulas for use in column_uses(formula, typed)[1]]
        places = list(reported_levels(model["aggregate_to"]))
        if subdomains := column_list(model.get("pop_subdomains")):
            places.append(tuple(subdomains))
        if model.get("benchmark") is not None:
            places.append(tuple(column_list(model.get("benchmark_level"))))
        places += [(*domains, *within) for _, *within in area_means.values()]
        averaged = {name: column for name, (column, *_) in area_means.items()}
        numeric = [averaged.get(use.name, use.name) for use in uses if not use.as_labels]
        described = CensusDescription(domains, persons=model.get("pop_weights"), households=counts)
        return described.needs(
            labels=[
                *(columns for columns in places if columns not in (domains, (DOMAIN,))),
                *((use.name,) for use in uses if use.as_labels),
            ],
            numbers=[*(x for x in numeric if x not in made), *column_list(model.get("exposure"))],
            positive=column_list(self.threshold.column),
            identifier=model.get("link"),
            na_rm=model.get("na_rm", False),
        )

    def opened(self, data: pd.DataFrame | CensusSource, needs: Needs) -> StudyCensus:
        """The census with its area means, since not every estimator can work those out."""
        households = households_of(data, needs, self.model.get("block_rows", BLOCK_ROWS))
        census = StudyCensus.of(households, needs)
        derived = {}
        for name, (column, *within) in self.area_means.items():
            field = field_of((DOMAIN, *within))
            cells = cell_totals(census.blocks, [field], sums=[column])
            derived[name] = (field, cells.means_by(field)[:, 0])
        return replace(census, blocks=replace(census.blocks, derived=derived))

    def with_area_means(self, survey: pd.DataFrame, census: StudyCensus) -> pd.DataFrame:
        """A survey with each `area_mean` as a column."""
        columns = {}
        for name, (_, *within) in self.area_means.items():
            field, means = census.blocks.derived[name]
            codes, places = encode(survey, [DOMAIN, *within])
            columns[name] = np.take(means, census.blocks.labels[field].require(places))[codes]
        return survey.assign(**columns)

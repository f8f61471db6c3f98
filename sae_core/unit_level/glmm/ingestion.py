"""The first stage of `ebp_glmm`: each outcome's survey rows, and one census for them all."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.census import Census, Needs, Part
from sae_core.data.census_description import households_of
from sae_core.data.columns import as_table, numbers, source_of
from sae_core.errors import DataError, counted, recording, warn
from sae_core.formulas.model_matrix import require_full_rank
from sae_core.indicators.catalogue import select
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import NO_LINE
from sae_core.parallel import spread
from sae_core.unit_level.glmm.outcomes import Outcome, offsets_of
from sae_core.unit_level.glmm.rows import FitRows
from sae_core.unit_level.glmm.spec import GlmmSpec
from sae_core.unit_level.ingestion import Ingested, ReadSurvey, match_census, read_survey
from sae_core.unit_level.options import CensusSpec


@dataclass(frozen=True, repr=False, kw_only=True)
class IngestedOutcome:
    """One outcome's data.

    Attributes:
        spec: What it would ask as a model of its own.
        survey: All the survey's rows, with this outcome as numbers.
        counted: The answer that is 1 there, if the outcome is yes or no.
    """

    outcome: Outcome
    spec: CensusSpec
    data: Ingested
    survey: pd.DataFrame
    counted: str | None

    @property
    def name(self) -> str:
        """The survey's column."""
        return self.outcome.name

    @property
    def suffix(self) -> str:
        """What ends the names of its columns."""
        return self.outcome.suffix

    def fit_rows(self) -> FitRows:
        """The fit's rows, in their clusters."""
        sample = self.data.sample
        return FitRows.of(
            x=sample.x,
            y=sample.y,
            areas=sample.areas,
            family=self.outcome.family,
            offset=self._offsets(),
            weights=sample.weights,
            clusters=self.psus(),
        )

    def psus(self) -> IntArray | None:
        """The PSU of each of the fit's rows, or -1 where it is missing."""
        surveyed = self.data.surveyed
        if not surveyed.design.psu:
            return None
        return np.where(surveyed.of_fit >= 0, surveyed.sampling.psu_of_row[surveyed.of_fit], -1)

    def _offsets(self) -> FloatArray | None:
        column = self.outcome.exposure
        return None if column is None else offsets_of(numbers(self.data.table, column))


@dataclass(frozen=True, repr=False)
class IngestedOutcomes:
    """In the order of the formulas. They share one census, and each has its own complete rows."""

    outcomes: tuple[IngestedOutcome, ...]


def ingest(spec: GlmmSpec) -> IngestedOutcomes:
    """Check every outcome's survey rows, and then read the census once for all of them."""
    survey = as_table(spec.smp_data, "smp_data")
    coded = [outcome.coded(survey) for outcome in spec.outcomes]
    specs = [
        _spec_of(spec, outcome, own.table)
        for outcome, own in zip(spec.outcomes, coded, strict=True)
    ]
    surveys = _read_surveys(specs)
    census = households_of(spec.pop_data, _all_of([x.needs for x in surveys]), spec.data.block_rows)
    for column in dict.fromkeys(x.exposure for x in spec.outcomes if x.exposure):
        _refuse_negative_exposures(census, column)
    found = []
    for outcome, own_coded, own_spec, read in zip(
        spec.outcomes, coded, specs, surveys, strict=True
    ):
        data = match_census(own_spec, read, census)
        if outcome.exposure:
            # A row without exposure says nothing of any coefficient.
            x = data.sample.x[numbers(data.table, outcome.exposure) > 0]
            source = f"{source_of(survey)}, where {outcome.exposure!r} is above 0"
            require_full_rank(x, data.sample.design.columns, source)
        found.append(
            IngestedOutcome(
                outcome=outcome,
                spec=own_spec,
                data=data,
                survey=own_coded.table,
                counted=own_coded.counted,
            )
        )
    return IngestedOutcomes(tuple(found))


def _spec_of(spec: GlmmSpec, outcome: Outcome, survey: pd.DataFrame) -> CensusSpec:
    return CensusSpec(
        pop_data=spec.pop_data,
        smp_data=survey,
        data=replace(spec.data, formula=outcome.formula, exposure=outcome.exposure),
        threshold=NO_LINE,
        measures=Measures(select(spec.indicators)),
        benchmark=spec.benchmarks.get(outcome.name),
    )


def _read_surveys(specs: list[CensusSpec]) -> list[ReadSurvey]:
    """A warning that does not hold for every outcome, as of missing values, names its own."""
    surveys, said = [], []
    for spec in specs:
        with recording(private=True) as messages:
            surveys.append(read_survey(spec))
        said.append(messages)
    for spec, messages in zip(specs, said, strict=True):
        for message in messages:
            is_common = all(message in others for others in said)
            warn(message if is_common else f"For {spec.data.formula.response!r}: {message}")
    return surveys


def _all_of(needs: list[Needs]) -> Needs:
    return replace(
        needs[0],
        labels=tuple(dict.fromkeys(columns for own in needs for columns in own.labels)),
        numbers=tuple(dict.fromkeys(column for own in needs for column in own.numbers)),
    )


def _negative_rows(part: Part, column: str) -> int:
    return int((part.load([column])[column] < 0).sum())


def _refuse_negative_exposures(census: Census, column: str) -> None:
    if negative := sum(spread(_negative_rows, census.parts, column, "exposures")):
        raise DataError(
            f"{census.source}: the exposure {column!r} is negative in {counted(negative, 'row')}. "
            "Correct those values."
        )

"""A validation of yes-or-no outcomes or counts: a study for each, and one table of them all."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from sae_core.data.columns import as_table, column_list
from sae_core.diagnostics.study import Study, study_of
from sae_core.diagnostics.study_spec import StudySpec
from sae_core.errors import OptionError, listing
from sae_core.indicators.catalogue import select
from sae_core.unit_level.glmm.outcomes import Outcome, outcomes_of
from sae_core.unit_level.glmm.results import BENCHMARKED, title_of
from sae_core.unit_level.glmm.spec import MEAN, TOTAL, benchmarks_of

# Nothing that is judged reads a line, but the default one, 60% of the median, could be 0 and be refused.
UNREAD_LINE = 1.0


@dataclass(frozen=True, kw_only=True)
class OutcomeStudy:
    """One outcome's study, whose tables hold it as numbers."""

    study: Study
    outcome: Outcome

    def column_of(self, indicator: str) -> str:
        """As a run names it, such as Mean@stunted_bench."""
        plain = indicator.removesuffix(BENCHMARKED)
        return plain + self.outcome.suffix + indicator.removeprefix(plain)


def outcome_studies(spec: StudySpec, fixed: str | Sequence[str]) -> list[OutcomeStudy]:
    """Check every outcome before any is simulated. Each keeps all the rows that it can use."""
    model = spec.model
    if spec.threshold is not None:
        raise OptionError(f"{spec.estimator.name} has no poverty line: take threshold out.")
    if others := [x.name for x in select(spec.indicators) if x.name not in (MEAN, TOTAL)]:
        raise OptionError(
            f"indicators: {spec.estimator.name} has {MEAN} and {TOTAL}, and not {listing(others)}. "
            f"The {MEAN} of a yes-or-no outcome is its share."
        )
    outcomes = outcomes_of(
        fixed=fixed,
        family=model.get("family", spec.estimator.parameters["family"].default),
        exposure=model.get("exposure"),
        counted=model.get("counted"),
    )
    studies = []
    for outcome in outcomes:
        own = replace(
            spec,
            formula=outcome.formula,
            model=_own_options(model, outcome, outcomes),
            threshold=UNREAD_LINE,
        )
        # Where surveys are drawn from the census, it is the census that has the outcome.
        if spec.design == "sample":
            study = study_of(replace(own, outcome=outcome))
        else:
            coded = outcome.coded(as_table(spec.smp_data, "smp_data"))
            study = replace(study_of(replace(own, smp_data=coded.table)), counted=coded.counted)
        studies.append(OutcomeStudy(study=study, outcome=outcome))
    return studies


def _own_options(
    model: Mapping[str, Any], outcome: Outcome, outcomes: tuple[Outcome, ...]
) -> dict[str, object]:
    """The model's arguments, as if this outcome were the only one, and numbers already."""
    options = dict(model)
    options |= {"family": outcome.family.name, "exposure": outcome.exposure, "counted": None}
    if model.get("benchmark") is None:
        return options
    level = column_list(model.get("benchmark_level"))
    kind = model.get("benchmark_type", "ratio")
    own = benchmarks_of(model["benchmark"], kind, level, outcomes).get(outcome.name)
    if own is None:
        return {name: x for name, x in options.items() if not name.startswith("benchmark")}
    return options | {"benchmark": [MEAN] if own.given is None else own.given}


def joined(studies: Sequence[OutcomeStudy], tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The studies' tables as one. Its `attrs` hold the indicators' `titles`, and which are `shares`."""
    parts, titles, shares = [], {}, []
    for study, table in zip(studies, tables, strict=True):
        parts.append(table.assign(indicator=table["indicator"].map(study.column_of)))
        for indicator in table["indicator"].unique():
            titles[study.column_of(indicator)] = title_of(
                indicator, study.outcome.name, study.study.counted
            )
            if indicator.startswith(MEAN) and not study.outcome.family.is_count:
                shares.append(study.column_of(indicator))
    whole = pd.concat(parts, ignore_index=True)
    whole.attrs = {"titles": titles, "shares": shares}
    return whole

"""What a validation is asked, for one outcome."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from sae_core.data.columns import Columns, column_list
from sae_core.data.survey_design import Fpc
from sae_core.diagnostics.populations import ErrorLawName
from sae_core.diagnostics.study_census import StudySource
from sae_core.formulas.terms import Formula
from sae_core.registry import Estimator
from sae_core.unit_level.glmm.outcomes import Outcome
from sae_core.unit_level.options import PovertyLine

StudyDesign = Literal["model", "sample", "leave_out", "survey"]
# In these the survey is its own census.
WITHOUT_CENSUS = ("leave_out", "survey")


@dataclass(frozen=True, kw_only=True)
class StudySpec:
    """The arguments of `validate`, under its names.

    Attributes:
        estimator: The entry of `kind`.
        weights: The design's, from the argument or else from `model`; likewise `strata` and `psu`.
        outcome: For `ebp_glmm`, if it is the census that has it.
    """

    formula: Formula
    pop_data: pd.DataFrame | StudySource | None
    pop_domains: Columns | None
    smp_data: pd.DataFrame | None
    smp_domains: Columns | None
    design: StudyDesign
    estimator: Estimator
    model: Mapping[str, Any]
    replicates: int
    threshold: PovertyLine
    indicators: Sequence[str]
    errors: ErrorLawName
    weights: str | None
    strata: Columns | None
    psu: Columns | None
    psus: int | None
    households: int | None
    fpc: Fpc
    lonely_psu: str
    var_type: str
    seed: int
    outcome: Outcome | None = None

    @property
    def exposures(self) -> list[str]:
        """The model's column of exposures, if it has one."""
        return column_list(self.model.get("exposure"))

    @property
    def domains(self) -> list[str]:
        """The columns of domains, in the table that serves as the census."""
        return column_list(self.smp_domains if self.design in WITHOUT_CENSUS else self.pop_domains)

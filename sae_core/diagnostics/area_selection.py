"""From candidate covariates to the formula of a Fay-Herriot model."""

import json
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.area_level.models.fay_herriot import FayHerriotModel
from sae_core.area_level.models.model import AreaData
from sae_core.area_level.models.variance_methods import REML
from sae_core.area_level.results import require_fh
from sae_core.arrays import FloatArray
from sae_core.diagnostics.candidates import Candidates, described
from sae_core.diagnostics.term_groups import term_groups
from sae_core.errors import OptionError
from sae_core.formulas.model_matrix import INTERCEPT
from sae_core.formulas.terms import Formula
from sae_core.options import positive_number
from sae_core.results import Result
from sae_core.summary import Summary


@dataclass(frozen=True, repr=False)
class AreaSelection:
    """A formula and the way to it.

    Attributes:
        formula: The candidates that are left.
        removed: A row for each column that went, with the step and the reason.
    """

    formula: str
    removed: pd.DataFrame

    def __repr__(self) -> str:
        summary = Summary("Model selection", {"Removed": described(self.removed)})
        return f"{summary}\n\nfixed = {json.dumps(self.formula, ensure_ascii=False)}"


def select_areas(
    full: Result,
    candidates: Formula,
    shares: Mapping[str, str],
    *,
    vif_limit: float,
    p_limit: float,
) -> AreaSelection:
    """Backward removal, then collinearity, in the basic model by REML on the fit's own scale.

    `full` is the fit of all the `candidates`. Where a category among them stands for its levels'
    shares, `shares` names the category of each such column.
    """
    fit = require_fh(full, "select_areas").fit
    design = fit.areas.design
    if not design.formula.intercept or not design.formula.terms:
        raise OptionError("The candidates need an intercept and at least one term.")
    x = pd.DataFrame(fit.areas.x, columns=list(design.columns)).drop(columns=INTERCEPT)
    ones = np.ones(fit.y.size)
    left = Candidates(term_groups(design, x, shares, whole_categories=True), x, weights=ones)

    def slopes(columns: pd.DataFrame) -> tuple[FloatArray, FloatArray]:
        # The full fit's response and variances serve throughout, even if they were smoothed.
        all_sampled = np.ones(fit.y.size, dtype=bool)
        data = AreaData.of(np.column_stack([ones, columns]), all_sampled, fit.data.psi)
        solution = FayHerriotModel(data=data, method=REML).fit(fit.y)
        covariance = data.rotation @ solution.covariance @ data.rotation.T
        return (data.rotation @ solution.beta)[1:], covariance[1:, 1:]

    left.remove_insignificant(slopes, positive_number("p_limit", p_limit))
    left.remove_collinear(positive_number("vif_limit", vif_limit))

    # The formula is for a config, so it keeps the candidates' own words; a category stays whole.
    kept = {group.variables for group in left.groups}
    for group in left.groups:
        for term in group.terms:
            variables = design.formula.with_terms([term]).variables
            kept.add(frozenset(shares.get(name, name) for name in variables))
    terms = [
        term
        for term in candidates.terms
        if frozenset(candidates.with_terms([term]).variables) in kept
    ]
    return AreaSelection(formula=str(candidates.with_terms(terms)), removed=left.log)

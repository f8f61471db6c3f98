"""From candidate covariates to the formula of a Fay-Herriot model."""

import json
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.area_level.fay_herriot import VARIANCE_METHODS, PlainModel
from sae_core.area_level.model import AreaData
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
    """A formula and the way to it."""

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
    """Backward removal, then collinearity, in the plain model by REML on the fit's own scale.

    `full` is the fit of all the `candidates`. Where a category among them stands for its levels'
    shares, `shares` names the category of each such column.
    """
    design = full.areas.design
    if not design.formula.intercept or not design.formula.terms:
        raise OptionError("The candidates need an intercept and at least one term.")
    y, psi = full.y, full.data.psi
    x = pd.DataFrame(full.areas.x, columns=list(design.columns)).drop(columns=INTERCEPT)
    left = Candidates(term_groups(design, x, shares, whole_categories=True), x, np.ones(y.size))

    def reml(columns: pd.DataFrame) -> tuple[FloatArray, FloatArray]:
        data = AreaData.of(
            np.column_stack([np.ones(y.size), columns]), np.ones(y.size, dtype=bool), psi
        )
        solution = PlainModel(data, VARIANCE_METHODS["reml"]).fit(y)
        covariance = data.rotation @ solution.covariance @ data.rotation.T
        return (data.rotation @ solution.beta)[1:], covariance[1:, 1:]

    left.remove_insignificant(reml, positive_number("p_limit", p_limit))
    left.remove_collinear(positive_number("vif_limit", vif_limit))
    # The formula is for a config, so it keeps the candidates' own words; a category stays whole.
    kept = {
        frozenset(shares.get(name, name) for name in design.formula.with_terms([term]).variables)
        for group in left.groups
        for term in group.terms
    } | {group.variables for group in left.groups}
    terms = [x for x in candidates.terms if frozenset(candidates.with_terms([x]).variables) in kept]
    return AreaSelection(str(candidates.with_terms(terms)), left.log)

"""From candidate covariates to a formula, with a log of what each step removed and why."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.columns import Columns, as_table, column_list, require_columns
from sae_core.diagnostics import screening
from sae_core.diagnostics.candidates import Candidates, described
from sae_core.diagnostics.term_groups import TermGroup, term_groups
from sae_core.errors import OptionError, SaeError, counted, listing, recording
from sae_core.formulas.model_matrix import INTERCEPT, Design, learn_design
from sae_core.formulas.terms import parse_formula, quoted
from sae_core.indicators.catalogue import select
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import NO_LINE
from sae_core.options import positive_number, whole_number
from sae_core.streams import generator
from sae_core.summary import Summary, normality_table
from sae_core.transformations import TRANSFORMATIONS
from sae_core.unit_level.ingestion import ingest
from sae_core.unit_level.nested_error.fitting import Fitter
from sae_core.unit_level.nested_error.henderson import Henderson
from sae_core.unit_level.options import (
    CensusSpec,
    DataOptions,
    FitOptions,
    Interval,
    LambdaMethod,
    TransformationName,
    Unmatched,
)
from sae_core.unit_level.sample import Sample


@dataclass(frozen=True, repr=False)
class Selection:
    """A formula and the way to it. Influential rows are listed, never dropped."""

    formula: str
    removed: pd.DataFrame
    comparability: pd.DataFrame
    influence: pd.DataFrame
    transformations: pd.DataFrame

    def __repr__(self) -> str:
        flagged = self.influence.index[self.influence["flagged"]] + 1
        sections = {
            "Survey against census": self.comparability[
                ["survey_mean", "census_mean", "in_standard_errors", "in_census_sds", "flagged"]
            ],
            "Removed": described(self.removed),
            "Influential rows, to inspect": f"{counted(len(flagged), 'row')}: {listing(flagged, quote=False, most=20)}"
            if len(flagged)
            else "None.",
            "Transformations, from the most normal residuals": self.transformations,
        }
        return f"{Summary('Model selection', sections)}\n\nfixed = {json.dumps(self.formula, ensure_ascii=False)}"


def _formula_of(design: Design, groups: Sequence[TermGroup]) -> str:
    """A dummy that is selected alone becomes a term of its own."""
    terms: list[str] = []
    for group in groups:
        terms += map(str, group.terms)
        if not group.terms:
            ((identity, choice),) = design.recipes[design.columns.index(group.columns[0])]
            name = design.categorical[identity]
            level = design.categories[name].texts[choice]
            mark = '"' if "'" in level else "'"
            terms.append(f"I({quoted(name)} == {mark}{level}{mark})")
    return f"{quoted(str(design.formula.response))} ~ {' + '.join(terms) or 1}"


def _ranked_transformations(sample: Sample, options: FitOptions) -> pd.DataFrame:
    """By the Jarque-Bera distance of the household residuals. ordernorm makes the incomes normal by
    construction, which gives it a head start, but not the residuals."""
    rows = {}
    for name in ("no", "log", "box.cox", "log.shift", "dual", "ordernorm"):
        try:
            with recording(private=True):
                found = Fitter(
                    sample,
                    replace(options, transformation=TRANSFORMATIONS[name], by_skewness=False),
                ).fit(sample.y, None)
        except SaeError:
            continue
        errors = (
            found.transformation.forward(sample.y)
            - sample.x @ found.model.beta
            - found.model.areas.mean[sample.areas]
        )
        skewness, kurtosis = normality_table({name: errors}).iloc[0, :2]
        parameter = (
            np.nan if found.transformation.parameter is None else found.transformation.parameter
        )
        rows[name] = parameter, skewness, kurtosis, skewness**2 + (kurtosis - 3) ** 2 / 4
    columns = ["lambda", "skewness", "kurtosis", "distance"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).sort_values("distance")


def _with_area_means(candidates: str, data: Any, domains: Columns, levels: Sequence[Any]) -> str:
    """A variable that is constant within its areas is its own mean, so it gets none."""
    table, added = as_table(data, "smp_data"), []
    variables = parse_formula(candidates, response=True).variables
    names = [x for x in variables if x in table and pd.api.types.is_numeric_dtype(table[x])]
    for level in map(column_list, levels):
        require_columns(table, keys := [*column_list(domains), *level])
        varying = table.groupby(keys, observed=True)[names].nunique().max() > 1
        added += [f"area_mean({', '.join(map(quoted, [x, *level]))})" for x in names if varying[x]]
    return " + ".join([candidates, *added])


def _folds(sample: Sample, seed: int) -> IntArray:
    """Each row's fold for the lasso, by its content and not its position."""
    folds = generator(seed, "folds").permutation(sample.y.size) % screening.FOLDS
    return folds[np.argsort(np.lexsort((*sample.x.T, sample.y)))]


def select_model(
    candidates: str,
    pop_data: pd.DataFrame,
    pop_domains: Columns,
    smp_data: pd.DataFrame,
    smp_domains: Columns,
    *,
    weights: str | None = None,
    cluster: Columns | None = None,
    transformation: TransformationName = "log",
    lambda_method: LambdaMethod = "reml",
    area_means: bool = False,
    subarea_means: Columns | None = None,
    vif_limit: float = 3,
    p_limit: float = 0.05,
    seed: int = 123,
    na_rm: bool = False,
    unmatched_domains: Unmatched = "error",
    pop_counts: str | None = None,
    pop_weights: str | None = None,
    interval: Interval = "default",
) -> Selection:
    """Choose covariates as the World Bank's guidelines do: comparability, the lasso, backward
    removal and collinearity. Then list influential rows, and rank the transformations.

    A variable stays or goes with its powers, and stays as long as an interaction of it does.

    The other arguments are those of `ebp`.

    Args:
        candidates: A formula with every term to consider.
        cluster: The survey's clusters, for the standard errors of its means.
        area_means: Add each numeric candidate's census mean in the domain.
        subarea_means: The column of sub-areas in which to add those means too.
        vif_limit: The largest variance inflation factor to keep.
        p_limit: The largest p-value to keep.
    """
    levels: list[Any] = [None] * area_means + [subarea_means] * (subarea_means is not None)
    options = DataOptions.of(
        fixed=_with_area_means(candidates, smp_data, smp_domains, levels),
        pop_domains=pop_domains,
        smp_domains=smp_domains,
        na_rm=na_rm,
        unmatched_domains=unmatched_domains,
        pop_weights=pop_weights,
        pop_counts=pop_counts,
        weights=weights,
        psu=None if cluster is None else [*column_list(smp_domains), *column_list(cluster)],
    )
    fit = FitOptions.of(
        transformation=transformation, interval=interval, lambda_method=lambda_method
    )
    seed = whole_number("seed", seed, least=0)
    data = ingest(
        CensusSpec(
            pop_data=pop_data,
            smp_data=smp_data,
            data=options,
            threshold=NO_LINE,
            measures=Measures(select(["Mean"]), NO_LINE.suffixes),
        )
    )
    sample, design = data.sample, data.sample.design
    if not design.formula.intercept or not design.formula.terms:
        raise OptionError("The candidates need an intercept and at least one term.")
    w = np.ones(sample.y.size) if sample.weights is None else sample.weights
    x = pd.DataFrame(sample.x, sample.rows, list(design.columns)).drop(columns=INTERCEPT)
    t = Fitter(sample, fit).transformation(sample.y, fit.interval)[0].forward(sample.y)
    compared = data.covariate_means()
    left = Candidates(term_groups(design, x), x, w)
    for name, distance in compared["in_census_sds"][compared["flagged"]].items():
        reason = f"the means of {name} differ by {distance:.2f} census standard deviations"
        for group in [group for group in left.groups if name in group.columns]:
            left.remove("comparability", group, reason)
    if left.groups:
        slopes = screening.lasso(left.x, t, w, _folds(sample, seed)).coefficients.iloc[1:]
        left.keep_only("lasso", slopes.index[slopes != 0], "its coefficient is shrunk to 0")

    def henderson(columns: pd.DataFrame) -> tuple[FloatArray, FloatArray]:
        with recording(private=True):
            model = Henderson(
                np.column_stack([np.ones(t.size), columns]), sample.areas, w, None
            ).fit(t)
        return model.beta[1:], model.covariance[1:, 1:]

    left.remove_insignificant(henderson, positive_number("p_limit", p_limit))
    left.remove_collinear(positive_number("vif_limit", vif_limit))
    formula = _formula_of(design, left.groups)
    chosen = learn_design(parse_formula(formula), data.table)
    ranked = _ranked_transformations(
        replace(sample, design=chosen, x=chosen.matrix(data.table)), fit
    )
    return Selection(
        formula, left.log, compared, screening.influence(x[left.columns], t, w), ranked
    )

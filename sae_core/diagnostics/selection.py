"""From candidate covariates to a formula, with a log of what each step removed and why."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sae_core.data.census import BLOCK_ROWS
from sae_core.data.columns import Columns, as_table, column_list, require_columns
from sae_core.data.comparability import compare_means
from sae_core.data.design import INTERCEPT, Design, learn_design
from sae_core.data.formulas import parse_formula, quoted
from sae_core.data.labels import encode
from sae_core.diagnostics import screening
from sae_core.errors import OptionError, SaeError, counted, listing, recording
from sae_core.options import positive_number
from sae_core.summary import Summary, normality_table
from sae_core.transformations import TRANSFORMATIONS
from sae_core.unit_level.census_job import CensusJob
from sae_core.unit_level.fitting import Fitter
from sae_core.unit_level.options import FitOptions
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
            "Removed": "\n".join(
                f"{x.step}: {x.column} ({x.reason})" for x in self.removed.itertuples()
            )
            or "Nothing.",
            "Influential rows, to inspect": f"{counted(len(flagged), 'row')}: {listing(flagged, quote=False, most=20)}"
            if len(flagged)
            else "None.",
            "Transformations, from the most normal residuals": self.transformations,
        }
        return f"{Summary('Model selection', sections)}\n\nfixed = {json.dumps(self.formula, ensure_ascii=False)}"


def _terms(design: Design) -> dict[str, str]:
    """Each column as a term of its own, since dummies are selected one by one."""
    factors = {x.identity: x for x in design.formula.factors}
    terms = {}
    for column, recipe in zip(design.columns, design.recipes, strict=True):
        parts = []
        for identity, choice in recipe:
            if (name := design.categorical.get(identity)) is not None:
                level = design.categories[name].texts[choice]
                mark = '"' if "'" in level else "'"
                parts.append(f"I({quoted(name)} == {mark}{level}{mark})")
            elif choice:
                raise OptionError(
                    f"{factors[identity].text!r} has several columns. List powers as I(x^2)."
                )
            else:
                parts.append(factors[identity].text)
        terms[column] = ":".join(parts)
    return terms


def _ranked_transformations(sample: Sample, options: FitOptions) -> pd.DataFrame:
    """By the Jarque-Bera distance of the household residuals. ordernorm would win by construction."""
    rows = {}
    for name in ("no", "log", "box.cox", "log.shift", "dual"):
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


def select_model(
    candidates: str,
    pop_data: pd.DataFrame,
    pop_domains: Columns,
    smp_data: pd.DataFrame,
    smp_domains: Columns,
    *,
    weights: str | None = None,
    cluster: Columns | None = None,
    transformation: str = "log",
    lambda_method: str = "reml",
    area_means: bool = False,
    subarea_means: Columns | None = None,
    vif_limit: float = 3,
    p_limit: float = 0.05,
    seed: int = 123,
    na_rm: bool = False,
    unmatched_domains: str = "error",
) -> Selection:
    """Choose covariates as the World Bank's guidelines do: comparability, the lasso, backward
    removal and collinearity. Then list influential rows, and rank the transformations.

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
    plain: Mapping[str, Any] = {
        "threshold": 1,
        "indicators": ["Mean"],
        "interval": None,
        "pop_weights": None,
        "pop_counts": None,
        "design_weights": None,
        "strata": None,
        "psu": None,
        "block_rows": BLOCK_ROWS,
    }
    job = CensusJob(
        {**locals(), **plain, "fixed": _with_area_means(candidates, smp_data, smp_domains, levels)}
    )
    job.ingest()
    sample = job.sample
    design = job.sample.design
    removed = list[tuple[str, str, str]]()
    if not design.formula.intercept or not design.formula.terms:
        raise OptionError("The candidates need an intercept and at least one term.")
    terms = _terms(design)
    w = np.ones(sample.y.size) if sample.weights is None else sample.weights
    x = pd.DataFrame(sample.x, sample.rows, list(design.columns)).drop(columns=INTERCEPT)
    t = Fitter(sample, job.options.fit).transformation(sample.y, None)[0].forward(sample.y)
    clusters = (
        None
        if cluster is None
        else encode(job.table, [*column_list(smp_domains), *column_list(cluster)])[0]
    )
    compared = compare_means(design, sample.x, w, job.census, None, clusters)

    def remove(step: str, values: pd.Series, reason: str) -> pd.DataFrame:
        removed.extend((step, name, reason.format(value)) for name, value in values.items())
        return x.drop(columns=values.index)

    x = remove(
        "comparability",
        compared["in_census_sds"][compared["flagged"]],
        "the means differ by {:.2f} census standard deviations",
    )
    if x.shape[1]:
        slopes = screening.lasso(x, t, w, seed=seed).coefficients.iloc[1:]
        x = remove("lasso", slopes[slopes == 0], "its coefficient is shrunk to 0")
    x = remove(
        "backward",
        screening.backward_removal(x, t, sample.areas, w, positive_number("p_limit", p_limit)),
        "p = {:.3f}",
    )
    x = remove(
        "collinearity",
        screening.vif_removal(x, w, positive_number("vif_limit", vif_limit)),
        "VIF = {:.1f}",
    )
    formula = (
        f"{quoted(str(design.formula.response))} ~ {' + '.join(terms[name] for name in x) or 1}"
    )
    chosen = learn_design(parse_formula(formula), job.table)
    ranked = _ranked_transformations(
        replace(sample, design=chosen, x=chosen.matrix(job.table)), job.options.fit
    )
    log = pd.DataFrame(removed, columns=["step", "column", "reason"])
    return Selection(formula, log, compared, screening.influence(x, t, w), ranked)

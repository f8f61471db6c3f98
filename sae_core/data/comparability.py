"""Whether covariates look alike in survey and census."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from sae_core.arrays import FloatArray, IntArray, row_slices
from sae_core.data.census import DOMAIN, Census, CensusDesign, Needs, Part, Rows, as_census
from sae_core.data.columns import column_list
from sae_core.errors import DataError
from sae_core.formulas.model_matrix import INTERCEPT, Design
from sae_core.parallel import spread

# A large survey makes any difference significant, so it must also be of a size that matters.
LARGE_IN_ERRORS = 1.96
LARGE_IN_DEVIATIONS = 0.1


def census_for(
    design: Design,
    pop_data: object,
    weights: str | None,
    domain: tuple[str, ...] = (),
    na_rm: bool = True,
) -> Census:
    """The census's side of a design."""
    needs = Needs(
        domain=domain,
        labels=tuple((name,) for name in design.categories),
        numbers=design.numeric,
        positive=(weights,) if weights else (),
        na_rm=na_rm,
    )
    return as_census(pop_data, needs)


@dataclass(frozen=True)
class _Request:
    design: CensusDesign
    weights: str | None
    centre: FloatArray


def _moments(part: Part, request: _Request) -> FloatArray:
    """Three rows: a block's weight, and each column's weighted sum and sum of squares.

    They are taken about the survey's means, so that the variance loses no digits to a large mean.
    """
    rows = part.load({DOMAIN, *request.design.fields, *column_list(request.weights)})
    slices = (
        {name: values[own] for name, values in rows.items()}
        for own in row_slices(rows[DOMAIN].size)
    )
    try:
        return np.sum([_moments_of(own, request) for own in slices], axis=0)
    except DataError:
        # The refusal is to count the block's faulty rows, and not a slice's.
        return _moments_of(rows, request)


def _moments_of(rows: Rows, request: _Request) -> FloatArray:
    x = request.design.matrix(rows)
    x -= request.centre
    if request.weights is None:
        weighted, total = x, float(len(x))
    else:
        weighted, total = x * rows[request.weights][:, None], rows[request.weights].sum()
    return np.array(
        [
            np.full(request.centre.size, total),
            np.einsum("ij->j", weighted),
            np.einsum("ij,ij->j", weighted, x),
        ]
    )


def compare_means(
    design: Design,
    x: FloatArray,
    weights: FloatArray,
    census: Census,
    pop_weights: str | None,
    clusters: IntArray | None = None,
) -> pd.DataFrame:
    """For each model column: both means, and their difference in the survey's standard errors and
    in the census's standard deviations. A column is flagged when both are large."""
    means = weights @ x / weights.sum()
    request = _Request(design=CensusDesign.of(design, census), weights=pop_weights, centre=means)
    by_block = list(spread(_moments, census.parts, request, "means"))
    population, sums, squares = np.sum(by_block, axis=0)
    difference = sums / population
    census_sd = np.sqrt(np.maximum(squares / population - difference**2, 0))

    shares = weights / weights.sum()
    if clusters is not None:
        clusters = np.unique(clusters, return_inverse=True)[1]
    survey_sd, errors = np.empty(means.size), np.empty(means.size)
    # A column at a time, since a survey may have millions of rows.
    for k, mean in enumerate(means):
        deviations = x[:, k] - mean
        scores = shares * deviations
        survey_sd[k] = np.sqrt((scores * deviations).sum())
        if clusters is not None:
            scores = np.bincount(clusters, scores)
        errors[k] = np.sqrt((scores**2).sum() * scores.size / max(scores.size - 1, 1))

    # The divisions are left to pandas, which does not warn of a constant column's 0 / 0.
    table = pd.DataFrame(
        {
            "survey_mean": means,
            "census_mean": means + difference,
            "difference": difference,
            "survey_mean_se": errors,
        },
        index=list(design.columns),
    )
    table["in_standard_errors"] = table["difference"] / table["survey_mean_se"]
    table["p_value"] = 2 * ndtr(-table["in_standard_errors"].abs())
    table["in_census_sds"] = table["difference"] / census_sd
    table["sd_ratio"] = pd.Series(survey_sd, table.index) / census_sd
    is_significant = table["in_standard_errors"].abs() > LARGE_IN_ERRORS
    is_sizeable = table["in_census_sds"].abs() > LARGE_IN_DEVIATIONS
    table["flagged"] = is_significant & is_sizeable
    return table.drop(index=INTERCEPT, errors="ignore")

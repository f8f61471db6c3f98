"""Whether covariates look alike in survey and census."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.census import Census, CensusDesign, Needs, Part, as_census
from sae_core.formulas.model_matrix import INTERCEPT, Design
from sae_core.parallel import spread

LARGE_IN_ERRORS, LARGE_IN_DEVIATIONS = 1.96, 0.1


def census_for(
    design: Design,
    pop_data: object,
    weights: str | None,
    domain: tuple[str, ...] = (),
    na_rm: bool = True,
) -> Census:
    """The census's side of a design."""
    categories = tuple((name,) for name in design.categories)
    return as_census(
        pop_data,
        Needs(domain, categories, design.numeric, (weights,) if weights else (), na_rm=na_rm),
    )


def _moments(part: Part, shared: tuple[CensusDesign, str | None, FloatArray]) -> FloatArray:
    (design, weights, centre), rows = shared, part.load()
    x = design.matrix(rows)
    x -= centre
    w = rows[weights] if weights else np.ones(len(x))
    return np.array(
        [
            np.full(centre.size, w.sum()),
            np.einsum("i,ij->j", w, x),
            np.einsum("i,ij,ij->j", w, x, x),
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
    shared = CensusDesign.of(design, census)
    mass, first, second = np.sum(
        list(spread(_moments, census.parts, (shared, pop_weights, means), "means")), axis=0
    )
    scores = weights[:, None] * (x - means) / weights.sum()
    own = np.sqrt((scores * (x - means)).sum(axis=0))
    if clusters is not None:
        clusters = np.unique(clusters, return_inverse=True)[1]
        scores = np.array([np.bincount(clusters, column) for column in scores.T]).T
    table = pd.DataFrame(
        {"survey_mean": means, "census_mean": means + first / mass}, list(design.columns)
    )
    table["difference"] = first / mass
    table["survey_mean_se"] = np.sqrt(
        (scores**2).sum(axis=0) * len(scores) / max(len(scores) - 1, 1)
    )
    table["in_standard_errors"] = table["difference"] / table["survey_mean_se"]
    table["p_value"] = 2 * ndtr(-table["in_standard_errors"].abs())
    theirs = pd.Series(np.sqrt(np.maximum(second / mass - (first / mass) ** 2, 0)), table.index)
    table["in_census_sds"] = table["difference"] / theirs
    table["sd_ratio"] = own / theirs
    large = (
        table["in_standard_errors"].abs() > LARGE_IN_ERRORS,
        table["in_census_sds"].abs() > LARGE_IN_DEVIATIONS,
    )
    return table.assign(flagged=large[0] & large[1]).drop(index=INTERCEPT, errors="ignore")

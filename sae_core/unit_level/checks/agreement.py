"""A unit-level model's figures against the survey's own, for the country and each coarser level.

A bootstrap draws from the model, so it cannot see that the model is wrong. The survey can: over many
areas its direct estimates are precise, and assume nothing (Brown, Chambers, Heady and Heasman 2001).

A survey need not reach every area, nor each in proportion to its size. So the main test sets each
surveyed row against the estimate of its own area, and averages the differences under the design.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr

from sae_core.arrays import BoolArray, FloatArray, IntArray
from sae_core.data.census import EVERYONE
from sae_core.data.labels import Labels, combine
from sae_core.data.survey_design import SIZE_TOLERANCE
from sae_core.design_based.linearisation import taylor
from sae_core.design_based.survey import Survey
from sae_core.indicators.catalogue import income, indicator_of, is_poor
from sae_core.indicators.facts import is_binary
from sae_core.indicators.measures import Column, Measures

# The chance that a right model draws a warning is under this: half for the country, half for the rest.
FALSE_ALARMS = 0.05
FEWEST_ROWS = 30
# Under this level a rate's variance is taken from the model: that of a count of the poor, who each
# fall short of the line by about this share.
RARE = 0.02
TYPICAL_SHORTFALL = 0.3
# A direct Gini or quantile, and its variance, need a large sample that is spread as the census is.
FEWEST_ROWS_FOR_RANKED = 500
MOST_MISMATCH_FOR_RANKED = 0.1
COLUMNS = [
    "level",
    "area",
    "indicator",
    "model",
    "survey",
    "survey_se",
    "model_where_surveyed",
    "gap_se",
    "weight",
    "population",
    "p_value",
    "flagged",
]


@dataclass(frozen=True)
class Figures:
    """A model's estimates for one way of cutting the country: a row per group.

    Attributes:
        labels: The groups'.
        values: A column for each of the measures'.
        population: Each group's, in the census.
        of_row: Each survey row's group, or -1.
        within_domains: No group spans domains, and the estimates have used each domain's own sample.
    """

    labels: Labels
    values: FloatArray
    population: FloatArray
    of_row: IntArray
    within_domains: bool = False

    def merged(self, labels: Labels, parents: IntArray, of_row: IntArray) -> "Figures":
        """For larger groups. Only means and rates add up so."""
        population = np.bincount(parents, self.population).astype(float)
        sums = [np.bincount(parents, self.population * column) for column in self.values.T]
        return Figures(
            labels=labels,
            values=np.transpose(sums) / population[:, None],
            population=population,
            of_row=of_row,
        )


@dataclass(frozen=True)
class Coarser:
    """A level to compare. `parents` gives its group for each of the finest figures', if they nest."""

    figures: Figures
    parents: IntArray | None


def compare_with_survey(
    survey: Survey,
    measures: Measures,
    finest: Figures,
    levels: Sequence[Coarser],
    *,
    is_weighted: bool,
    inflation: float = 1,
) -> pd.DataFrame:
    """A row per group and indicator. `survey`'s domains are the model's; the country is among `levels`.

    `inflation` multiplies the variance of each gap.
    """
    parts = []
    for level in levels:
        parts += _compare_level(
            survey, measures, finest, level, is_weighted=is_weighted, inflation=inflation
        )
    if not parts:
        return pd.DataFrame(columns=COLUMNS).astype({"flagged": bool})
    # A row without a p-value is no test, and must not count among them.
    table = pd.concat(parts, ignore_index=True).dropna(subset="p_value")
    return flagged(table)[COLUMNS].reset_index(drop=True)


def flagged(table: pd.DataFrame) -> pd.DataFrame:
    """Bonferroni's rule, for the national tests and for the others apart."""
    tests = table.groupby(table["level"] == EVERYONE)["p_value"].transform("size")
    return table.assign(flagged=table["p_value"] * tests < FALSE_ALARMS / 2)


def _compare_level(
    whole: Survey,
    measures: Measures,
    finest: Figures,
    level: Coarser,
    *,
    is_weighted: bool,
    inflation: float,
) -> list[pd.DataFrame]:
    """A table for each indicator that can be compared, with a row per group."""
    own = level.figures
    # Each survey row is set against the finest estimate that lies within its group.
    if level.parents is None:
        base = own
        parents = np.arange(len(own.labels))
    else:
        base = finest
        parents = level.parents
    is_placed = (own.of_row >= 0) & (base.of_row >= 0)
    # The other rows stay, without weight, since their PSUs count in the variances.
    survey = replace(
        whole,
        weights=np.where(is_placed, whole.weights, 0.0),
        domains=np.maximum(own.of_row, 0),
        labels=own.labels,
        row_weights=None,
    )
    if survey.sizes.max() < FEWEST_ROWS:
        return []
    # The shares of its group that the survey and the census give each of the finest areas.
    surveyed = np.bincount(np.maximum(base.of_row, 0), survey.weights, parents.size).astype(float)
    mismatch = surveyed / survey.weight_sums[parents] - base.population / own.population[parents]

    tables = {}
    for k, column in enumerate(measures.columns):
        if not column.additive or column.total:
            continue
        table = _compare_mean(
            survey,
            column,
            expected=base.values[base.of_row, k] * is_placed,
            model_domains=None if base.within_domains else whole.domains,
            inflation=inflation,
        )
        table["model"] = own.values[:, k]
        if is_weighted and own.labels.column == EVERYONE and _claims_all(surveyed, base):
            table = _with_unsurveyed(table, base.values[:, k], mismatch)
        tables[column.name] = table
    if level.parents is not None and measures.any_ranked:
        # The share of a group's weight that would have to move for the survey to match the census.
        misplaced = np.bincount(parents, np.abs(mismatch)) / 2
        tables |= _compare_ranked(survey, measures, own, misplaced < MOST_MISMATCH_FOR_RANKED)
    return [
        table.assign(
            level=own.labels.column,
            area=own.labels.texts,
            indicator=name,
            weight=survey.weight_sums,
            population=own.population,
        )[survey.sizes >= FEWEST_ROWS]
        for name, table in tables.items()
    ]


def _p_values(
    gaps: FloatArray, variances: FloatArray, freedom: FloatArray | IntArray
) -> FloatArray:
    """Of two-sided t tests; missing without a variance or a degree of freedom."""
    errors = np.sqrt(np.where((variances > 0) & (freedom >= 1), variances, np.nan))
    return np.asarray(2 * stdtr(np.maximum(freedom, 1), -np.abs(gaps) / errors))


@dataclass(frozen=True)
class _ClusteredVariance:
    variances: FloatArray
    freedom: IntArray


def _variance_between(survey: Survey, scores: FloatArray, clusters: IntArray) -> _ClusteredVariance:
    """Of each group's sum of scores, if these clusters had been drawn with replacement."""
    groups = survey.domains[survey.rows]
    cell_of_row, example_row = combine([groups, clusters[survey.rows]])
    group_of_cell = groups[example_row]
    counts = np.bincount(group_of_cell, minlength=len(survey.labels))
    cell_sums = np.bincount(cell_of_row, scores[survey.rows])
    squares = np.bincount(group_of_cell, cell_sums**2, len(survey.labels))
    return _ClusteredVariance(
        variances=squares * counts / np.maximum(counts - 1, 1), freedom=counts - 1
    )


def _least_variances(
    survey: Survey, column: Column, terms: FloatArray, expected: FloatArray
) -> FloatArray | None:
    """Each group's variance for independent rows, with the spread of the whole survey.

    None if the model expects 0 everywhere.
    """
    assert column.indicator is not None
    is_amount = column.indicator.term is income and not is_binary(terms)
    # An amount's variance grows with the square of its mean, and a rate's with the rate.
    relative_variances = expected**2 if is_amount else np.abs(expected)
    total = survey.weights @ relative_variances
    if not total > 0:
        return None
    dispersion = float(survey.weights @ (terms - expected) ** 2 / total)
    if not is_amount and total < RARE * survey.weights.sum():
        # The whole survey may have no poor household, and so show no spread at all.
        is_count = column.indicator.term in (income, is_poor)
        dispersion = max(dispersion, 1 if is_count else TYPICAL_SHORTFALL)
    return dispersion * survey.sums(survey.weights**2 * relative_variances) / survey.weight_sums**2


def _compare_mean(
    survey: Survey,
    column: Column,
    *,
    expected: FloatArray,
    model_domains: IntArray | None,
    inflation: float,
) -> pd.DataFrame:
    """`expected` is the model's figure for each row. Where that is not of the row's own domain, the
    domains' effects are noise too, and `model_domains` gives each row's."""
    terms = column.terms(survey.y, survey.lines)
    direct, direct_scores = survey.mean_scores(terms)
    gaps, scores = survey.mean_scores(terms - expected)
    variances = survey.design.variance(survey.totals(scores))
    freedom = survey.freedom
    # A sample that misses the rich, or the poor, is both far off and seemingly precise.
    least = _least_variances(survey, column, terms, expected)
    if least is not None:
        variances = np.fmax(variances, least)
    if model_domains is not None:
        between = _variance_between(survey, scores, model_domains)
        variances = np.fmax(variances, between.variances)
        freedom = np.minimum(freedom, between.freedom)
    variances = variances * inflation
    return pd.DataFrame(
        {
            "survey": direct,
            "survey_se": np.sqrt(survey.design.variance(survey.totals(direct_scores))),
            "model_where_surveyed": direct - gaps,
            "gap_se": np.sqrt(variances),
            "p_value": _p_values(gaps, variances, freedom),
        }
    )


def _claims_all(surveyed: FloatArray, base: Figures) -> bool:
    """False where some areas have no sample, and the weights add up to the others alone."""
    reached = base.population[surveyed > 0].sum()
    return bool((surveyed > 0).all() or abs(surveyed.sum() / reached - 1) > SIZE_TOLERANCE / 2)


def _with_unsurveyed(table: pd.DataFrame, values: FloatArray, mismatch: FloatArray) -> pd.DataFrame:
    """Also test the national figure itself, which a wrong prediction of unsampled areas would move.

    Which areas were drawn is then noise too. Their true values spread more than their estimates do.
    """
    of_drawn_areas = 2 * values.var() * (mismatch @ mismatch)
    variance = table["gap_se"].to_numpy() ** 2 + of_drawn_areas
    gap = (table["model"] - table["survey"]).to_numpy()
    overall = _p_values(gap, variance, np.array([values.size - 1]))
    return table.assign(p_value=np.fmin(table["p_value"], overall))


def _compare_ranked(
    survey: Survey, measures: Measures, own: Figures, is_spread_alike: BoolArray
) -> dict[str, pd.DataFrame]:
    """Gini and quantiles are no means over rows, so each group's own figures are compared."""
    usable = is_spread_alike & (survey.sizes >= FEWEST_ROWS_FOR_RANKED)
    ranked = [
        k for k, column in enumerate(measures.columns) if column.indicator and not column.additive
    ]
    if not usable.any() or np.isnan(own.values[:, ranked]).all():
        return {}
    built_in = Measures(measures.indicators, measures.line_suffixes)
    direct = survey.sorted.measure(survey.weights, survey.lines, built_in)
    linearised = taylor(survey, built_in, direct)
    variances = linearised.values
    tables = {}
    for k in ranked:
        model = own.values[:, k]
        errors = np.sqrt(variances[:, k])
        p_values = _p_values(model - direct[:, k], variances[:, k], linearised.df.to_numpy())
        tables[measures.names[k]] = pd.DataFrame(
            {
                "model": model,
                "survey": direct[:, k],
                "survey_se": errors,
                "model_where_surveyed": model,
                "gap_se": errors,
                "p_value": np.where(usable, p_values, np.nan),
            }
        )
    return tables


def pooled_regions(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The country's means and rates, from the whole-census rows of its regions' own comparisons."""
    pooled = []
    for name, regions in pd.concat(tables).groupby("indicator", sort=False):
        indicator = indicator_of(str(name))
        if len(regions) < len(tables) or indicator is None or indicator.term is None:
            continue
        # The regions are sampled independently, as strata are, so their variances add up.
        shares = regions["weight"] / regions["weight"].sum()
        survey = shares @ regions["survey"]
        model_where_surveyed = shares @ regions["model_where_surveyed"]
        gap_se = float(np.linalg.norm(shares * regions["gap_se"]))
        pooled.append(
            {
                "level": EVERYONE,
                "area": EVERYONE,
                "indicator": name,
                "model": np.average(regions["model"], weights=regions["population"]),
                "survey": survey,
                "survey_se": float(np.linalg.norm(shares * regions["survey_se"])),
                "model_where_surveyed": model_where_surveyed,
                "gap_se": gap_se,
                "p_value": 2 * ndtr(-abs(survey - model_where_surveyed) / gap_se),
            }
        )
    return flagged(pd.DataFrame(pooled, columns=COLUMNS).astype({"p_value": float}))

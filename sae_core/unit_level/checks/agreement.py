"""A unit-level model's figures against the survey's own, for the country and each coarser level.

A bootstrap draws from the model, so it cannot see that the model is wrong. The survey can: over many
areas its direct estimates are precise, and assume nothing (Brown, Chambers, Heady and Heasman 2001).

A survey need not reach every area, nor each in proportion to its size. So the main test sets each
surveyed row against the estimate of its own area, and averages the differences under the design.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr

from sae_core.arrays import BoolArray, FloatArray, IntArray
from sae_core.data.census import EVERYONE
from sae_core.data.labels import Labels, combine
from sae_core.data.survey_design import SIZE_TOLERANCE
from sae_core.design_based.linearisation import taylor
from sae_core.design_based.survey import Survey
from sae_core.errors import listing
from sae_core.indicators.catalogue import facts_by_name, income, indicator_of, is_poor
from sae_core.indicators.facts import is_binary
from sae_core.indicators.measures import Column, Measures

# The chance that a right model draws a warning is under this: half for the country, half for the rest.
FALSE_ALARMS = 0.05
FEWEST_ROWS = 30
# Under this level a rate's variance is taken from the model: that of a count of the poor, who each
# fall short of the line by about this share.
RARE, TYPICAL_SHORTFALL = 0.02, 0.3
# A direct Gini or quantile, and its variance, need a large sample that is spread as the census is.
FEWEST_ROWS_FOR_RANKED, MOST_MISMATCH_FOR_RANKED = 500, 0.1
COLUMNS = ["level", "area", "indicator", "model", "survey", "survey_se", "model_where_surveyed"]
COLUMNS += ["gap_se", "weight", "population", "p_value", "flagged"]


@dataclass(frozen=True)
class Figures:
    """A model's estimates for one way of cutting the country: a row per group.

    `of_row` gives each survey row's group, or -1. `within_domains` says that no group spans domains,
    and that the estimates have used each domain's own sample.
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
        return Figures(labels, np.transpose(sums) / population[:, None], population, of_row)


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
        parts += _compare_level(survey, measures, finest, level, is_weighted, inflation)
    if not parts:
        return pd.DataFrame(columns=COLUMNS).astype({"flagged": bool})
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
    is_weighted: bool,
    inflation: float,
) -> list[pd.DataFrame]:
    own = level.figures
    base = own if level.parents is None else finest
    inside = (own.of_row >= 0) & (base.of_row >= 0)
    survey = Survey(
        table=whole.table,
        y=whole.y,
        weights=whole.weights * inside,
        domains=np.maximum(own.of_row, 0),
        labels=own.labels,
        design=whole.design,
        threshold=whole.threshold,
        lines=whole.lines,
    )
    if survey.sizes.max() < FEWEST_ROWS:
        return []
    # The shares of its group that the survey and the census give each of the finest areas.
    parents = np.arange(len(own.labels)) if level.parents is None else level.parents
    surveyed = np.bincount(np.maximum(base.of_row, 0), survey.weights, parents.size).astype(float)
    mismatch = surveyed / survey.weight_sums[parents] - base.population / own.population[parents]
    tables = {}
    for k, column in enumerate(measures.columns):
        if column.additive and not column.total:
            areas = None if base.within_domains else whole.domains
            table = _compare_mean(
                survey, column, base.values[base.of_row, k] * inside, areas, inflation
            )
            table["model"] = own.values[:, k]
            if is_weighted and own.labels.column == EVERYONE and _claims_all(surveyed, base):
                table = _with_unsurveyed(table, base.values[:, k], mismatch)
            tables[column.name] = table
    alike = np.bincount(parents, np.abs(mismatch)) / 2 < MOST_MISMATCH_FOR_RANKED
    if level.parents is not None and measures.any_ranked:
        tables |= _compare_ranked(survey, measures, own, alike)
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
    errors = np.sqrt(np.where((variances > 0) & (freedom >= 1), variances, np.nan))
    return np.asarray(2 * stdtr(np.maximum(freedom, 1), -np.abs(gaps) / errors))


def _compare_mean(
    survey: Survey, column: Column, expected: FloatArray, areas: IntArray | None, inflation: float
) -> pd.DataFrame:
    """`expected` is the model's figure for each row. Where that is not of the row's own domain, the
    domains' effects are noise too, and `areas` gives each row's."""
    terms = column.terms(survey.y, survey.lines)
    direct, direct_scores = survey.mean_scores(terms)
    gaps, scores = survey.mean_scores(terms - expected)
    variances = survey.design.variance(survey.totals(scores))
    freedom = survey.design.freedom(survey.totals(survey.weights))
    # A sample that misses the rich, or the poor, is both far off and seemingly precise. So no
    # variance is let fall below that of independent rows, with the spread of the whole survey.
    assert column.indicator is not None
    is_amount = column.indicator.term is income and not is_binary(terms)
    size = expected**2 if is_amount else np.abs(expected)
    if (total := survey.weights @ size) > 0:
        spread = float(survey.weights @ (terms - expected) ** 2 / total)
        if not is_amount and total < RARE * survey.weights.sum():
            # The whole survey may have no poor household, and so show no spread at all.
            spread = max(
                spread, 1 if column.indicator.term in (income, is_poor) else TYPICAL_SHORTFALL
            )
        variances = np.fmax(
            variances, spread * survey.sums(survey.weights**2 * size) / survey.weight_sums**2
        )
    if areas is not None:
        cell, example = combine([survey.domains[survey.rows], areas[survey.rows]])
        group, count = survey.domains[survey.rows][example], len(survey.labels)
        m = np.bincount(group, minlength=count)
        squares = np.bincount(group, np.bincount(cell, scores[survey.rows]) ** 2, count)
        variances = np.fmax(variances, squares * m / np.maximum(m - 1, 1))
        freedom = np.minimum(freedom, m - 1)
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
    variance = table["gap_se"].to_numpy() ** 2 + 2 * values.var() * (mismatch @ mismatch)
    gap = (table["model"] - table["survey"]).to_numpy()
    overall = _p_values(gap, variance, np.array([values.size - 1]))
    return table.assign(p_value=np.fmin(table["p_value"], overall))


def _compare_ranked(
    survey: Survey, measures: Measures, own: Figures, alike: BoolArray
) -> dict[str, pd.DataFrame]:
    usable = alike & (survey.sizes >= FEWEST_ROWS_FOR_RANKED)
    ranked = [k for k, x in enumerate(measures.columns) if x.indicator and not x.additive]
    if not usable.any() or np.isnan(own.values[:, ranked]).all():
        return {}
    built_in = Measures(measures.indicators, measures.line_suffixes)
    direct = survey.sorted.measure(survey.weights, survey.lines, built_in)
    variances, details = taylor(survey, built_in, direct)
    return {
        measures.names[k]: pd.DataFrame(
            {
                "model": own.values[:, k],
                "survey": direct[:, k],
                "survey_se": np.sqrt(variances[:, k]),
                "model_where_surveyed": own.values[:, k],
                "gap_se": np.sqrt(variances[:, k]),
                "p_value": _p_values(
                    own.values[:, k] - direct[:, k],
                    variances[:, k] * usable,
                    details["df"].to_numpy(),
                ),
            }
        )
        for k in ranked
    }


def _shown(name: str, value: float) -> str:
    if facts_by_name(name).unit == "share":
        return f"{value:.1%}"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def disagreements(table: pd.DataFrame, cause: Callable[[], str]) -> tuple[str, ...]:
    """A warning if any row is flagged. Only national figures are quoted: others may be withheld."""
    wrong = table[table["flagged"]]
    if wrong.empty:
        return ()
    sentences = []
    for row in wrong[wrong["level"] == EVERYONE].itertuples():
        name = row.indicator
        model = _shown(name, row.model)
        if abs(row.model_where_surveyed - row.model) > row.survey_se:
            model += f" ({_shown(name, row.model_where_surveyed)} where the survey went)"
        sentences.append(
            f"Over the whole census its {name} is {model}, and the survey's "
            f"{_shown(name, row.survey)}, with a standard error of {_shown(name, row.survey_se)}."
        )
    for level, rows in wrong[wrong["level"] != EVERYONE].groupby("level", sort=False):
        sentences.append(
            f"By {level!r}, its {listing(rows['indicator'].unique(), quote=False)} is off in "
            f"{listing(rows['area'].unique())}."
        )
    opening = (
        "The model disagrees with the survey beyond sampling error, and its MSE does not show that."
    )
    return (" ".join([opening, *sentences, cause()]),)


def pooled_regions(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The country's means and rates, from the whole-census rows of its regions' own comparisons."""
    rows = pd.concat(tables)
    pooled = []
    for name, own in rows.groupby("indicator", sort=False):
        if len(own) < len(tables) or not getattr(indicator_of(name), "term", None):
            continue
        shares = own["weight"] / own["weight"].sum()
        means = {x: shares @ own[x] for x in ("survey", "model_where_surveyed")}
        errors = {x: float(np.linalg.norm(shares * own[x])) for x in ("survey_se", "gap_se")}
        gap = abs(means["survey"] - means["model_where_surveyed"])
        pooled.append(
            {"level": EVERYONE, "area": EVERYONE, "indicator": name, **means, **errors}
            | {"model": np.average(own["model"], weights=own["population"])}
            | {"p_value": 2 * ndtr(-gap / errors["gap_se"])}
        )
    return flagged(pd.DataFrame(pooled, columns=COLUMNS).astype({"p_value": float}))

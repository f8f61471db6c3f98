"""How many people or households each area's rates are of, and the nation's figure that they add up to."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import sqrt
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sae_core.area_level.results import FhResult
from sae_core.data.census import EVERYONE
from sae_core.data.labels import label_text
from sae_core.data.persons import LARGEST_MEAN_SIZE
from sae_core.indicators.catalogue import indicator_of
from sae_core.indicators.chances import chance_of
from sae_core.report.withholding import FEWEST_ROWS
from sae_core.report.wording import BENCHMARKED
from sae_core.results import Level, Result

if TYPE_CHECKING:
    from sae_core.report.publication import Publication

# By level, those of its areas whose population is not their `n_population`. None is not known.
Populations: TypeAlias = dict[str, dict[str, float | None]]

# A column of populations that adds up to no more than this holds shares, or percentages.
MOST_OF_SHARES = 101
# The published areas stand for the nation if they have so much of its population.
LEAST_COVERAGE = 0.99
Z = float(ndtri(0.975))


def _of_area_model(result: FhResult, level: Level) -> pd.Series | None:
    """By the column that weights the areas in their groups."""
    table = result.areas.table
    names = (result.spec.population, "n_persons", "n_population")
    column = next((name for name in names if name in table), None)
    if column is None:
        return None
    sizes = pd.to_numeric(table[column], errors="coerce").to_numpy(dtype=float)
    if not np.nansum(sizes) > MOST_OF_SHARES:
        return None
    by_area = pd.Series(sizes, result.areas.labels.values)
    groups = (result.groupings or {}).get(level.name)
    return by_area if groups is None else groups.counts(by_area)


def populations_of(result: Result) -> Populations:
    """For the levels whose populations are known to count what the estimates do."""
    found: Populations = {}
    for level in result.levels:
        sizes = _of_area_model(result, level) if isinstance(result, FhResult) else level.population
        if sizes is None:
            continue
        sizes = sizes.astype(float).round(2)
        rows = pd.Series(level.n_population, sizes.index, dtype=float)
        # The persons of an area with one household are that household's size.
        own = sizes.mask(rows < FEWEST_ROWS)[sizes != rows]
        found[level.name] = {label_text(k): None if np.isnan(x) else x for k, x in own.items()}
    return found


def population_by_area(publication: "Publication", level: str) -> pd.Series | None:
    """None in the folders of earlier releases, which do not say whether they count persons."""
    own = publication.about.get("populations", {}).get(level)
    if own is None:
        return None
    rows = publication.wide(level, publication.estimator, "n_population").iloc[:, 0].astype(float)
    return rows.mask(rows.index.isin(own), pd.Series(own, dtype=float).reindex(rows.index))


def who_is_counted(
    publication: "Publication", config: Mapping[str, Any]
) -> Literal["persons", "households"] | None:
    """None wherever that is in doubt. `config` is the manifest's."""
    level = publication.levels[0]
    sizes = population_by_area(publication, level)
    if sizes is None or "census" not in config:
        return None
    column = config["model"].get("pop_weights")
    if column is None:
        # The rows of other outcomes may be persons, and an area model counts what its survey does.
        is_of_incomes = not publication.titles and not publication.about["response"]
        return "households" if is_of_incomes else None
    # The column may as well be the weight of a census sample.
    rows = publication.wide(level, publication.estimator, "n_population").iloc[:, 0].astype(float)
    is_weight = column == config.get("survey", {}).get("weights")
    is_doubted = any(repr(column) in warning for warning in publication.warnings)
    is_size = 1 < (sizes / rows).mean() <= LARGEST_MEAN_SIZE
    return "persons" if is_size and not (is_weight or is_doubted) else None


@dataclass(frozen=True, kw_only=True)
class NationalFigure:
    """An estimate for all areas together, and half the width of its 95% interval."""

    estimate: float
    margin: float


def national_figure(publication: "Publication", column: str) -> NationalFigure | None:
    """What an area can be compared with. It comes from published figures alone, so tells no secret.

    A total has none, and a Gini or a quantile only if the run reports the whole country as a level.
    """
    indicator = indicator_of(publication.quantity(column))
    if chance_of(column) or (indicator is not None and indicator.total):
        return None
    if (EVERYONE, publication.estimator) in publication.grids:
        estimate, mse = (
            publication.wide(EVERYONE, publication.estimator, value)[column].iloc[0]
            for value in ("estimate", "mse")
        )
        margin = Z * sqrt(mse) if mse >= 0 else 0
        return NationalFigure(estimate=estimate, margin=margin) if np.isfinite(estimate) else None
    compared = {row["indicator"]: row for row in publication.about["against_survey"]}
    checked = pd.Series(compared.get(column.removesuffix(BENCHMARKED)), dtype=object)
    # The model takes its national level from the survey, and is about as sure of it.
    of_survey = Z * float(checked.get("survey_se") or 0)
    if column in compared and checked["model"] is not None:
        return NationalFigure(estimate=checked["model"], margin=of_survey)
    is_mean = publication.is_share(column) if indicator is None else indicator.term is not None
    if not is_mean:
        return None
    # Where small areas are withheld, their regions may still be published.
    means = (_mean_of_areas(publication, level, column, of_survey) for level in publication.levels)
    return next(filter(None, means), None)


def _mean_of_areas(
    publication: "Publication", level: str, column: str, least_margin: float
) -> NationalFigure | None:
    sizes = population_by_area(publication, level)
    if sizes is None:
        return None
    estimates, mse = (
        publication.wide(level, publication.estimator, value)[column]
        for value in ("estimate", "mse")
    )
    published = sizes[estimates.notna()]
    if not published.sum() > LEAST_COVERAGE * sizes.sum():
        return None
    shares = published / published.sum()
    return NationalFigure(
        estimate=float((shares * estimates).sum()),
        margin=max(Z * sqrt((shares**2 * mse.clip(lower=0)).sum()), least_margin),
    )

"""What the flexible model knows of a household and of its area before it sees their incomes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.census import CensusDesign, Rows
from sae_core.data.labels import Labels
from sae_core.data.totals import cell_totals
from sae_core.unit_level.flexible.rows import SurveyRows
from sae_core.unit_level.ingestion import Ingested

# In standard deviations over the areas. An area that is unlike all others is not extrapolated to.
CONTEXT_REACH = 4.0
TRAIT_REACH = 2.5


@dataclass(frozen=True)
class CensusMeans:
    """Every domain of the country: the means of the model's columns, and its households."""

    labels: Labels
    means: FloatArray
    sizes: FloatArray

    @classmethod
    def of(cls, data: Ingested) -> Self:
        """One pass over the census. A national model needs all regions', even in one region's run."""
        census = data.country or data.census
        cells = cell_totals(census, design=CensusDesign.of(data.sample.design, census))
        return cls(census.domains, means=cells.sums / cells.weight[:, None], sizes=cells.weight)


@dataclass(frozen=True)
class Index:
    """x'b from a fit within areas, with mean 0 and variance 1 in the survey.

    Beyond the survey's range, from `low` to `high`, only the linear terms go on growing.
    """

    coefficients: FloatArray
    offset: float
    low: float
    high: float

    def of(self, x: FloatArray) -> FloatArray:
        """Column by column, since a matrix product may round a row differently in another block."""
        index = np.full(len(x), self.offset)
        for column, coefficient in zip(x.T, self.coefficients, strict=True):
            index += coefficient * column
        return index


@dataclass(frozen=True)
class IndexDesign:
    """Gives the engine each census row's index, as the one column of its z.

    It is in single precision, which is all that the draws keep, and twice as fast to work on.
    """

    design: CensusDesign
    index: Index

    def matrix(self, rows: Rows) -> FloatArray:
        return self.index.of(self.design.matrix(rows)).astype(np.float32)[:, None]


@dataclass(frozen=True)
class Context:
    """Of some areas. All but `mean_index` are standardised over the country's areas.

    Attributes:
        mean_index: The census's mean of the index.
        standing: The same, standardised.
        columns: The census's mean of each covariate, and the log of the number of households.
        traits: What the variance of an area's level may depend on: its standing and its size.
    """

    mean_index: FloatArray
    standing: FloatArray
    columns: FloatArray
    traits: FloatArray

    def at(self, areas: IntArray) -> "Context":
        """That of the areas at these places."""
        return Context(
            mean_index=self.mean_index[areas],
            standing=self.standing[areas],
            columns=self.columns[areas],
            traits=self.traits[areas],
        )


@dataclass(frozen=True, kw_only=True)
class Regressors:
    """For the survey's rows, its areas, and the census's domains.

    Attributes:
        varying: The columns of the model matrix that are not constant.
        centres: Their means in the survey, and `units` their standard deviations.
        columns: Those columns, standardised, and then half the squared index. Each is a row here,
            with a value for each survey row.
        row_index: Each survey row's index.
    """

    varying: IntArray
    centres: FloatArray
    units: FloatArray
    columns: FloatArray
    index: Index
    row_index: FloatArray
    of_areas: Context
    of_domains: Context

    @classmethod
    def of(cls, data: Ingested, rows: SurveyRows, census: CensusMeans) -> Self:
        """Learn the index, and describe every area by the census."""
        x = data.sample.x[rows.source_rows]
        varying = np.flatnonzero(np.ptp(x, axis=0) > 0)
        covariates = x[:, varying]
        centres, units = covariates.mean(axis=0), covariates.std(axis=0)
        covariates -= centres
        covariates /= units
        slopes = _slopes_within_areas(covariates, rows)
        coefficients = np.zeros(x.shape[1])
        coefficients[varying] = slopes / units
        row_index = covariates @ slopes
        index = Index(
            coefficients=coefficients,
            offset=-float(coefficients[varying] @ centres),
            low=float(row_index.min()),
            high=float(row_index.max()),
        )
        # A surveyed area that the census lacks is described by its own rows, at a typical size.
        places = census.labels.locate(data.sample.labels)
        lacking = np.flatnonzero(places < 0)
        places[lacking] = len(census.labels) + np.arange(lacking.size)
        means = np.vstack([census.means, _area_means(x, rows)[lacking]])
        sizes = np.append(census.sizes, np.full(lacking.size, np.median(census.sizes)))
        context = _context_of(index.of(means), (means[:, varying] - centres) / units, sizes)
        return cls(
            varying=varying,
            centres=centres,
            units=units,
            columns=np.stack([*covariates.T, row_index**2 / 2]),
            index=index,
            row_index=row_index,
            of_areas=context.at(places),
            of_domains=context.at(census.labels.locate(data.census.domains)),
        )


def _area_means(values: FloatArray, rows: SurveyRows) -> FloatArray:
    starts = rows.area_bounds[:-1]
    sums = np.add.reduceat(rows.weights[:, None] * values, starts)
    return np.asarray(sums / np.add.reduceat(rows.weights, starts)[:, None])


def _slopes_within_areas(covariates: FloatArray, rows: SurveyRows) -> FloatArray:
    """Scaled so that the index has variance 1; all 0 if no covariate varies within an area."""
    within = covariates - _area_means(covariates, rows)[rows.areas]
    weighted = within.T * rows.weights
    # One row's worth of ridge settles the columns that are constant within areas.
    slopes = np.linalg.solve(weighted @ within + np.eye(within.shape[1]), weighted @ rows.scores)
    deviation = (covariates @ slopes).std()
    return slopes / deviation if deviation > 1e-6 else np.zeros(slopes.size)


def _standardised(columns: FloatArray) -> FloatArray:
    """A column that hardly varies between areas becomes 0."""
    deviations = columns.std(axis=0)
    standard = (columns - columns.mean(axis=0)) / np.where(deviations > 1e-9, deviations, np.inf)
    return np.asarray(standard.clip(-CONTEXT_REACH, CONTEXT_REACH))


def _context_of(mean_index: FloatArray, means: FloatArray, sizes: FloatArray) -> Context:
    standing = _standardised(mean_index)
    columns = _standardised(np.column_stack([means, np.log(sizes)]))
    traits = np.column_stack([standing, columns[:, -1]]).clip(-TRAIT_REACH, TRAIT_REACH)
    return Context(mean_index=mean_index, standing=standing, columns=columns, traits=traits)

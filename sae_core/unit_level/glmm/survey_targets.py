"""How far a benchmark's targets may be off, when they are the survey's own weighted means.

Each draw of the true values gets a survey of its own: new outcomes for the real survey's rows, under
that draw's parameters and effects. Its target errs as the real one may have, by the noise of the rows
and their clusters, and because the sampled places differ from the rest. A variance from the design
would miss the latter, and would be 0 for a group without cases.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.indicators.threshold import NO_LINE
from sae_core.unit_level.glmm.families import Family
from sae_core.unit_level.glmm.rows import FitRows
from sae_core.unit_level.ingestion import Ingested
from sae_core.unit_level.targets import Benchmarker, SurveyTargets


@dataclass(frozen=True, kw_only=True)
class Resurveying:
    """`targets` are for the fit's rows. `domains` has the census's domain of each area, or -1."""

    targets: SurveyTargets
    domains: IntArray

    @classmethod
    def of(cls, benchmarker: Benchmarker | None, data: Ingested, rows: FitRows) -> Self | None:
        """None unless the targets are the survey's."""
        if benchmarker is None or not isinstance(benchmarker.targets, SurveyTargets):
            return None
        targets, order = benchmarker.targets.for_fit(data.surveyed), rows.source_rows
        return cls(
            targets=replace(
                targets, group_of_row=targets.group_of_row[order], weights=targets.weights[order]
            ),
            domains=data.matching.domain_of_area,
        )

    def drawn_targets(
        self, rows: FitRows, parameters: FloatArray, effects: FloatArray, rng: np.random.Generator
    ) -> FloatArray:
        """By the benchmark's group. `effects` are the draw's, by the census's domain."""
        unknown = rows.area_sd(parameters) * rng.standard_normal(self.domains.size)
        of_areas = np.where(self.domains >= 0, effects[self.domains], unknown)
        of_clusters = rows.cluster_sd(parameters) * rng.standard_normal(rows.clusters[-1] + 1)
        predictors = rows.x @ parameters[: rows.x.shape[1]] + rows.offset
        predictors += of_areas[rows.areas] + of_clusters[rows.clusters]
        y = rows.family.draw(rng.standard_normal(predictors.size), predictors, rows.dispersion)
        return np.asarray(self.targets.under(y, NO_LINE.lines(y))[0])


def true_targets(
    targets: FloatArray, drawn: FloatArray, true: FloatArray, family: Family
) -> FloatArray:
    """Draws of the true means behind `targets`, if those err as the `drawn` ones do from the `true`.

    The error is carried over on the scale where its variance does not depend on the mean: a share's
    angle, or a count's root. A target near 0 then gets limits that lean upwards, and none below 0.
    """

    def steadied(means: FloatArray) -> FloatArray:
        roots = np.sqrt(means.clip(*family.mean_facts.bounds))
        return roots if family.is_count else np.arcsin(roots)

    # A group with no row in the fit has a target, if at all, whose error nothing can show.
    errors = np.nan_to_num(steadied(drawn) - steadied(true))
    moved = np.maximum(steadied(targets) - errors, 0)
    return np.asarray(moved if family.is_count else np.sin(np.minimum(moved, np.pi / 2))) ** 2


def likely_gaps(drawn: FloatArray, true: FloatArray) -> FloatArray:
    """Draws of how far a target lies from the model's estimate, from the `drawn` ones and the `true`.

    A target's error is that gap plus the estimate's own error, and the two are uncorrelated. So
    the gap's mean square is the error's, less the variance of the true mean given the survey.
    """
    errors = np.nan_to_num(drawn - true)
    squares = (errors**2).mean(axis=0)
    kept = np.maximum(squares - true.var(axis=0), 0) / np.where(squares > 0, squares, np.inf)
    return np.asarray(errors * np.sqrt(kept))

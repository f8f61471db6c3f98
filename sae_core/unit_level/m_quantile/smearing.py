"""Smearing: each census household is given every residual of its area in turn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sae_core.arrays import FloatArray, IntArray, KeyArray
from sae_core.indicators.catalogue import TERMS, is_poor
from sae_core.parallel import one_thread, spread
from sae_core.simulation.blocks import Block, load_block
from sae_core.simulation.layout import Task
from sae_core.simulation.monte_carlo.drawer import TrueCensuses
from sae_core.simulation.plan import Plan
from sae_core.simulation.scenario import Scenario
from sae_core.transformations import Transformation
from sae_core.unit_level.m_quantile.regression import AreaLines
from sae_core.unit_level.nested_error.group_sums import group_means

# With more residuals than this, terms are tabulated by x'beta and not computed by household.
MOST_EXACT = 64
TABLE_STEPS_PER_DEVIATION = 32
# In that table, neighbouring residuals are averaged down to so many.
MOST_SMEARED = 2_000


@dataclass(frozen=True)
class Smearing:
    """A fit, with all that it takes to turn its predictions into indicators."""

    transformation: Transformation
    lines: FloatArray
    areas: AreaLines

    def _terms(self, means: FloatArray, residuals: FloatArray, line: float) -> list[FloatArray]:
        """Each household's additive terms, averaged over the sorted residuals."""
        is_tabulated = residuals.size > MOST_EXACT
        points, smeared = means, residuals
        shares = np.full(residuals.size, 1 / residuals.size)
        if is_tabulated:
            step = residuals.std() / TABLE_STEPS_PER_DEVIATION
            points = step * np.unique(np.floor(means / step)[:, None] + [0, 1])
            part = np.arange(residuals.size) // math.ceil(residuals.size / MOST_SMEARED)
            shares = np.bincount(part) / part.size
            smeared = group_means(residuals, part, np.ones(part.size))
        y = self.transformation.inverse(points[:, None] + smeared)
        terms: list[FloatArray] = []
        for term in TERMS:
            if term is is_poor:
                # A step cannot be interpolated, but the residuals below it can be counted.
                gaps = self.transformation.position_of(line) - means
                terms.append(np.searchsorted(residuals, gaps) / residuals.size)
            elif is_tabulated:
                terms.append(np.interp(means, points, term(y, line) @ shares))
            else:
                terms.append(term(y, line) @ shares)
        return terms

    def run_sums(self, block: Block) -> FloatArray:
        """Each run's weighted sums of the additive terms."""
        sums = []
        for run, area in enumerate(block.areas.tolist()):
            rows = slice(block.bounds[run], block.bounds[run + 1])
            means = block.x[rows] @ self.areas.betas[area]
            weights = np.ones(means.size) if block.weights is None else block.weights[rows]
            sums.append(
                [
                    weights @ term
                    for line in self.lines
                    for term in self._terms(means, self.areas.residuals[area], line)
                ]
            )
        return np.array(sums)


@dataclass(frozen=True)
class Visit:
    """One pass over the census: smear it under each fit, and draw a true census for each key."""

    plan: Plan
    fits: Sequence[Smearing]
    truth: Scenario | None = None
    truth_keys: Sequence[KeyArray] = ()


def _block_slots(task: Task, visit: Visit) -> tuple[IntArray, FloatArray]:
    """The block's groups, and its share of their additive slots."""
    plan, truth = visit.plan, visit.truth
    block = load_block(task, plan)
    groups = block.members.groups
    people = plan.groups.weight[groups, None]
    with one_thread():
        shares: list[FloatArray] = [
            block.members.sums(fit.run_sums(block)) / people for fit in visit.fits
        ]
    if truth is not None:
        censuses = TrueCensuses(block, plan, truth)
        for key in visit.truth_keys:
            slots = censuses.measure(key, truth.lines).slots
            shares.append(slots[:, plan.measures.additive_slots])
    return groups, np.array(shares)


def smear(tasks: list[Task], visit: Visit, label: str) -> FloatArray:
    """Every group's columns: under each fit, and then in each true census."""
    plan = visit.plan
    count = len(visit.fits) + len(visit.truth_keys)
    slots = np.zeros((count, plan.groups.rows.size, plan.measures.additive_slots.stop))
    for groups, shares in spread(_block_slots, tasks, visit, label):
        slots[:, groups] += shares
    return np.array([plan.columns_of(own) for own in slots])

"""Smearing: each census household is given every residual of its area in turn."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sae_core.arrays import FloatArray, IntArray, KeyArray
from sae_core.compiling import kernel
from sae_core.parallel import one_thread, spread
from sae_core.simulation.blocks import Block, load_block
from sae_core.simulation.layout import Task
from sae_core.simulation.monte_carlo.drawer import TrueCensuses
from sae_core.simulation.plan import Plan
from sae_core.simulation.scenario import Scenario
from sae_core.transformations import Transformation
from sae_core.unit_level.m_quantile.regression import AreaLines
from sae_core.unit_level.m_quantile.smeared_terms import SmearedTerms


@kernel
def _add_predictions(
    columns: FloatArray, betas: FloatArray, bounds: IntArray, means: FloatArray
) -> None:
    """Each run has a row of `betas` to itself."""
    for run in range(len(betas)):
        for j in range(len(columns)):
            beta = betas[run, j]
            for k in range(np.uint64(bounds[run]), np.uint64(bounds[run + 1])):
                means[k] += beta * columns[j, k]


@dataclass(frozen=True)
class Smearing:
    """A fit, with all that it takes to turn its predictions into indicators."""

    transformation: Transformation
    lines: FloatArray
    areas: AreaLines

    def run_sums(self, block: Block) -> FloatArray:
        """Each run's weighted sums of the additive terms."""
        means = np.zeros(len(block.x))
        _add_predictions(block.x.T, self.areas.betas[block.areas], block.bounds, means)
        terms = SmearedTerms(
            transformation=self.transformation,
            lines=self.lines,
            residuals=self.areas.residuals,
            origin=self.areas.centre,
        )
        weights = np.ones(means.size) if block.weights is None else block.weights
        return terms.run_sums(means, weights, block.bounds, block.areas)


@dataclass(frozen=True)
class Visit:
    """One pass over the census: smear it under each fit, and draw a true census for each key."""

    plan: Plan
    fits: Sequence[Smearing]
    truth: Scenario | None = None
    truth_keys: Sequence[KeyArray] = ()


@dataclass(frozen=True, kw_only=True)
class Smeared:
    """What a visit found.

    Attributes:
        values: Every group's columns: under each fit, and then in each true census.
        extent: The lowest and highest x'beta in the census, on the first fit's median line.
    """

    values: FloatArray
    extent: tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class _Part:
    """A block's groups, its share of their additive slots, and its own extent."""

    groups: IntArray
    shares: FloatArray
    extent: tuple[float, float]


def _smear_block(task: Task, visit: Visit) -> _Part:
    plan, truth = visit.plan, visit.truth
    block = load_block(task, plan)
    groups = block.members.groups
    people = plan.groups.weight[groups, None]
    with one_thread():
        shares: list[FloatArray] = [
            block.members.sums(fit.run_sums(block)) / people for fit in visit.fits
        ]
        on_median_line = block.x @ visit.fits[0].areas.betas[-1]
    if truth is not None:
        censuses = TrueCensuses(block, plan, truth)
        for key in visit.truth_keys:
            slots = censuses.measure(key, truth.lines).slots
            shares.append(slots[:, plan.measures.additive_slots])
    extent = (float(on_median_line.min()), float(on_median_line.max()))
    return _Part(groups=groups, shares=np.array(shares), extent=extent)


def smear(tasks: list[Task], visit: Visit, label: str) -> Smeared:
    """Visit every block once. `label` names the work."""
    plan = visit.plan
    count = len(visit.fits) + len(visit.truth_keys)
    slots = np.zeros((count, plan.groups.rows.size, plan.measures.additive_slots.stop))
    ends: list[float] = []
    for part in spread(_smear_block, tasks, visit, label):
        slots[:, part.groups] += part.shares
        ends += part.extent
    return Smeared(
        values=np.array([plan.columns_of(own) for own in slots]), extent=(min(ends), max(ends))
    )

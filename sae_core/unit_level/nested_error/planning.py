"""Which estimates of `ebp` are integrated, and which are means of simulated censuses."""

import numpy as np

from sae_core.arrays import BoolArray
from sae_core.errors import warn
from sae_core.simulation.blocks import Plan
from sae_core.simulation.layout import MERGED, Groups
from sae_core.simulation.scenario import Scenario
from sae_core.unit_level.aggregation import Aggregated
from sae_core.unit_level.nested_error.ebp_spec import EbpSpec

# Integration of a ranked indicator is off by O(1/N); L draws are off by O(1/sqrt(N L)).
# tests/speed/accuracy.py measures where the two cross.
HOUSEHOLDS_PER_DRAW = 4
FEWEST_INTEGRATED = 50
# Several effects in one group are integrated to first order, which many draws would beat.
MOST_DRAWS_FOR_MIXED = 200
# In standard deviations of the richest surveyed household's income.
POLE_DISTANCE = 6.5


def plan_of(spec: EbpSpec, aggregated: Aggregated, scenario: Scenario, highest: float) -> Plan:
    """`highest` is the largest x'beta in the survey."""
    groups, has_entropies = aggregated.groups, len(spec.measures.entropies) > 0
    if spec.predictor == "integration":
        if has_entropies:
            warn(
                "Integrated entropy and Atkinson indices are those of an endless population, and "
                "too high for a small area with unequal incomes. predictor='auto' draws them."
            )
        return aggregated.plan(
            draws=spec.draws,
            integrates_additive=True,
            integrated=np.full(groups.rows.size, spec.measures.any_ranked),
        )
    if spec.predictor == "monte_carlo":
        return aggregated.plan(draws=spec.draws)
    # A density's entropy counts incomes too rare for a finite area ever to hold, so it is drawn.
    if _near_pole(scenario, highest):
        return aggregated.plan(draws=spec.draws, draws_entropies=has_entropies)
    # Households' own poverty lines need the closed forms, which only logarithms have.
    has_closed_forms = scenario.transformation.log_offset is not None
    return aggregated.plan(
        draws=spec.draws,
        integrates_additive=has_closed_forms or not spec.threshold.column,
        integrated=_better_integrated(spec, groups),
        draws_entropies=has_entropies,
    )


def _better_integrated(spec: EbpSpec, groups: Groups) -> BoolArray:
    """The groups whose ranked indicators come out nearer the truth by integration than by draws."""
    # Linked households' observed incomes can be ranked only among simulated ones.
    if not spec.measures.any_ranked or spec.data.link:
        return np.zeros(groups.rows.size, dtype=bool)
    chosen = groups.effective_rows >= max(HOUSEHOLDS_PER_DRAW * spec.draws, FEWEST_INTEGRATED)
    if spec.draws > MOST_DRAWS_FOR_MIXED:
        chosen &= groups.one_effect
    if len(spec.measures.entropies):
        # A merged group has one tally of incomes, which cannot be both drawn and integrated.
        chosen &= groups.place != MERGED
    return chosen


def _near_pole(scenario: Scenario, highest: float) -> bool:
    """Whether Box-Cox's infinite income has a real chance: an integral would then not converge."""
    transformation = scenario.transformation
    room = transformation.limits[1] - highest
    spread = np.sqrt(scenario.sigma2_e + scenario.areas.variance[-1])
    return bool(np.isfinite(transformation.ceiling) and room < POLE_DISTANCE * spread)


def integrated_estimates(plan: Plan) -> BoolArray:
    """For each group and column, whether the plan integrates its estimate."""
    integrated = np.zeros((plan.integrated.size, len(plan.measures.columns)), dtype=bool)
    for place, column in enumerate(plan.measures.columns):
        if column.additive:
            integrated[:, place] = plan.integrates_additive
        elif column.indicator and not (column.indicator.entropy and plan.draws_entropies):
            integrated[:, place] = plan.integrated
    return integrated

"""Which estimates are integrated, and which are drawn."""

from dataclasses import replace
from typing import Literal

import numpy as np

from sae_core.arrays import BoolArray, FloatArray
from sae_core.data.totals import Cells
from sae_core.errors import OptionError, listing
from sae_core.simulation.integration.log_normal import CLOSED_FORMS
from sae_core.simulation.laws import Integrable, is_normal
from sae_core.simulation.mixing import Mixing
from sae_core.simulation.plan import Plan
from sae_core.simulation.scenario import Scenario

PredictorName = Literal["auto", "monte_carlo", "integration"]

# Integration of a ranked indicator is off by O(1/N); L draws are off by O(1/sqrt(N L)).
# tests/speed/accuracy.py measures where the two cross.
HOUSEHOLDS_PER_DRAW = 4
FEWEST_INTEGRATED = 50
# Below this a group's draws cost little more than its integral.
FEWEST_ANCHORED = 10
# Several effects in one group are integrated to first order, which many draws would beat.
MOST_DRAWS_FOR_MIXED = 200
# In standard deviations of effect and error.
POLE_DISTANCE = 6.5


def _bars_additive(plan: Plan, scenario: Scenario) -> str | None:
    """Why the additive indicators cannot be integrated, if they cannot."""
    if plan.stand_ins is not None:
        return "a census that holds the survey's incomes"
    if not is_normal(scenario.area_law):
        return f"area effects of the {scenario.area_law.name} law"
    if isinstance(scenario.errors, Integrable):
        return None
    if not is_normal(scenario.errors):
        return f"the {scenario.errors.name} law"
    if plan.own_lines is None:
        return None
    # A table serves one line, so the households' own lines need closed forms.
    if scenario.transformation.log_offset is None:
        return f"a threshold column under {scenario.transformation.name}"
    lacking = [x.name for x in plan.measures.indicators if x.term and x.term not in CLOSED_FORMS]
    return f"{listing(lacking)} with a threshold column" if lacking else None


def _bars_ranked(plan: Plan, scenario: Scenario) -> str | None:
    """Why the ranked indicators cannot be integrated, if they cannot."""
    for law in (scenario.errors, scenario.area_law):
        if not is_normal(law):
            return f"ranked indicators under the {law.name} law"
    if plan.geography.links is not None or plan.stand_ins is not None:
        return "ranked indicators with linked households"
    return None


def check_integrable(plan: Plan, scenario: Scenario) -> None:
    """Refuse a scenario for which the plan's integrals would be those of another law."""
    obstacle = _bars_additive(plan, scenario) if plan.integrates_additive else None
    if obstacle is None and plan.integrated_groups is not None:
        obstacle = _bars_ranked(plan, scenario)
    if obstacle is not None:
        raise OptionError(
            f"predictor: there is no integral for {obstacle}. Use 'auto' or 'monte_carlo'."
        )


def _near_pole(scenario: Scenario, highest_centre: float) -> bool:
    """Whether Box-Cox's infinite income has a real chance: an integral would then not converge."""
    transformation = scenario.transformation
    room = transformation.limits[1] - highest_centre
    spread = np.sqrt(scenario.error_variance + scenario.areas.variance[-1])
    return bool(np.isfinite(transformation.ceiling) and room < POLE_DISTANCE * spread)


def _better_integrated(plan: Plan) -> BoolArray:
    """The groups whose ranked indicators an integral gives better than the plan's draws."""
    groups = plan.groups
    large = groups.effective_rows >= max(HOUSEHOLDS_PER_DRAW * plan.draws, FEWEST_INTEGRATED)
    chosen = large & (groups.one_effect | (plan.draws <= MOST_DRAWS_FOR_MIXED))
    # A merged group has one tally, which is either of draws or a density.
    return chosen & ~groups.is_merged if plan.draws_entropies else chosen


def _integrating_ranked(plan: Plan, chosen: BoolArray, cells: Cells) -> Plan:
    if not (plan.measures.any_ranked and chosen.any()):
        return plan
    groups = plan.groups
    mixed = np.flatnonzero(chosen & (~groups.one_effect | groups.is_merged))
    mixing = Mixing.of(mixed, groups, cells, plan.geography) if mixed.size else None
    return replace(plan, integrated_groups=chosen, mixing=mixing)


def with_predictor(
    plan: Plan,
    predictor: PredictorName,
    scenario: Scenario,
    *,
    cells: Cells,
    surveyed_centres: FloatArray,
) -> Plan:
    """The plan that integrates what `predictor` asks for.

    "integration" is refused where there is no integral. "auto" draws there, and also where draws
    come nearer the truth.

    Args:
        plan: One that draws everything.
        predictor: The user's choice.
        scenario: The fitted model. Refits must have its kinds of law and of transformation.
        cells: The census's totals, from which the plan's groups were made.
        surveyed_centres: The centres of the survey's rows, on the working scale.
    """
    if predictor == "integration":
        everywhere = np.ones(plan.groups.rows.size, dtype=bool)
        plan = _integrating_ranked(replace(plan, integrates_additive=True), everywhere, cells)
        check_integrable(plan, scenario)
        return plan
    if predictor == "monte_carlo":
        return plan
    plan = replace(plan, balances_draws=True)
    if _near_pole(scenario, float(surveyed_centres.max())):
        return plan
    plan = replace(
        plan,
        integrates_additive=_bars_additive(plan, scenario) is None,
        # A density's index counts incomes too rare for a finite area ever to hold.
        draws_entropies=len(plan.measures.entropies) > 0,
    )
    if _bars_ranked(plan, scenario) is not None:
        return plan
    # The entropy indices need each replicate's draws in order, which leaves nothing to save.
    plan = replace(plan, may_anchor=not plan.draws_entropies)
    return _integrating_ranked(plan, _better_integrated(plan), cells)


def for_replicates(plan: Plan, cells: Cells) -> Plan:
    """The plan of a bootstrap's replicates. It integrates further groups, which need an `Anchor`."""
    if not plan.may_anchor:
        return plan
    anchored = ~plan.groups.is_merged & (plan.groups.effective_rows >= FEWEST_ANCHORED)
    return _integrating_ranked(plan, plan.integrated | anchored, cells)

"""The best predictor of every group's indicators under one scenario: one visit to each block."""

from dataclasses import dataclass

import numpy as np

from sae_core.arrays import FloatArray, IntArray, KeyArray
from sae_core.parallel import one_thread, spread
from sae_core.simulation.blocks import load_block
from sae_core.simulation.centres import centre_positions
from sae_core.simulation.extremes import Extremes, extremes_of
from sae_core.simulation.layout import Task
from sae_core.simulation.merging import Merger
from sae_core.simulation.mixing import MixedEffects
from sae_core.simulation.plan import Plan
from sae_core.simulation.predictor import Predictor, Request
from sae_core.simulation.scenario import Scenario


@dataclass(frozen=True, kw_only=True)
class Prediction:
    """The estimates, and what the census showed on the way.

    Attributes:
        values: Groups by columns.
        extremes: How far out the model puts the census's households.
        linked: The survey's row for each census row that was linked to one.
    """

    values: FloatArray
    extremes: Extremes
    linked: IntArray


@dataclass(frozen=True, kw_only=True)
class _Order:
    """What each worker is sent once."""

    plan: Plan
    scenario: Scenario
    mixed: MixedEffects
    keys: KeyArray
    surveyed_range: tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class _Answer:
    """One block's: the columns of its whole groups, and its part of the merged ones."""

    groups: IntArray
    values: FloatArray
    merged: Merger
    extremes: Extremes
    linked: IntArray


def _predict_block(task: Task, order: _Order) -> _Answer:
    plan = order.plan
    scenario = order.scenario
    with one_thread():
        block = load_block(task, plan)
        centres = centre_positions(block, [scenario])[0]
        request = Request(scenario=scenario, keys=order.keys, mixed=order.mixed)
        measured = Predictor(block, plan, exact=True).measure(request, centres)
    return _Answer(
        groups=plan.groups.whole_among(block.members.groups),
        values=measured.whole_columns(plan),
        merged=measured.merged_part(plan),
        extremes=extremes_of(
            block,
            scenario,
            centres,
            surveyed_range=order.surveyed_range,
            counts_zeros=len(plan.measures.entropies) > 0,
        ),
        linked=block.surveyed,
    )


def predict(
    tasks: list[Task],
    plan: Plan,
    scenario: Scenario,
    keys: KeyArray,
    *,
    surveyed_centres: FloatArray,
) -> Prediction:
    """Visit every block once.

    Args:
        tasks: The blocks.
        plan: What to compute.
        scenario: The fitted model.
        keys: One for each of the plan's draws.
        surveyed_centres: The centres of the survey's rows, on the working scale.
    """
    order = _Order(
        plan=plan,
        scenario=scenario,
        mixed=plan.mixed_effects(scenario),
        keys=keys,
        surveyed_range=(float(surveyed_centres.min()), float(surveyed_centres.max())),
    )
    values = np.zeros((plan.groups.rows.size, len(plan.measures.columns)))
    merger = Merger.empty(plan)
    extremes = []
    linked = []
    for task, answer in zip(tasks, spread(_predict_block, tasks, order, "simulate"), strict=True):
        values[answer.groups] = answer.values
        merger.add(answer.merged)
        # The first kind of block, the census's own or one level's pooled, holds each row once.
        if task.pooled_level == tasks[0].pooled_level:
            extremes.append(answer.extremes)
            linked.append(answer.linked)
    values[merger.groups] = plan.columns_of(
        merger.finish(plan, scenario, order.mixed), merger.groups
    )
    return Prediction(
        values=values, extremes=sum(extremes[1:], start=extremes[0]), linked=np.concatenate(linked)
    )

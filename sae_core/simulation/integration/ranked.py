"""Expected ranked indicators, from each group's density of incomes about its mean effect."""

from typing import NamedTuple

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.compiling import kernel
from sae_core.indicators.catalogue import RANKED_SLOTS
from sae_core.simulation.binned_incomes import (
    NODE_REACH,
    BinIncomes,
    Tally,
    add_indicators,
    correct_for_finite_group,
)
from sae_core.simulation.blocks import Block, Members
from sae_core.simulation.geography import positions_in
from sae_core.simulation.integration.grid import (
    BIN_STEPS,
    BIN_VARIANCE,
    FIRST_RUNG,
    RUNG_RATIO,
    SPLINE_VARIANCE,
    TAIL,
    normal_densities,
    rung_of,
    spline,
)
from sae_core.simulation.integration.points import Points
from sae_core.simulation.mixing import MixedEffects
from sae_core.simulation.plan import Plan
from sae_core.simulation.scenario import Scenario

# The zeros at each end of a ladder's densities, for `_convolve`.
MARGIN = 3


class Ladder(NamedTuple):
    """A normal density for each rung from `lowest` on, and the bins that each reaches to a side."""

    lowest: int
    densities: FloatArray
    reaches: IntArray


class _GroupEffects(NamedTuple):
    """For each group: its mean effect's deviation in steps, and the share of an effect's variance
    that is left about that mean."""

    deviations: FloatArray
    shares_left: FloatArray


def ladder_for(points: Points) -> Ladder:
    """From below the narrowest error to above the widest with all of an effect."""
    widest = points.error_variances.max() + points.effect_variances.max()
    lowest = int(np.floor(rung_of(points.error_variances.min()) - 1e-6))
    rungs = np.arange(lowest, int(np.floor(rung_of(widest))) + 3)
    # The spline has added its variance. A bin's mass is the density's mean over the bin, which is
    # the density of a slightly larger variance at its centre.
    variances = FIRST_RUNG * RUNG_RATIO**rungs - SPLINE_VARIANCE + BIN_VARIANCE
    margin = np.zeros((rungs.size, MARGIN))
    return Ladder(
        lowest=lowest,
        densities=np.hstack([margin, normal_densities(variances, per_bin=1), margin]),
        reaches=(TAIL * np.sqrt(variances)).astype(np.int64),
    )


@kernel
def _convolve(source: FloatArray, density: FloatArray, target: FloatArray, reach: int) -> None:
    """Add `density` to `target` once for each bin of `source`, shifted and weighted.

    Four bins are taken at a time, so that the target is read and written a quarter as often. Each
    then meets `MARGIN` zeros at the density's ends, which `reach` counts.
    """
    taps = np.uint64(2 * reach + 1 - MARGIN)
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    for k in range(np.uint64(0), np.uint64(source.size), np.uint64(4)):
        mass0, mass1, mass2, mass3 = source[k], source[k + one], source[k + two], source[k + three]
        for tap in range(taps):
            target[k + tap] += (
                mass0 * density[tap + three]
                + mass1 * density[tap + two]
                + mass2 * density[tap + one]
                + mass3 * density[tap]
            )


@kernel
def group_density(
    points: Points, runs: IntArray, share_left: float, ladder: Ladder
) -> tuple[FloatArray, int]:
    """The masses of one group's incomes about its mean effect, and the first one's bin."""
    positions = points.positions
    weights = points.weights
    bounds = points.bounds
    error_variances = points.error_variances
    effect_variances = points.effect_variances
    densities = ladder.densities
    reaches = ladder.reaches
    low = np.inf
    high = -np.inf
    for run in runs:
        for point in range(bounds[run], bounds[run + 1]):
            low = min(low, positions[point])
            high = max(high, positions[point])
    first = int(np.floor(low)) - 1

    # Each point is shared between the rungs below and above it, so that its variance is kept.
    bins = np.int64(high - first) + 4
    binned = np.zeros((len(densities), bins + -bins % 4))
    used = np.zeros(len(densities))
    last_variance = -1.0
    rung = 0
    upper_share = 0.0
    for run in runs:
        for point in range(bounds[run], bounds[run + 1]):
            variance = error_variances[point] + share_left * effect_variances[run]
            # Binned households share one variance, and are spared the logarithm.
            if variance != last_variance:
                last_variance = variance
                ratio = variance / FIRST_RUNG
                rung = int(np.floor(np.log(ratio) / np.log(RUNG_RATIO) + 1e-9))
                upper_share = max(ratio / RUNG_RATIO ** float(rung) - 1, 0) / (RUNG_RATIO - 1)
                rung -= ladder.lowest
                used[rung] = 1
                used[rung + 1] = max(used[rung + 1], upper_share)
            k, shares = spline(positions[point] - first)
            for j in range(2 if upper_share > 0 else 1):
                weight = weights[point] * (upper_share if j else 1 - upper_share)
                binned[rung + j, k] += weight * shares[0]
                binned[rung + j, k + 1] += weight * shares[1]
                binned[rung + j, k + 2] += weight * shares[2]

    # The widest rung in use sets the reach.
    half = 0
    for j in range(used.size):
        half = reaches[j] if used[j] > 0 else half
    masses = np.zeros(binned.shape[1] + 2 * half)
    middle = densities.shape[1] // 2
    for j in range(used.size):
        if used[j] > 0:
            reach = reaches[j] + MARGIN
            _convolve(binned[j], densities[j, middle - reach :], masses[half - reaches[j] :], reach)
    return masses[: bins + 2 * half], first - half


@kernel
def _integrate_groups(
    points: Points,
    starts: IntArray,
    runs: IntArray,
    counts: IntArray,
    effects: _GroupEffects,
    ladder: Ladder,
    bins: BinIncomes,
    entropies: FloatArray | None,
    out: FloatArray,
) -> None:
    for group in range(starts.size - 1):
        own_runs = runs[starts[group] : starts[group + 1]]
        masses, first = group_density(points, own_runs, effects.shares_left[group], ladder)
        origin = float(first * BIN_STEPS)
        deviation = effects.deviations[group]
        add_indicators(masses, counts[group], origin, deviation, bins, entropies, out[group])


def _group_effects(members: Members, points: Points, mixed: MixedEffects) -> _GroupEffects:
    # A group that is not mixed has one effect: that of its first run.
    variance_of_mean = points.effect_variances[members.runs[members.starts[:-1]]] * BIN_STEPS**2
    mean_variance = variance_of_mean.copy()
    at = positions_in(mixed.groups, members.groups)
    is_mixed = at >= 0
    variance_of_mean[is_mixed] = mixed.variance_of_mean[at[is_mixed]]
    mean_variance[is_mixed] = mixed.mean_variance[at[is_mixed]]
    left = np.divide(
        mean_variance - variance_of_mean,
        mean_variance,
        out=np.zeros(at.size),
        where=mean_variance > 0,
    )
    # What rounding leaves would cost a second rung.
    return _GroupEffects(np.sqrt(variance_of_mean), shares_left=np.where(left > 1e-12, left, 0))


class Integrator:
    """Integrates the ranked indicators of a block's groups that the plan marks."""

    def __init__(self, block: Block, plan: Plan) -> None:
        self.plan = plan
        self.whole = block.members.where(plan.integrated & ~plan.groups.is_merged)
        self.merged = block.members.where(plan.integrated & plan.groups.is_merged)
        self.whole_at = block.members.places_of(self.whole)

    def measure(
        self, points: Points, scenario: Scenario, mixed: MixedEffects, slots: FloatArray
    ) -> dict[int, Tally]:
        """Write the whole groups' values to `slots`, and give the merged groups' densities."""
        if not (self.whole.groups.size or self.merged.groups.size):
            return {}
        ladder = ladder_for(points)
        if self.whole.groups.size:
            values = self._whole_values(points, scenario, mixed, ladder)
            # The entropy indices come last, and drawn ones are there already.
            count = RANKED_SLOTS if self.plan.draws_entropies else values.shape[1]
            start = self.plan.measures.ranked_slots.start
            slots[self.whole_at, start : start + count] = values[:, :count]
        tallies = {}
        shares_left = _group_effects(self.merged, points, mixed).shares_left
        for member, group in enumerate(self.merged.groups.tolist()):
            masses, first = group_density(
                points, self.merged.runs_of(member), shares_left[member], ladder
            )
            tallies[group] = Tally(masses=masses[None], first=first, width=BIN_STEPS)
        return tallies

    def _whole_values(
        self, points: Points, scenario: Scenario, mixed: MixedEffects, ladder: Ladder
    ) -> FloatArray:
        groups = self.whole.groups
        entropies = self.plan.measures.entropies
        effects = _group_effects(self.whole, points, mixed)
        # The widest density, a few bins for the spline, and the farthest node of a mean effect.
        reach = BIN_STEPS * (ladder.reaches[-1] + 5) + NODE_REACH * effects.deviations.max()
        table = scenario.table(
            low=BIN_STEPS * points.positions.min() - reach,
            high=BIN_STEPS * points.positions.max() + reach,
            ceiling=scenario.transformation.ceiling,
        )
        values = np.zeros((groups.size, RANKED_SLOTS + len(entropies)))
        _integrate_groups(
            points=points,
            starts=self.whole.starts,
            runs=self.whole.runs,
            counts=self.plan.groups.counts(groups),
            effects=effects,
            ladder=ladder,
            bins=BinIncomes.of(table, BIN_STEPS),
            entropies=self.plan.measures.entropies_if_any,
            out=values,
        )
        correct_for_finite_group(values, self.plan.groups.rows[groups])
        return values

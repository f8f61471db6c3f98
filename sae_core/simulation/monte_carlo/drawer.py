"""Measuring a block's groups in simulated censuses: a few draws at a time, in reused buffers."""

import numpy as np

from sae_core.arrays import BoolArray, FloatArray, IntArray, KeyArray, SingleArray
from sae_core.compiling import kernel
from sae_core.errors import OptionError
from sae_core.indicators.catalogue import ADDITIVE_SLOTS, RANKED_SLOTS
from sae_core.indicators.kernels import add_terms
from sae_core.simulation.blocks import Block
from sae_core.simulation.lattice import HISTOGRAM_STEPS
from sae_core.simulation.laws import OutcomeLaw
from sae_core.simulation.merging import Measured
from sae_core.simulation.monte_carlo.custom_indicators import CustomMeasurer
from sae_core.simulation.monte_carlo.histograms import add_binned, add_histogram, tally_of
from sae_core.simulation.monte_carlo.incomes import Incomes
from sae_core.simulation.monte_carlo.sorting import Sorter
from sae_core.simulation.normals import INDEPENDENT, Balance
from sae_core.simulation.plan import Plan
from sae_core.simulation.scenario import Scenario

# A small block makes several draws at a time, up to this many incomes, to spread the cost of calls.
BUFFER_VALUES = 200_000
# From this many effective rows on, a histogram is faster than a sort, and near enough to it.
FEWEST_BINNED = 500


@kernel
def _add_run_terms(
    y: SingleArray,
    weights: FloatArray | None,
    lines: FloatArray,
    own_lines: FloatArray | None,
    bounds: IntArray,
    sums: FloatArray,
) -> None:
    for draw in range(len(y)):
        for run in range(bounds.size - 1):
            start, stop = bounds[run], bounds[run + 1]
            for line in range(lines.size):
                add_terms(
                    y[draw, start:stop],
                    None if weights is None else weights[start:stop],
                    lines[line],
                    None if own_lines is None else own_lines[start:stop],
                    sums[run, ADDITIVE_SLOTS * line :],
                )


class Drawer:
    """Measures a block's groups in simulated censuses.

    A group's ranked indicators come from a sort if it is small, from a histogram if it is large,
    and from a tally that goes to the driver if it is merged.
    """

    def __init__(
        self, block: Block, plan: Plan, *, additive: bool, ranked: BoolArray, most_draws: int
    ) -> None:
        """`additive` asks for those indicators, and `ranked` marks the groups that need the others."""
        self.block = block
        self.plan = plan
        self.additive = additive
        rows = int(block.bounds[-1])
        self.batch = min(max(BUFFER_VALUES // rows, 1), most_draws)
        self.positions, self.y = np.empty((2, self.batch, rows), dtype=np.float32)
        ranked = ranked & plan.measures.any_ranked
        whole = ranked & ~plan.groups.is_merged
        # Observed incomes need not lie on the lattice.
        large = (plan.groups.effective_rows >= FEWEST_BINNED) & (plan.geography.links is None)
        self.sorter = Sorter(block, plan, block.members.where(whole & ~large), self.batch)
        self.binned = block.members.where(whole & large)
        self.tallied = block.members.where(ranked & plan.groups.is_merged)
        self.custom = CustomMeasurer(block, plan.measures.custom) if plan.measures.custom else None
        self.sorted_at = block.members.places_of(self.sorter.members)
        self.binned_at = block.members.places_of(self.binned)

    def measure(
        self, incomes: Incomes, keys: KeyArray, lines: FloatArray, observed: FloatArray | None
    ) -> Measured:
        """Each group's slots, averaged over the keys, and the merged groups' histograms."""
        block = self.block
        measures = self.plan.measures
        law = incomes.scenario.errors
        if measures.any_ranked and isinstance(law, OutcomeLaw):
            raise OptionError(
                f"indicators: the {law.name} law gives no ranked indicators. Ask for Mean or Total."
            )
        slots = np.zeros((block.members.groups.size, measures.width))
        run_sums = np.zeros((block.sizes.size, measures.additive_slots.stop))
        sorted_sums = np.zeros((self.sorted_at.size, RANKED_SLOTS + len(measures.entropies)))
        binned_sums = np.zeros((self.binned_at.size, RANKED_SLOTS + len(measures.entropies)))
        bins = incomes.table.incomes.size // HISTOGRAM_STEPS
        histograms = np.zeros((self.tallied.groups.size, keys.size, bins))
        balance = Balance.of(keys) if self.plan.balances_draws and keys.size > 1 else INDEPENDENT
        for start in range(0, keys.size, self.batch):
            batch = keys[start : start + self.batch]
            positions = self.positions[: batch.size]
            y = self.y[: batch.size]
            incomes.fill(batch, positions, y, observed, balance._replace(first=start))
            if self.additive:
                _add_run_terms(y, block.weights, lines, block.own_lines, block.bounds, run_sums)
            self.sorter.add(y, sorted_sums)
            if self.binned_at.size:
                self._add_binned(positions, incomes, binned_sums)
            self._add_tallied(positions, incomes, histograms[:, start : start + batch.size])
            if self.custom is not None:
                self.custom.add(y, float(lines[0]), slots[:, measures.ranked_slots.stop :])
        weight = self.plan.groups.weight[block.members.groups, None]
        slots[:, measures.additive_slots] = block.members.sums(run_sums) / weight
        slots[self.sorted_at, measures.ranked_slots] = sorted_sums
        slots[self.binned_at, measures.ranked_slots] = binned_sums
        tallies = {
            group: tally_of(histograms[member], incomes.table.first)
            for member, group in enumerate(self.tallied.groups.tolist())
        }
        return Measured(groups=block.members.groups, slots=slots / keys.size, tallies=tallies)

    def _add_binned(self, positions: SingleArray, incomes: Incomes, sums: FloatArray) -> None:
        add_binned(
            positions=positions,
            weights=self.block.weights,
            bounds=self.block.bounds,
            starts=self.binned.starts,
            runs=self.binned.runs,
            counts=self.plan.groups.counts(self.binned.groups),
            bins=incomes.bin_incomes,
            entropies=self.plan.measures.entropies_if_any,
            sums=sums,
        )

    def _add_tallied(
        self, positions: SingleArray, incomes: Incomes, histograms: FloatArray
    ) -> None:
        block = self.block
        for member, by_draw in enumerate(histograms):
            runs = self.tallied.runs_of(member)
            for drawn, out in zip(positions, by_draw, strict=True):
                add_histogram(drawn, block.weights, block.bounds, runs, incomes.table.first, out)


class TrueCensuses:
    """Measures a block in single censuses of one scenario: the truths of a bootstrap."""

    def __init__(self, block: Block, plan: Plan, truth: Scenario) -> None:
        self.incomes = Incomes(block, truth)
        everywhere = np.ones(plan.groups.rows.size, dtype=bool)
        self.drawer = Drawer(block, plan, additive=True, ranked=everywhere, most_draws=1)

    def measure(
        self, key: KeyArray, lines: FloatArray, observed: FloatArray | None = None
    ) -> Measured:
        """The indicators of the census with this key."""
        return self.drawer.measure(self.incomes, key, lines, observed)

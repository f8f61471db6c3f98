"""Drawing every household's income under one scenario."""

from functools import cached_property, partial

import numpy as np

from sae_core.arrays import FloatArray, IntArray, KeyArray, SingleArray
from sae_core.compiling import kernel
from sae_core.simulation.binned_incomes import BinIncomes
from sae_core.simulation.blocks import Block
from sae_core.simulation.centres import centre_positions
from sae_core.simulation.lattice import (
    HISTOGRAM_STEPS,
    STEPS,
    IncomeLines,
    checked_extent,
    read_incomes,
)
from sae_core.simulation.laws import ErrorLaw, OutcomeLaw, is_normal
from sae_core.simulation.normals import (
    INDEPENDENT,
    REACH,
    Balance,
    effect_normals,
    household_normals,
)
from sae_core.simulation.scenario import Scenario

# The table of incomes is this much wider than the laws reach, for float32's rounding.
MARGIN = 1.001


@kernel
def _locate(
    errors: SingleArray, centres: SingleArray, shift: np.float32, deviations: SingleArray | None
) -> None:
    for k in range(errors.size):
        deviation = np.float32(STEPS) if deviations is None else deviations[k]
        errors[k] = centres[k] + shift + deviation * errors[k]


@kernel
def _to_incomes(
    positions: SingleArray,
    centres: SingleArray,
    shifts: SingleArray,
    deviations: SingleArray | None,
    bounds: IntArray,
    table: IncomeLines,
    y: SingleArray,
) -> None:
    """Turn standardised errors into positions, in place, and read their incomes."""
    for draw in range(len(shifts)):
        drawn = positions[draw]
        for run in range(bounds.size - 1):
            start, stop = bounds[run], bounds[run + 1]
            own = None if deviations is None else deviations[start:stop]
            _locate(drawn[start:stop], centres[start:stop], shifts[draw, run], own)
        read_incomes(drawn, table, y[draw])


def _within_reach(law: ErrorLaw, drawn: FloatArray) -> FloatArray:
    """Kernels do not check their indices, so a draw beyond the table would read any number."""
    reach = law.reach * (1 + MARGIN) / 2
    if not -reach <= drawn.min() <= drawn.max() <= reach:
        raise ValueError(f"The {law.name} law drew a missing value, or one beyond its reach.")
    return drawn


class Incomes:
    """Draws the incomes of a block's households under one scenario.

    Attributes:
        centres: Each row's position, with the mean of its effects.
        deviations: Each row's spread in steps; None if all have the scenario's.
        extent: The lowest and highest position that a draw can have.
        table: The incomes over that extent.
    """

    def __init__(self, block: Block, scenario: Scenario, centres: FloatArray | None = None) -> None:
        """`centres` are the rows' positions without effects, if the caller has them already."""
        if centres is None:
            centres = centre_positions(block, [scenario])[0]
        self.block = block
        self.scenario = scenario
        self.effects = scenario.effects(block.areas, block.subareas).in_steps(scenario.step)
        with_effects = centres
        if self.effects.mean.any():
            with_effects = centres + block.by_row(self.effects.mean)
        # An absurd centre may overflow, and is refused at once.
        with np.errstate(over="ignore"):
            self.centres = with_effects.astype(np.float32)
        low, high = checked_extent(self.centres)
        self.deviations: SingleArray | None = None
        widest = float(STEPS)
        if scenario.spreads is not None:
            deviations = np.sqrt(scenario.spreads.variances(block))
            deviations /= scenario.step
            self.deviations = deviations.astype(np.float32, copy=False)
            widest = float(deviations.max())
        error_reach = scenario.errors.reach if isinstance(scenario.errors, ErrorLaw) else 0.0
        reach = MARGIN * (
            error_reach * widest
            + scenario.area_law.reach * self.effects.shared.max()
            + REACH * self.effects.own.max()
        )
        # The reach is several deviations, and it is a deviation that may not be absurd.
        checked_extent(np.array([0, reach / 10]))
        self.extent = (low - reach, high + reach)
        self.table = scenario.table(low - reach, high + reach)
        self._lines = IncomeLines.of(self.table)

    @cached_property
    def bin_incomes(self) -> BinIncomes:
        """The table, laid out for histograms."""
        return BinIncomes.of(self.table, HISTOGRAM_STEPS)

    def _shifts(self, keys: KeyArray, balance: Balance) -> FloatArray:
        """How far each run's effects lie from their mean, in steps: draws by runs."""
        law = self.scenario.area_law
        drawn: FloatArray = effect_normals(keys, self.block.area_keys, balance)
        if not is_normal(law):
            drawn = _within_reach(law, law.draw(drawn, np.zeros(drawn.shape)))
        shifts = self.effects.shared * drawn
        if self.scenario.subareas is not None:
            shifts += self.effects.own * effect_normals(keys, self.block.subarea_keys, balance)
        return shifts

    def fill(
        self,
        keys: KeyArray,
        positions: SingleArray,
        y: SingleArray,
        observed: FloatArray | None,
        balance: Balance = INDEPENDENT,
    ) -> None:
        """Write a row of positions and of incomes for each key. A law of outcomes has no positions.

        Linked households take their `observed` incomes.
        """
        block = self.block
        law = self.scenario.errors
        shifts = self._shifts(keys, balance)
        # The one buffer holds normal draws, then errors, then positions.
        household_normals(keys, block.area_keys, block.bounds, block.serials, positions, balance)
        if isinstance(law, OutcomeLaw):
            y[:] = law.draw(positions, self._drawn_centres(shifts))
        else:
            if not is_normal(law):
                law.draw_block(positions, block, partial(self._drawn_centres, shifts))
                _within_reach(law, positions)
            _to_incomes(
                positions=positions,
                centres=self.centres,
                shifts=shifts.astype(np.float32),
                deviations=self.deviations,
                bounds=block.bounds,
                table=self._lines,
                y=y,
            )
        if block.linked.size:
            if observed is None:
                raise ValueError("The plan links households, so the scenario needs their incomes.")
            known = observed[block.surveyed]
            y[:, block.linked] = known
            low, high = self.extent
            positions[:, block.linked] = np.clip(self.scenario.position_of(known), low, high)
        if block.stand_ins is not None:
            for draw, key in enumerate(keys):
                rows, known = block.stand_ins.placed(key, block, block.serials)
                y[draw, rows] = known
                positions[draw, rows] = np.clip(self.scenario.position_of(known), *self.extent)

    def _drawn_centres(self, shifts: FloatArray) -> FloatArray:
        # As `scenario.working`, but in place, since a block's arrays cost more to get than to fill.
        centres = self.block.by_row(shifts)
        centres += self.centres
        centres *= self.scenario.step
        centres += self.scenario.origin
        return centres

    def draw(self, key: KeyArray, observed: FloatArray | None = None) -> FloatArray:
        """The incomes of one census, for a caller without buffers."""
        positions, y = np.empty((2, 1, self.centres.size), dtype=np.float32)
        self.fill(key, positions, y, observed)
        return y[0].astype(float)

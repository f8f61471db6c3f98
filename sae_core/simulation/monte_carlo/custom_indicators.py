"""Users' functions on the drawn incomes of a block's groups, at little more than their own cost."""

from dataclasses import dataclass

import numpy as np

from sae_core.arrays import FloatArray, IntArray, SingleArray
from sae_core.indicators.custom import CustomIndicator
from sae_core.simulation.blocks import Block


@dataclass(frozen=True, slots=True)
class _Group:
    """A group's rows in the block, their weights, and their own poverty lines if they have any."""

    rows: IntArray | slice
    weights: FloatArray
    own_lines: FloatArray | None


class CustomMeasurer:
    """Finds each group's rows once, and then serves any number of censuses."""

    def __init__(self, block: Block, functions: tuple[CustomIndicator, ...]) -> None:
        self.functions = functions
        weights = np.broadcast_to(1.0, len(block.x)) if block.weights is None else block.weights
        self.groups = []
        for member in range(block.members.groups.size):
            ranges = [(block.bounds[k], block.bounds[k + 1]) for k in block.members.runs_of(member)]
            rows: IntArray | slice = slice(*ranges[0])
            if len(ranges) > 1:
                rows = np.concatenate([np.arange(start, stop) for start, stop in ranges])
            own_lines = None if block.own_lines is None else block.own_lines[rows]
            self.groups.append(_Group(rows=rows, weights=weights[rows], own_lines=own_lines))

    def add(self, y: SingleArray, line: float, sums: FloatArray) -> None:
        """Add each function's value in each row of incomes to `sums`: groups by functions."""
        for incomes in y:
            for column, function in enumerate(self.functions):
                sums[:, column] += [
                    function(
                        incomes[group.rows],
                        group.weights,
                        line if group.own_lines is None else group.own_lines,
                    )
                    for group in self.groups
                ]

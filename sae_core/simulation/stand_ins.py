"""The survey's own incomes in each simulated census, where it holds a notable share of a domain.

Surveyed households belong to their domain, so a simulated census that redraws them too is less
certain than it need be. Which census rows they are is not known. So in each census some rows,
spread evenly from a random start, stand in for them and take their incomes.
"""

from dataclasses import dataclass

import numpy as np

from sae_core.arrays import CodeArray, FloatArray, IntArray, KeyArray
from sae_core.compiling import kernel
from sae_core.indicators.kernels import first_to_reach
from sae_core.simulation.households import Households
from sae_core.simulation.normals import mixed


@dataclass(frozen=True, kw_only=True)
class StandIns:
    """Arrays by area, as the plan's geography numbers them.

    Attributes:
        counts: How many census rows stand in for surveyed households.
        households: The census's rows.
        starts: An area's surveyed households are `starts[area]:starts[area + 1]` of the next two.
        incomes: Their incomes.
        shares: Their weights, added up within the area to 1. Incomes are taken in proportion to
            them, so with equal weights and as many stand-ins as households, each is taken once.
    """

    counts: IntArray
    households: IntArray
    starts: IntArray
    incomes: FloatArray
    shares: FloatArray

    def placed(
        self, key: np.uint64, block: Households, serials: CodeArray
    ) -> tuple[IntArray, FloatArray]:
        """The rows of a block that stand in, in the census of this key, and their incomes."""
        runs = np.flatnonzero((block.areas >= 0) & (self.counts[block.areas] > 0))
        rows = np.empty(
            int(np.minimum(self.counts[block.areas], block.sizes)[runs].sum()), np.int64
        )
        surveyed = np.empty_like(rows)
        found = _place(
            streams=mixed(mixed(key ^ block.area_keys[runs]) + np.uint64(1)),
            firsts=block.bounds[runs],
            stops=block.bounds[runs + 1],
            areas=block.areas[runs],
            serials=serials,
            counts=self.counts,
            households=self.households,
            starts=self.starts,
            shares=self.shares,
            rows=rows,
            surveyed=surveyed,
        )
        return rows[:found], self.incomes[surveyed[:found]]


@kernel
def _place(
    streams: KeyArray,
    firsts: IntArray,
    stops: IntArray,
    areas: IntArray,
    serials: CodeArray,
    counts: IntArray,
    households: IntArray,
    starts: IntArray,
    shares: FloatArray,
    rows: IntArray,
    surveyed: IntArray,
) -> int:
    """Two systematic samples for each run's area: one of its serials, and one of its survey."""
    found = 0
    for run in range(areas.size):
        area = areas[run]
        count = counts[area]
        own_serials = serials[firsts[run] : stops[run]]
        own_shares = shares[starts[area] : starts[area + 1]]
        # The high and low halves of the key are two uniform draws.
        census_start = (streams[run] >> np.uint64(32)) / 2.0**32
        survey_start = (streams[run] & np.uint64(2**32 - 1)) / 2.0**32
        spacing = households[area] / count
        # Only the stand-ins that can lie in this run are tried. Its serials rise.
        first = max(int(own_serials[0] / spacing) - 1, 0)
        for number in range(first, min(int(own_serials[-1] / spacing) + 2, count)):
            serial = int((number + census_start) * spacing)
            # A run that is a whole domain has every serial, and needs no search.
            row = serial - own_serials[0]
            if not (0 <= row < own_serials.size and own_serials[row] == serial):
                row = first_to_reach(own_serials, serial)
            if own_serials[row] == serial:
                share = (number / count + survey_start) % 1.0
                household = first_to_reach(own_shares, share)
                rows[found] = firsts[run] + row
                surveyed[found] = starts[area] + household
                found += 1
    return found

"""Having the kernels of every simulation compiled before the first block needs them.

`python -m sae_core.simulation.rehearsal` calls each on a few made-up rows, which fills the cache.
"""

import numpy as np

from sae_core.indicators.catalogue import RANKED_SLOTS
from sae_core.simulation.binned_incomes import BinIncomes
from sae_core.simulation.lattice import HISTOGRAM_STEPS, IncomeTable
from sae_core.simulation.monte_carlo.histograms import add_binned
from sae_core.simulation.monte_carlo.sorting import add_unweighted
from sae_core.simulation.normals import draw_keys, household_normals

ROWS = 10


def rehearse() -> None:
    """In the reverse of the order in which a run needs them, so that the two seldom meet."""
    drawn = np.zeros((1, ROWS), dtype=np.float32)
    bounds, first, sizes = np.array([0, ROWS]), np.array([0]), np.array([ROWS])
    table = IncomeTable(incomes=np.ones(64, dtype=np.float32), first=-32)
    sums = np.zeros((1, RANKED_SLOTS))
    add_binned(
        positions=drawn,
        weights=None,
        bounds=bounds,
        starts=np.array([0, 1]),
        runs=first,
        counts=sizes,
        bins=BinIncomes.of(table, HISTOGRAM_STEPS),
        entropies=None,
        sums=sums,
    )
    add_unweighted(drawn[0], draws=1, order=first, sizes=sizes, entropies=None, sums=sums)
    keys = draw_keys(1, "rehearsal")
    household_normals(keys, keys, bounds, np.arange(ROWS, dtype=np.int32), out=drawn)


if __name__ == "__main__":
    rehearse()

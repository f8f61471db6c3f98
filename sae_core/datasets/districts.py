"""The synthetic country's map: districts on an island, in regions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from sae_core.arrays import FloatArray, IntArray
from sae_core.streams import generator

METRES = 20_000


@dataclass(frozen=True)
class Land:
    """Each district's cell on a grid, its region, and a wealth that varies smoothly."""

    cells: IntArray
    regions: IntArray
    wealth: FloatArray
    seed: int

    @classmethod
    def of(cls, districts: int, regions: int, seed: int) -> "Land":
        """Districts are numbered region by region."""
        rng = generator(seed, "land")
        side = int(2 * np.sqrt(districts)) + 3
        cells = np.indices((side, side)).reshape(2, -1).T
        east, north = (cells / (side - 1) - 0.5).T
        angle = np.arctan2(north, east)
        phases = rng.uniform(0, 2 * np.pi, 4)
        coast = 1 + 0.18 * np.sin(3 * angle + phases[0]) + 0.1 * np.sin(5 * angle + phases[1])
        kept = np.argsort(np.hypot(0.8 * east, north) / coast, kind="stable")[:districts]
        cells, east, north = cells[kept], east[kept], north[kept]
        capitals = cells[rng.choice(districts, regions, replace=False)]
        region = np.asarray(KDTree(capitals).query(cells)[1])
        wealth = np.sin(7 * east + phases[2]) + np.cos(6 * north + phases[3])
        order = np.argsort(region, kind="stable")
        return cls(cells[order], region[order], wealth[order] - wealth.mean(), seed)

    def polygons(self) -> Any:
        """Neighbours share their corners and the midpoints between them."""
        import shapely

        side = 2 * int(self.cells.max()) + 3
        jitter = generator(self.seed, "borders").uniform(-0.38, 0.38, (side, side, 2))
        vertices = (np.indices((side, side)).transpose(1, 2, 0) + jitter) * METRES / 2
        ring = np.array([(0, 0), (1, 0), (2, 0), (2, 1), (2, 2), (1, 2), (0, 2), (0, 1)])
        corners = 2 * self.cells[:, None] + ring
        return shapely.polygons(vertices[corners[..., 0], corners[..., 1]])

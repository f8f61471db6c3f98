"""The synthetic country's map: districts on an island, in regions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from sae_core.arrays import FloatArray, IntArray
from sae_core.streams import generator

CELL_METRES = 20_000


@dataclass(frozen=True)
class DistrictMap:
    """Where the districts lie. They are numbered region by region.

    Attributes:
        cells: Each district's column and row on a square grid.
        regions: The number of its region.
        wealth: A field that varies smoothly, so that neighbours are alike. Its mean is 0.
        seed: Keys the course of the borders.
    """

    cells: IntArray
    regions: IntArray
    wealth: FloatArray
    seed: int

    @classmethod
    def of(cls, districts: int, regions: int, seed: int) -> "DistrictMap":
        """An island of so many districts."""
        rng = generator(seed, "land")
        # A grid of about four cells a district leaves sea on every side.
        side = int(2 * np.sqrt(districts)) + 3
        grid = np.indices((side, side)).reshape(2, -1).T
        east, north = (grid / (side - 1) - 0.5).T
        # The island is the cells nearest to the centre, by a distance that waves with the direction.
        angle = np.arctan2(north, east)
        phases = rng.uniform(0, 2 * np.pi, 4)
        coast = 1 + 0.18 * np.sin(3 * angle + phases[0]) + 0.1 * np.sin(5 * angle + phases[1])
        island = np.argsort(np.hypot(0.8 * east, north) / coast, kind="stable")[:districts]
        cells = grid[island]
        # A district belongs to the nearest capital, so regions hang together.
        capitals = cells[rng.choice(districts, regions, replace=False)]
        _, nearest = KDTree(capitals).query(cells)
        region = np.asarray(nearest)
        wealth = np.sin(7 * east[island] + phases[2]) + np.cos(6 * north[island] + phases[3])
        order = np.argsort(region, kind="stable")
        return cls(
            cells=cells[order],
            regions=region[order],
            wealth=wealth[order] - wealth.mean(),
            seed=seed,
        )

    def polygons(self) -> NDArray[np.object_]:
        """Shapely's polygons. Neighbours share their corners and the midpoints between them."""
        import shapely

        # Vertices lie on a grid of half cells. Each moves by less than half a step, so none cross.
        side = 2 * int(self.cells.max()) + 3
        jitter = generator(self.seed, "borders").uniform(-0.38, 0.38, (side, side, 2))
        vertices = (np.indices((side, side)).transpose(1, 2, 0) + jitter) * CELL_METRES / 2
        ring = np.array([(0, 0), (1, 0), (2, 0), (2, 1), (2, 2), (1, 2), (0, 2), (0, 1)])
        corners = 2 * self.cells[:, None] + ring
        return shapely.polygons(vertices[corners[..., 0], corners[..., 1]])

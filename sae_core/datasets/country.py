"""The synthetic country, whose households are drawn a few districts at a time."""

import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeVar

import numpy as np
import pandas as pd

from sae_core.arrays import IntArray
from sae_core.data.census import block_bounds
from sae_core.datasets.census_files import CensusFormat, CensusWriter
from sae_core.datasets.districts import DistrictMap
from sae_core.datasets.households import (
    SLOPES,
    SURVEYED_SHARE,
    IncomeDraw,
    draw_households,
    draw_incomes,
)
from sae_core.datasets.livelihoods import draw_realistic_incomes
from sae_core.datasets.place_names import place_names
from sae_core.files.gdal_paths import plain_folder
from sae_core.indicators.catalogue import STANDARD
from sae_core.indicators.evaluation import SortedGroups
from sae_core.indicators.measures import Measures
from sae_core.options import one_of, whole_number
from sae_core.streams import generator

if TYPE_CHECKING:
    import geopandas

FORMULA = f"income ~ {' + '.join(SLOPES)}"
THRESHOLD = 7000.0
PIECE_ROWS = 1_000_000
SMALLEST_DISTRICT = 5
SURVEY_ONLY = ["weight", "income"]

Table = TypeVar("Table", bound=pd.DataFrame)
IncomesName = Literal["model", "realistic"]
INCOMES: dict[IncomesName, IncomeDraw] = {
    "model": draw_incomes,
    "realistic": draw_realistic_incomes,
}


def _names(prefix: str, count: int) -> pd.Index:
    """Numbers are padded with zeros, so that the names sort in their order."""
    digits = len(str(count))
    return pd.Index([f"{prefix}{k + 1:0{digits}d}" for k in range(count)])


@dataclass(frozen=True)
class Country:
    """Districts of households, whose incomes are known.

    The survey takes 5 households in each of 4 villages, in 80% of the districts.

    Attributes:
        sizes: The households of each district.
        district_map: Where the districts lie, and their regions.
        seed: Keys every random stream.
        incomes: How they arise; see `synthetic_country`.
        formula: Income on all ten covariates.
        threshold: The poverty line of `truth`.
    """

    sizes: IntArray
    district_map: DistrictMap
    seed: int
    incomes: IncomesName = "model"

    formula = FORMULA
    threshold = THRESHOLD

    @property
    def land(self) -> DistrictMap:
        """Another name for `district_map`, which released versions had."""
        return self.district_map

    @property
    def districts(self) -> pd.Index:
        """The districts' names."""
        return _names("D", self.sizes.size)

    @property
    def _region_names(self) -> pd.Index:
        return _names("R", int(self.district_map.regions.max()) + 1)

    @cached_property
    def _place_names(self) -> dict[str, str]:
        codes = [*self._region_names, *self.districts]
        return dict(zip(codes, place_names(len(codes), self.seed), strict=True))

    def with_names(self, table: Table) -> Table:
        """One of its tables, with made-up names in `district_name` and `region_name`."""
        levels = ("district", "region")
        return table.assign(**{f"{x}_name": table[x].map(self._place_names) for x in levels})

    def pieces(self) -> Iterator[pd.DataFrame]:
        """Whole districts' households, with their `income` and their survey `weight`, or 0."""
        count = self.sizes.size
        names = self.districts
        regions = pd.Categorical.from_codes(self.district_map.regions, self._region_names)
        surveyed = generator(self.seed, "surveyed").permutation(count) < SURVEYED_SHARE * count
        first_rows = np.cumsum(self.sizes) - self.sizes
        edges = np.searchsorted(first_rows, block_bounds(self.sizes, PIECE_ROWS, split=False))
        for number, (start, stop) in enumerate(pairwise(edges)):
            yield draw_households(
                districts=names[start:stop],
                regions=regions[start:stop],
                sizes=self.sizes[start:stop],
                wealth=self.district_map.wealth[start:stop],
                surveyed=surveyed[start:stop],
                incomes=INCOMES[self.incomes],
                rng=generator(self.seed, "people", number),
            )

    def population(self) -> pd.DataFrame:
        """Every household, with its income."""
        labels = {"region": str, "district": str, "education": str}
        return pd.concat([piece.astype(labels) for piece in self.pieces()], ignore_index=True)

    def tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The survey and the census, in memory."""
        everyone = self.population()
        survey = everyone[everyone["weight"] > 0].reset_index(drop=True)
        return survey, everyone.drop(columns=SURVEY_ONLY)

    def truth(self, households: pd.DataFrame | None = None) -> pd.DataFrame:
        """The true indicators of every district, or of those in one piece."""
        if households is None:
            return pd.concat(map(self.truth, self.pieces()))
        measures = Measures(STANDARD)
        district = households["district"].cat
        codes = np.asarray(district.codes, dtype=np.int64)
        names = district.categories
        groups = SortedGroups(households["income"].to_numpy(), codes, len(names))
        values = groups.measure(np.ones(codes.size), np.array([THRESHOLD]), measures, linear=True)
        return pd.DataFrame(values, index=names.rename("district"), columns=measures.names)

    def boundaries(self) -> "geopandas.GeoDataFrame":
        """A GeoDataFrame of the districts."""
        import geopandas

        regions = self._region_names[self.district_map.regions]
        return geopandas.GeoDataFrame(
            {"district": self.districts, "region": regions},
            geometry=self.district_map.polygons(),
            crs="EPSG:3857",
        )

    def write(
        self,
        folder: str | Path,
        *,
        census_format: CensusFormat = "parquet",
        shuffled: bool = False,
        names: bool = False,
    ) -> None:
        """Write survey.csv, census/, truth.csv and districts.gpkg, holding one piece at a time.

        With `names`, the census and the boundaries have the columns of `with_names` too.
        """
        census_format = one_of("census_format", census_format, CensusFormat)
        folder = Path(folder)
        census = CensusWriter(
            folder / "census",
            rows=int(self.sizes.sum()),
            rows_per_file=PIECE_ROWS,
            shuffling=generator(self.seed, "order") if shuffled else None,
        )
        surveys = []
        truths = []
        for piece in self.pieces():
            surveys.append(piece[piece["weight"] > 0].astype({"district": str}))
            truths.append(self.truth(piece))
            households = piece.drop(columns=SURVEY_ONLY)
            census.add(self.with_names(households) if names else households)
        census.finish(census_format)
        pd.concat(surveys).to_csv(folder / "survey.csv", index=False)
        pd.concat(truths).to_csv(folder / "truth.csv")
        # GDAL would add to a GeoPackage that is already there, and misreads some paths.
        shapes = self.with_names(self.boundaries()) if names else self.boundaries()
        with plain_folder() as plain:
            shapes.to_file(plain / "districts.gpkg")
            shutil.copyfile(plain / "districts.gpkg", folder / "districts.gpkg")


def _lognormal_sizes(households: int, domain_size: int, seed: int) -> list[int]:
    total = whole_number("households", households, least=100)
    count = max(round(total / whole_number("domain_size", domain_size, least=10)), 3)
    # Rounding the running sum, and not each size, keeps the total exact.
    running = np.cumsum(generator(seed, "sizes").lognormal(0, 0.8, count))
    running = np.rint(running / running[-1] * (total - SMALLEST_DISTRICT * count))
    return (SMALLEST_DISTRICT + np.diff(running, prepend=0)).astype(int).tolist()


def synthetic_country(
    households: int = 100_000,
    domain_size: int = 2_000,
    seed: int = 123,
    *,
    sizes: Sequence[int] | None = None,
    regions: int | None = None,
    incomes: IncomesName = "model",
) -> Country:
    """A made-up country for trying things out. With the defaults it is the standard workload.

    Args:
        households: How many there are.
        domain_size: The districts' mean size; their sizes are log-normal.
        seed: Keys every random stream.
        sizes: The size of each district, in place of the first two.
        regions: How many there are. The default is the root of a quarter of the districts.
        incomes: With model, they follow a Box-Cox nested error model with small village effects.
            With realistic, they are sums of wages, profits, transfers and returns on property, and
            fit no model. Districts then differ in level, slope and spread; and there are zeros,
            losses, a Pareto top, and heaps on round numbers and on a minimum wage. The census is
            the same with both.

    Returns:
        The country. Its `tables()` are the survey and the census, `truth()` the true indicators,
        and `boundaries()` the districts' polygons; `write(folder)` saves them all.

    Example:
        >>> import sae_core as sae
        >>> country = sae.synthetic_country(sizes=[100, 200, 300, 400, 500])
        >>> survey, census = country.tables()
        >>> len(survey), len(census)
        (80, 1500)
    """
    incomes = one_of("incomes", incomes, IncomesName)
    if sizes is None:
        sizes = _lognormal_sizes(households, domain_size, seed)
    counts = np.array([whole_number("sizes", size, least=1) for size in np.asarray(sizes).tolist()])
    regions = whole_number("regions", regions or max(round(np.sqrt(counts.size / 4)), 2), least=1)
    district_map = DistrictMap.of(counts.size, regions=min(regions, counts.size), seed=seed)
    return Country(sizes=counts, district_map=district_map, seed=seed, incomes=incomes)

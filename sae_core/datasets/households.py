"""The synthetic country's households, a few districts at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from sae_core.arrays import IntArray
from sae_core.data.census import block_bounds
from sae_core.datasets.districts import Land
from sae_core.indicators.catalogue import STANDARD
from sae_core.indicators.evaluation import SortedGroups
from sae_core.indicators.measures import Measures
from sae_core.options import named, whole_number
from sae_core.streams import generator

FORMULA = (
    "income ~ hh_size + urban + education + head_age + assets + rooms + female_head + employed"
    " + electricity + distance"
)
THRESHOLD = 7000.0
EDUCATION = ("none", "primary", "secondary")
POWER, TYPICAL_INCOME = 0.25, 11_000
DISTRICT_SD, VILLAGE_SD, HOUSEHOLD_SD = 0.12, 0.03, 0.33
VILLAGE_SIZE = 100
SURVEYED_VILLAGES = 4
SURVEYED_PER_VILLAGE = 5
SURVEYED_SHARE = 0.8
PIECE_ROWS = 1_000_000


def _names(prefix: str, count: int) -> pd.Index:
    return pd.Index([f"{prefix}{k + 1:0{len(str(count))}d}" for k in range(count)])


@dataclass(frozen=True)
class Country:
    """Incomes follow a Box-Cox nested error model with small village effects.

    The survey takes 5 households in each of 4 villages, in 80% of the districts.
    """

    sizes: IntArray
    land: Land
    seed: int

    formula = FORMULA
    threshold = THRESHOLD

    @property
    def districts(self) -> pd.Index:
        """The districts' names."""
        return _names("D", self.sizes.size)

    def pieces(self) -> Iterator[pd.DataFrame]:
        """Whole districts' households, with their `income` and their survey `weight`, or 0."""
        starts = np.cumsum(self.sizes) - self.sizes
        names = self.districts
        surveyed = (
            generator(self.seed, "surveyed").permutation(starts.size) < SURVEYED_SHARE * starts.size
        )
        edges = np.searchsorted(starts, block_bounds(self.sizes, PIECE_ROWS, split=False))
        for k, chosen in enumerate(map(slice, edges[:-1], edges[1:])):
            yield self._households(
                chosen, names, surveyed[chosen], generator(self.seed, "people", k)
            )

    def _households(self, chosen: slice, names: pd.Index, surveyed: Any, rng: Any) -> pd.DataFrame:
        sizes = self.sizes[chosen]
        district = np.repeat(np.arange(sizes.size), sizes)
        n = int(sizes.sum())
        villages = np.maximum(np.rint(sizes / VILLAGE_SIZE).astype(int), SURVEYED_VILLAGES)
        house, village = np.divmod(
            np.arange(n) - (np.cumsum(sizes) - sizes)[district], villages[district]
        )
        place = (np.cumsum(villages) - villages)[district] + village
        places = int(villages.sum())
        wealth = np.repeat(
            0.35 * self.land.wealth[chosen] + rng.normal(0, 0.2, sizes.size), villages
        )
        urban = (rng.normal(wealth, 1) > 0.4)[place]
        standing = wealth[place] + 0.4 * urban + rng.normal(0, 0.7, n)
        size = 1 + rng.poisson(2.4 - 0.5 * urban)
        education = np.digitize(standing + rng.normal(0, 0.8, n), [-0.6, 0.7])
        covariates = {
            "hh_size": (size, -0.05),
            "urban": (urban, 0.1),
            "education": (education, 0.11),
            "head_age": (rng.integers(20, 80, n), 0.003),
            "assets": ((standing + rng.normal(0, 0.5, n)).round(2), 0.17),
            "rooms": (
                np.clip(2 + 0.3 * size + standing + rng.normal(0, 1, n), 1, 12).astype(int),
                0.02,
            ),
            "female_head": (rng.random(n) < 0.3, -0.05),
            "employed": (rng.normal(0.3 * standing, 1) > -0.5, 0.12),
            "electricity": (rng.normal(standing, 1) > -0.4, 0.07),
            "distance": (rng.exponential(6, places).round(1)[place], -0.004),
        }
        t = sum(values * slope for values, slope in covariates.values()) - 0.3
        t += (
            rng.normal(0, DISTRICT_SD, sizes.size)[district]
            + rng.normal(0, VILLAGE_SD, places)[place]
        )
        t += rng.normal(0, HOUSEHOLD_SD, n)
        taken = surveyed[district] & (village < SURVEYED_VILLAGES) & (house < SURVEYED_PER_VILLAGE)
        weight = sizes / np.maximum(np.bincount(district, taken), 1) / SURVEYED_SHARE
        regions = _names("R", int(self.land.regions.max()) + 1)
        columns = {
            "region": pd.Categorical.from_codes(self.land.regions[chosen][district], regions),
            "district": pd.Categorical.from_codes(district, names[chosen]),
            "village": (village + 1).astype(np.int32),
        }
        columns |= {
            k: v if v.dtype == float else v.astype(np.int8) for k, (v, _) in covariates.items()
        }
        columns["education"] = pd.Categorical.from_codes(education, EDUCATION)
        income = TYPICAL_INCOME * np.maximum(1 + POWER * t, 0.1) ** (1 / POWER)
        return pd.DataFrame(
            columns | {"weight": (taken * weight[district]).round(3), "income": income.round(2)}
        )

    def population(self) -> pd.DataFrame:
        """Every household, with its income."""
        labels = {"region": str, "district": str, "education": str}
        return pd.concat([x.astype(labels) for x in self.pieces()], ignore_index=True)

    def tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The survey and the census, in memory."""
        everyone = self.population()
        survey = everyone[everyone["weight"] > 0].reset_index(drop=True)
        return survey, everyone.drop(columns=["weight", "income"])

    def truth(self, households: pd.DataFrame | None = None) -> pd.DataFrame:
        """The true indicators of every district, or of those in one piece."""
        if households is None:
            return pd.concat(map(self.truth, self.pieces()))
        measures = Measures(STANDARD)
        district = households["district"].cat
        codes = district.codes.to_numpy(dtype=np.int64)
        names = district.categories
        groups = SortedGroups(households["income"].to_numpy(), codes, len(names))
        values = groups.measure(np.ones(codes.size), np.array([THRESHOLD]), measures, linear=True)
        return pd.DataFrame(values, names.rename("district"), measures.names)

    def boundaries(self) -> Any:
        """A GeoDataFrame of the districts."""
        import geopandas

        regions = _names("R", int(self.land.regions.max()) + 1)[self.land.regions]
        names = {"district": self.districts, "region": regions}
        return geopandas.GeoDataFrame(names, geometry=self.land.polygons(), crs="EPSG:3857")

    def write(
        self, folder: str | Path, *, census_format: str = "parquet", shuffled: bool = False
    ) -> None:
        """Write survey.csv, census/, truth.csv and districts.gpkg, holding one piece at a time."""
        suffix = named("census_format", census_format, "parquet", "csv")
        census = Path(folder) / "census"
        census.mkdir(parents=True, exist_ok=True)
        for stale in census.glob("part-*"):
            stale.unlink()
        files = [
            census / f"part-{k:04d}.parquet" for k in range(-(-int(self.sizes.sum()) // PIECE_ROWS))
        ]
        rng = generator(self.seed, "order")
        writers = dict[int, Any]()
        written = 0
        surveys, truths = [], []
        for piece in self.pieces():
            surveys.append(piece[piece["weight"] > 0].astype({"district": str}))
            truths.append(self.truth(piece))
            table = _plain(pa.Table.from_pandas(piece.drop(columns=["weight", "income"])))
            turn = (written + np.arange(len(piece))) // PIECE_ROWS
            file = rng.integers(len(files), size=len(piece)) if shuffled else turn
            order = np.argsort(file, kind="stable")
            targets, starts = np.unique(file[order], return_index=True)
            for k, rows in zip(targets.tolist(), np.split(order, starts[1:]), strict=True):
                writers[k] = writers.get(k) or pq.ParquetWriter(files[k], table.schema)
                writers[k].write_table(table.take(rows))
            written += len(piece)
        for k, writer in writers.items():
            writer.close()
            _finish(files[k], suffix, rng if shuffled else None)
        pd.concat(surveys).to_csv(census.parent / "survey.csv", index=False)
        pd.concat(truths).to_csv(census.parent / "truth.csv")
        (census.parent / "districts.gpkg").unlink(missing_ok=True)
        self.boundaries().to_file(census.parent / "districts.gpkg")


def _plain(table: pa.Table) -> pa.Table:
    fields = [
        x.with_type(pa.string()) if pa.types.is_dictionary(x.type) else x for x in table.schema
    ]
    return table.cast(pa.schema(fields))


def _finish(file: Path, suffix: str, rng: np.random.Generator | None) -> None:
    table = pq.read_table(file)
    if rng is not None:
        table = table.take(rng.permutation(len(table)))
    if suffix == "csv":
        import pyarrow.csv

        pyarrow.csv.write_csv(table, file.with_suffix(".csv"))
        file.unlink()
    else:
        pq.write_table(table, file)


def synthetic_country(
    households: int = 100_000,
    domain_size: int = 2_000,
    seed: int = 123,
    *,
    sizes: Sequence[int] | None = None,
    regions: int | None = None,
) -> Country:
    """A made-up country for trying things out. With the defaults it is the standard workload.

    Args:
        households: How many there are.
        domain_size: The districts' mean size; their sizes are log-normal.
        seed: Keys every random stream.
        sizes: The size of each district, in place of the first two.
        regions: How many there are. The default is the root of a quarter of the districts.
    """
    if sizes is None:
        total = whole_number("households", households, least=100)
        count = max(round(total / whole_number("domain_size", domain_size, least=10)), 3)
        shares = np.cumsum(generator(seed, "sizes").lognormal(0, 0.8, count))
        sizes = 5 + np.diff(np.rint(shares / shares[-1] * (total - 5 * count)), prepend=0)
    counts = np.array([whole_number("sizes", size, least=1) for size in np.asarray(sizes).tolist()])
    regions = whole_number("regions", regions or max(round(np.sqrt(counts.size / 4)), 2), least=1)
    return Country(counts, Land.of(counts.size, min(regions, counts.size), seed), seed)

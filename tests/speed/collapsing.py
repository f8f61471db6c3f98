"""Collapsing shuffled persons to households, beside DuckDB on the same query and cores.

python -m tests.speed.collapsing [persons]

Each side reads the same Parquet file and writes the households, sorted by their keys. Ours runs on a
local cluster, whose start is not timed, but whose memory counts with the driver's.
"""

import json
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from tests.speed.scale import measured
from tests.speed.yardstick import show

CORES = 2
TURNS = 3
STEPS = [
    {"where": "visitor == 0"},
    {
        "collapse": ["district", "hh"],
        "columns": {"hh_size": "count()", "total": "sum(earned)", "education": "first(education)"},
    },
    {
        "derive": {
            "income": "total / hh_size",
            "schooled": "education %in% c('secondary', 'tertiary')",
        }
    },
]
COLUMNS = ["district", "hh", "hh_size", "income", "schooled"]
QUERY = """
    select district, hh, count(*) as hh_size, sum(earned) / count(*) as income,
        first(education) in ('secondary', 'tertiary') as schooled
    from read_parquet($persons) where visitor = 0 group by district, hh
"""


def write_persons(path, count):
    """Four persons to a household on average, in 2,000 districts, in no order."""
    rng = np.random.default_rng(1)
    districts = pa.array([f"D{k:04d}" for k in range(2000)])
    levels = pa.array(["none", "primary", "secondary", "tertiary"])
    writer = None
    for start in range(0, count, 500_000):
        size = min(500_000, count - start)
        household = rng.integers(count // 4, size=size)
        table = pa.table(
            {
                "district": districts.take(household % 2000),
                "hh": household // 2000,
                "visitor": (rng.random(size) < 0.02).astype(np.int8),
                "earned": rng.lognormal(8, 1, size).round(2),
                "education": levels.take(household * 7919 % 1009 % 4),
                "age": rng.integers(90, size=size),
            }
        )
        writer = writer or pq.ParquetWriter(path, table.schema)
        writer.write_table(table)
    writer.close()


def ours(folder, client):
    from sae_core.files.sheet import ReadOptions
    from sae_core.parallel import using
    from sae_core.preparation.plan import NamedFile
    from sae_core.preparation.steps import steps_of
    from sae_flows.dask.executor import DaskMapper
    from sae_flows.dask.preparing.census import Preparation

    shutil.rmtree(folder / "prepared", ignore_errors=True)
    persons = NamedFile(str(folder / "persons.parquet"), ReadOptions())
    preparation = Preparation(persons, steps_of(STEPS), STEPS, str, str(folder / "prepared"))
    with using(DaskMapper(lambda: client, str(folder))):
        return preparation.pieces(COLUMNS)


def time_ours(folder):
    from distributed import Client

    with Client(n_workers=CORES, threads_per_worker=1, dashboard_address=None) as client:
        seconds = []
        for _ in range(TURNS):
            started = time.perf_counter()
            pieces = ours(folder, client)
            seconds.append(time.perf_counter() - started)
    with pq.ParquetWriter(
        folder / "ours.parquet", pieces[0].sheet.part.table(COLUMNS[1:]).schema
    ) as file:
        for piece in pieces:
            file.write_table(piece.sheet.part.table(COLUMNS[1:]))
    return {"sorted": min(seconds)}


def time_duckdb(folder):
    import duckdb

    queries = {"sorted": f"{QUERY} order by district, hh", "unsorted": QUERY}
    seconds = {name: [] for name in queries}
    for _ in range(TURNS):
        for name, query in queries.items():
            with duckdb.connect(config={"threads": CORES}) as database:
                started = time.perf_counter()
                database.execute(
                    f"copy ({query}) to '{folder / name}.parquet'",
                    {"persons": str(folder / "persons.parquet")},
                )
                seconds[name].append(time.perf_counter() - started)
    return {name: min(own) for name, own in seconds.items()}


TIMERS = {"ours": time_ours, "duckdb": time_duckdb}


def main(count):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_persons(folder / "persons.parquet", count)
        seconds, peaks = {}, {}
        for who in TIMERS:
            peaks[who] = measured([sys.executable, "-m", __spec__.name, who, name])[2]
            seconds[who] = json.loads((folder / f"{who}.json").read_text())
        own, theirs = (
            pd.read_parquet(folder / f"{x}.parquet", columns=COLUMNS[1:])
            for x in ("ours", "sorted")
        )
        np.testing.assert_allclose(own.astype(float), theirs.astype(float), rtol=1e-12)
    print(f"{count:,} shuffled persons to {len(own):,} households, the same as DuckDB's")
    show("Saeflow", seconds["ours"]["sorted"], "s")
    show("  all processes together", peaks["ours"] / 1e9, "GB", 4)
    for name, time_taken in seconds["duckdb"].items():
        show(f"DuckDB, {name}", time_taken, "s")
        show("  Saeflow's time over it", seconds["ours"]["sorted"] / time_taken, "x", 3)
    show("DuckDB's memory", peaks["duckdb"] / 1e9, "GB")


if __name__ == "__main__":
    if len(sys.argv) == 3:
        _, who, name = sys.argv
        (Path(name) / f"{who}.json").write_text(json.dumps(TIMERS[who](Path(name))))
    else:
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 50_000_000)

"""The ingest of a shuffled census, beside DuckDB on as many cores; and what regions add to it.

python -m tests.speed.ingesting [HOUSEHOLDS | FOLDER]

A folder is one that `synthetic_country(...).write(folder, shuffled=True)` has filled.

Ours is the whole ingest stage of `sae run`, on two workers of 1 GB. It reads and checks the survey,
hashes the census's files, checks every row, and writes blocks in which the rows are sorted and
numbered. The CPU time is that of the driver and the workers together. Starting them is shown apart.

DuckDB, on two threads, copies the same columns to Parquet, in as many partitions of whole domains. It
takes a hash of the domain for the block, so it need not count first. It checks, sorts and hashes
nothing, but it compresses.
"""

import shutil
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import duckdb
import numpy as np
import psutil

import sae_core as sae
from sae_core.errors import recording
from sae_core.parallel import using
from sae_flows.config.inputs import Inputs
from sae_flows.config.loading import configured, with_changes
from sae_flows.dask import cluster
from sae_flows.dask.executor import DaskMapper
from sae_flows.stages import estimation
from tests.examples import write_config
from tests.speed.scale import written
from tests.speed.yardstick import cpu_seconds, show, yardstick

CORES = 2
TURNS = 3


def clocks():
    """The time, and the CPU time of this process and all that it has started."""
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    return np.array([time.perf_counter(), sum(sum(x.cpu_times()[:2]) for x in family)])


def timed(function, *arguments):
    """Seconds and CPU seconds, and the function's value."""
    started = clocks()
    value = function(*arguments)
    return clocks() - started, value


def duckdb_copy(census, columns, blocks, target):
    with duckdb.connect(config={"threads": CORES}) as connection:
        connection.execute(
            f"""copy (
                select {", ".join(columns)}, hash(district) % {blocks} as block
                from read_parquet('{census.as_posix()}/*.parquet')
            ) to '{target.as_posix()}' (format parquet, partition_by (block))"""
        )


def undivided_census(config, needs):
    Inputs(config).census.open_census(needs)


def census_by_regions(config, needs):
    """Each region's store, as `run_regions` makes them. Gives their number."""
    split = Inputs(with_changes(config, {"regions": {"column": "region"}})).split_census
    names = {name for spellings in split.spellings() for name in spellings}
    for name in names:
        split.region(name).open_census(needs)
    return len(names)


def compare(what, ours, theirs, target=None):
    for unit, own, other in zip(("wall", "CPU"), ours, theirs, strict=True):
        show(f"{what}, {unit}: {own:.1f} s over {other:.1f} s", own / other, "x", target)


def main(data, folder, stack):
    config = configured(
        write_config(
            folder,
            survey={"path": data / "survey.csv"},
            census={"path": data / "census"},
            model={"fixed": sae.synthetic_country(1000).formula},
            cluster={"workers": CORES, "memory_limit": "1GB"},
        )
    )

    def afresh(function, *arguments):
        shutil.rmtree(config.work_path, ignore_errors=True)
        return timed(function, *arguments)

    start, client = timed(lambda: stack.enter_context(cluster.connect(config)).started())
    stack.enter_context(using(DaskMapper(lambda: client, config.work_path, checks_workers=False)))
    stack.enter_context(recording(private=True))
    ours, theirs = [], []
    # They take turns, so that both meet the same noise.
    for _ in range(TURNS):
        seconds, checked = afresh(lambda: estimation.ingest(Inputs(config)))
        ours.append(seconds)
        census, needs = checked.call.value.census, checked.call.value.needs
        columns, target = [*needs.text_columns, *needs.number_columns], folder / "duckdb"
        theirs.append(timed(duckdb_copy, data / "census", columns, len(census.parts), target)[0])
        shutil.rmtree(target)
    households, best = int(census.sizes.sum()), np.min(theirs, axis=0)
    print(f"{households:,} households in {census.sizes.size:,} domains")
    compare("ingest over DuckDB", np.min(ours, axis=0), best, 1.5)
    compare("  the first, with the workers' start", start + ours[0], best)

    aggregate = min(timed(estimation.aggregate, checked)[0][1] for _ in range(2))
    load = cpu_seconds(lambda: [len(part.load()) for part in census.parts], repeats=2)
    unit = yardstick() * households
    show("per household: the ingest", np.min(ours, axis=0)[1] / unit, "yardsticks")
    show("  the aggregate stage, with its direct estimates", aggregate / unit, "yardsticks")
    show("  each load of its block", load / unit, "yardsticks")

    whole, _ = afresh(undivided_census, config, needs)
    divided, regions = afresh(census_by_regions, config, needs)
    compare(f"the census in {regions} regions over none", divided, whole)


if __name__ == "__main__":
    given = sys.argv[1] if sys.argv[1:] else "20000000"
    with ExitStack() as stack:
        if given.isdigit():
            data = stack.enter_context(written(sae.synthetic_country(int(given))))
        else:
            data = Path(given).resolve()
        main(data, Path(stack.enter_context(tempfile.TemporaryDirectory())), stack)

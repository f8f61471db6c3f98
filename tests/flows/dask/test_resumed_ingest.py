"""An ingest that was killed goes on from its finished pieces and blocks, if they are still right."""

import shutil
import sys
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sae_core.data.census import Needs, as_census, joined
from sae_core.files.sheet import ReadOptions
from sae_core.parallel import using
from sae_flows.dask.census_store import CensusFiles
from tests.examples import ROOT
from tests.systems.processes import kill, running, wait_until

NEEDS = Needs(domain=("district",), numbers=("rooms",))
FILES, BLOCKS, FINISHED_BLOCKS = 3, 5, 2
CENSUS = pd.DataFrame({"district": np.arange(1500) % 5, "rooms": np.arange(1500)})


def opened(folder, mapper, needs=NEEDS):
    files = CensusFiles(str(folder / "census"), ReadOptions(), str(folder / "store"), 500)
    with using(mapper):
        return files.open_census(needs)


def write(folder, census):
    (folder / "census").mkdir(exist_ok=True)
    for number in range(FILES):
        part = census[500 * number : 500 * (number + 1)]
        part.to_csv(folder / "census" / f"{number}.csv", index=False)


def stalling(function, items, shared, label):
    """The mapper of the process that is killed."""
    for number, item in enumerate(items):
        if (label, number) == ("compact", FINISHED_BLOCKS):
            print("stalled", flush=True)
            time.sleep(600)
        yield function(item, shared)


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("killed")
    write(folder, CENSUS)
    command = [sys.executable, "-m", "tests.flows.dask.test_resumed_ingest", folder]
    with running(command, log := folder / "log", cwd=ROOT) as process:
        wait_until(lambda: "stalled" in log.read_text() or process.poll() is not None)
        assert process.poll() is None, log.read_text()
        kill(process)
    shutil.copytree(folder / "store", folder / "as left")
    return folder


@pytest.fixture
def folder(killed):
    shutil.rmtree(killed / "store")
    shutil.copytree(killed / "as left", killed / "store")
    write(killed, CENSUS)
    return killed


def tasks_done(folder, census=CENSUS, needs=NEEDS):
    """Finish the ingest, check its rows, and count the tasks that wrote a file."""
    done = {"examine": 0, "ingest": 0, "compact": 0}

    def files():
        return {(x, x.stat().st_ino) for x in (folder / "store").rglob("*") if x.is_file()}

    def counting(function, items, shared, label):
        for item in items:
            before = files()
            answer = function(item, shared)
            if label in done:
                done[label] += files() != before
            yield answer

    stored, held = opened(folder, counting, needs), as_census(census, needs)
    np.testing.assert_equal(*(joined([x.load() for x in own.parts]) for own in (stored, held)))
    return tuple(done.values())


def test_finished_pieces_and_blocks_are_not_done_again(folder):
    (unfinished := next(folder.glob("store/*")) / ".0a.partial").write_text("half a block")
    assert tasks_done(folder) == (0, 0, BLOCKS - FINISHED_BLOCKS)
    assert not unfinished.exists()
    assert not list(folder.glob("store/*/spill"))


@pytest.mark.parametrize(
    ("name", "pieces", "blocks"),
    [("spill/*/rows-1-0", 1, 0), ("spill/*/ingest-2", 1, 0), ("block-000001", 0, 1)],
)
@pytest.mark.parametrize("is_lost", [False, True])
def test_a_damaged_part_is_done_again(folder, name, pieces, blocks, is_lost):
    (file,) = folder.glob(f"store/*/{name}")
    content = file.read_bytes()
    file.unlink() if is_lost else file.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))
    assert tasks_done(folder) == (0, pieces, BLOCKS - FINISHED_BLOCKS + blocks)


def test_a_changed_input_or_model_starts_over(folder):
    assert tasks_done(folder, needs=replace(NEEDS, numbers=())) == (FILES, FILES, BLOCKS)
    write(folder, changed := CENSUS.assign(rooms=CENSUS.rooms.replace(10, 11)))
    assert tasks_done(folder, changed) == (FILES, FILES, BLOCKS)


def test_a_file_that_changed_as_it_was_read_leaves_no_receipt(tmp_path):
    def changing(function, items, shared, label):
        if label == "ingest":
            write(tmp_path, CENSUS.assign(rooms=1))
        for item in items:
            with suppress(ConnectionError):
                function(item, shared)
        return (function(item, shared) for item in items)

    write(tmp_path, CENSUS)
    with pytest.raises(ConnectionError, match="changed while it was read"):
        opened(tmp_path, changing)
    write(tmp_path, CENSUS)
    assert tasks_done(tmp_path) == (0, FILES, BLOCKS)


if __name__ == "__main__":
    opened(Path(sys.argv[1]), stalling)

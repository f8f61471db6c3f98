"""Runs that are killed, interrupted or out of disk."""

import os
import signal
import subprocess
from functools import partial

import pytest

import sae_flows
from sae_flows.storage import releases, swap
from tests.examples import SAE, assert_same, command, model_rows, write_config
from tests.systems.processes import family, kill, running, survivors, wait_until, workload

pytestmark = pytest.mark.systems


def published(out):
    return {x: (out / x).read_bytes() for x in releases.FILES if (out / x).exists()}


def test_a_run_killed_in_each_stage_ends_in_the_same_numbers(tmp_path):
    config, expected = workload(tmp_path, 200_000, 60)
    out = tmp_path / "out"
    run = [*SAE, "run", config, "--no-tracking", "--workers", "2"]
    moments = {
        "ingest": lambda log: list(out.glob(".work/saeflow-cache/store/*/spill/*")),
        "aggregate": lambda log: "ingest " in log,
        "fit": lambda log: "aggregate " in log,
        "simulate": lambda log: "fit " in log,
        "bootstrap": lambda log: list(
            out.glob(".work/saeflow-cache/checkpoints/*/bootstrap/*bootstrap*")
        ),
        "report": lambda log: (out / swap.STAGING / "new" / "estimates.csv").exists(),
    }
    for stage, reached in moments.items():
        with running(run, log := tmp_path / f"{stage}.log") as process:
            wait_until(lambda log=log, reached=reached: reached(log.read_text()))
            kill(process)
        assert published(out) == {}
    assert command(*run[3:]).returncode == 0
    assert_same(model_rows(sae_flows.open_output(out)), expected)
    before = published(out)
    with running(run, tmp_path / "again.log") as process:
        wait_until(lambda: moments["report"](""))
        kill(process)
    assert published(out) == before


def test_a_killed_run_computes_no_finished_task_again(tmp_path):
    """`tests.speed.resuming` shows the time that this saves."""
    config, expected = workload(tmp_path, 600_000, 600, cluster={"block_rows": 20_000})
    out = tmp_path / "out"

    def finished():
        return len(list(out.glob(".work/saeflow-cache/checkpoints/*/bootstrap/[0-9]*")))

    with running([*SAE, "run", config, "--no-tracking"], tmp_path / "log") as process:
        wait_until(lambda: list(out.glob(".work/*/checkpoints/*/bootstrap/*-bootstrap-*-9")))
        kill(process)
    before = finished()
    assert command("run", config, "--no-tracking").returncode == 0
    release = sae_flows.open_output(out)
    assert release.manifest["tasks"]["bootstrap"] == {
        "reused": before,
        "computed": finished() - before,
    }
    assert finished() > before
    assert release.manifest["tasks"]["simulate"]["computed"] == 0
    assert_same(model_rows(release), expected, 1e-6)


def test_a_full_disk_leaves_the_last_outputs_whole(tmp_path):
    (out := tmp_path / "out").mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=3m", "tmpfs", out], check=True)
    try:
        assert (
            command("run", write_config(tmp_path, work_dir="work"), "--no-tracking").returncode == 0
        )
        before, room = published(out), os.statvfs(out)
        (out / "filler").write_bytes(bytes(room.f_bavail * room.f_frsize - 150_000))
        done = command("run", write_config(tmp_path, work_dir="work", seed=1), "--no-tracking")
        assert done.returncode == 1
        assert "The disk is full" in done.stderr
        assert published(out) == before
    finally:
        subprocess.run(["umount", out], check=True)


@pytest.mark.parametrize(("cluster", "processes"), [({"workers": 2}, 4), (None, 2)])
def test_ctrl_c_leaves_no_process(tmp_path, cluster, processes):
    config = write_config(tmp_path, model={"mse": True, "B": 5000}, cluster=cluster)
    # Tests that were started in the background would pass on an ignored interrupt.
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with running([*SAE, "run", config], log := tmp_path / "log", preexec_fn=listen) as process:
        wait_until(lambda: "simulate " in log.read_text())
        members = family(process)
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) != 0
    assert len(members) >= processes
    assert survivors(members) == []


@pytest.mark.parametrize(
    ("variables", "sections", "status", "message"),
    [
        ({"PREFECT_API_DATABASE_CONNECTION_URL": "none://"}, {}, 1, "server did not start"),
        ({}, {"cluster": {"workers": 1, "memory_limit": "plenty"}}, 2, "'plenty' is no size"),
        ({}, {"survey": {"path": "absent.csv"}}, 2, "absent.csv"),
    ],
)
def test_a_failure_of_one_that_starts_is_one_line_and_ends_the_others(
    tmp_path, variables, sections, status, message
):
    config = write_config(tmp_path, **{"cluster": {"workers": 1}} | sections)
    members = set()
    with running([*SAE, "run", config], log := tmp_path / "log", env=os.environ | variables) as run:
        wait_until(lambda: members.update(family(run)) or run.poll() is not None)
    *earlier, error = log.read_text().splitlines()
    assert all(line.startswith(("Connecting", "Dask's dashboard")) for line in earlier), earlier
    assert (run.returncode, message in error) == (status, True), error
    assert len(members) > 1
    assert survivors(list(members)) == []

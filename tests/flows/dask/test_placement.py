"""Tasks stay in the driver until a job turns out long, and give the same answers either way."""

import multiprocessing
import os
import signal
import threading
import time
from contextlib import contextmanager

import numpy as np
import psutil
import pytest

import sae_core as sae
from sae_core.errors import recording, warn
from sae_flows.config.loading import configured
from sae_flows.dask.checkpoints import Checkpoints
from sae_flows.dask.placement import compiled_threads, wants_cluster
from sae_flows.monitoring.terminal import Tracker
from sae_flows.stages.runner import session_for
from tests.examples import write_config


@contextmanager
def session_in(folder, **sections):
    with session_for(configured(write_config(folder, **sections)), Tracker(quiet=True)) as session:
        yield session


def own_threads():
    return [thread for thread in threading.enumerate() if thread.name == "saeflow"]


@pytest.mark.parametrize(
    ("sections", "wanted"),
    [
        ({}, False),
        ({"census": None}, False),
        ({"census": {"path": "absent.csv"}}, False),
        ({"cluster": {"block_rows": 1000}}, False),
        ({"cluster": {"workers": 1}}, True),
        ({"cluster": {"memory_limit": "1GB"}}, True),
        ({"cluster": {"address": "tcp://scheduler.invalid"}}, True),
        ({"census": {"path": "memory://office/census"}}, True),
        ({"census": {"path": "large/*.csv"}}, True),
    ],
)
def test_a_cluster_is_wanted_for_a_large_census_or_when_the_config_asks(tmp_path, sections, wanted):
    (tmp_path / "large").mkdir()
    for name in ("a.csv", "b.csv"):
        with (tmp_path / "large" / name).open("wb") as file:
            file.truncate(9_000_000)
    assert wants_cluster(configured(write_config(tmp_path, **sections))) == wanted


def test_a_users_indicator_never_runs_in_two_threads(tmp_path):
    custom = {"custom_indicator": {"theil": "own:theil"}}
    regions = {"column": "region", "overrides": {"R1": {"model": custom}}}
    for sections in ({"model": custom}, {"regions": regions}):
        assert compiled_threads(configured(write_config(tmp_path, **sections))) == 1


@pytest.mark.parametrize("label", ["simulate", "refit"])
def test_a_short_job_runs_here_in_order_with_progress_and_checkpoints(tmp_path, label):
    def slowest_first(number, factor):
        time.sleep(0.1 if number == 0 else 0)
        warn("A task's warning reaches no recording, as on a worker.")
        return number * factor, os.getpid()

    told, counts = [], []
    with session_in(tmp_path) as session, recording() as warnings:
        session.tracker.progress = lambda *progress: told.append(progress)
        for _ in range(2):
            checkpoints = Checkpoints(str(tmp_path / "stage"))
            answers = list(session.mapper(checkpoints)(slowest_first, range(60), 3, label))
            assert answers == [(3 * number, os.getpid()) for number in range(60)]
            counts.append((checkpoints.computed, checkpoints.reused))
    assert counts == [(60, 0), (0, 60)]
    assert told == [(label, done, 60) for done in range(1, 61)]
    assert warnings == []


def test_here_too_a_fault_gets_a_second_try_and_a_refusal_loses_its_cause(tmp_path):
    tries = []

    def fail(error, _):
        tries.append(type(error))
        raise error from ValueError("a household's value")

    with session_in(tmp_path) as session:
        with pytest.raises(sae.DataError, match="Row 1") as refusal:
            list(session.mapper()(fail, [sae.DataError("Row 1 is wrong.")], None, "refuse"))
        with pytest.raises(ConnectionError):
            list(session.mapper()(fail, [ConnectionError()], None, "fail"))
    assert refusal.value.__cause__ is refusal.value.__context__ is None
    assert tries == [sae.DataError, ConnectionError, ConnectionError]


def test_ctrl_c_stops_a_task_that_would_never_end(tmp_path):
    def endless(*_):
        signal.raise_signal(signal.SIGINT)
        while True:
            time.sleep(0.01)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), session_in(tmp_path) as session:
            list(session.mapper()(endless, [0], None, "endless"))
    finally:
        signal.signal(signal.SIGINT, before)
    assert own_threads() == []


@pytest.mark.slow
def test_a_job_that_turns_out_long_moves_to_workers_in_the_middle_of_a_call(tmp_path, monkeypatch):
    def busy_until_then(number, moved):
        while not moved.exists():
            sum(range(100_000))
            time.sleep(0.02)
        return number, os.getpid()

    monkeypatch.setattr("sae_flows.dask.placement.PATIENCE_SECONDS", 0.05)
    monkeypatch.setattr("dask.system.CPU_COUNT", 1)
    others, moved = set(multiprocessing.active_children()), tmp_path / "moved"
    with session_in(tmp_path) as session:
        session.tracker.on_cluster = lambda _: moved.touch()
        answers = list(session.mapper()(busy_until_then, range(20), moved, "refit"))
    assert [number for number, _ in answers] == list(range(20))
    assert [process == os.getpid() for _, process in answers] == [True] + [False] * 19
    assert set(multiprocessing.active_children()) <= others


@pytest.mark.slow
def test_a_refusal_during_the_workers_start_leaves_no_process(tmp_path):
    others = set(multiprocessing.active_children())
    with pytest.raises(sae.DataError), session_in(tmp_path, cluster={"workers": 1}):
        raise sae.DataError("The survey is empty.")
    assert set(multiprocessing.active_children()) <= others


@pytest.mark.slow
def test_a_large_surveys_refits_stay_here_and_the_workers_stop_early(tmp_path, monkeypatch):
    def process_of(label, rows):
        (process,) = session.mapper()(lambda *_: os.getpid(), [0], {"x": np.ones(rows)}, label)
        return process

    monkeypatch.setattr("sae_flows.dask.placement.MOST_OF_WORKER", 0.001)
    with session_in(tmp_path, cluster={"workers": 1, "memory_limit": "1GB"}) as session:
        (worker,) = session.client().run(os.getpid).values()
        assert process_of("refit", 120_000) == process_of("simulate", 130_000) == worker
        assert process_of("refit", 130_000) == os.getpid()
        session.stop_workers()
        assert not psutil.pid_exists(worker)

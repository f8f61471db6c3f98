"""An ingest that begins before its stage gives what the stage itself would have."""

import threading
import time

import pytest

import sae_core as sae
from sae_flows.api import finish, opened
from sae_flows.config.loading import configured
from sae_flows.monitoring.terminal import Tracker
from sae_flows.stages import estimation
from sae_flows.stages.runner import ingesting_ahead
from tests.examples import warned, write_config

DIRECT = {"census": None, "model": {"kind": "direct", "y": "income", "fixed": None}}


def run_ahead(folder, while_waiting=lambda: None, **sections):
    config = configured(write_config(folder, **DIRECT | sections))
    with (
        opened(config, Tracker(quiet=True), fresh=False, regions=None) as session,
        ingesting_ahead(session),
    ):
        while_waiting()
        return finish(session, None)


def test_its_warnings_are_published_and_a_passing_fault_gets_another_try(tmp_path, monkeypatch):
    ingest, threads = estimation.ingest, []

    def fails_at_first(inputs):
        threads.append(threading.current_thread())
        if len(threads) == 1:
            sae.errors.warn("A warning of the first try.")
            raise ConnectionError("lost")
        return ingest(inputs)

    monkeypatch.setattr(estimation, "ingest", fails_at_first)
    monkeypatch.setattr("sae_flows.monitoring.terminal.RETRY_DELAYS", [0])
    assert warned(run_ahead(tmp_path), "of the first try")
    assert [thread is threading.main_thread() for thread in threads] == [False, True]


def test_its_refusal_is_the_runs(tmp_path):
    with pytest.raises(sae.DataError, match=r"absent\.csv"):
        run_ahead(tmp_path, survey={"path": "absent.csv"})


def test_it_is_stopped_if_the_server_does_not_start(tmp_path, monkeypatch):
    threads, has_begun = [], threading.Event()

    def endless(_):
        threads.append(threading.current_thread())
        has_begun.set()
        while True:
            time.sleep(0.01)

    def no_server():
        assert has_begun.wait(30)
        raise ConnectionError("Prefect's server did not start.")

    monkeypatch.setattr(estimation, "ingest", endless)
    with pytest.raises(ConnectionError, match="did not start"):
        run_ahead(tmp_path, no_server)
    assert not threads[0].is_alive()

"""Which faults a stage is tried again after."""

import errno
from concurrent.futures import CancelledError

import pytest

import sae_core as sae
from sae_flows.monitoring.terminal import Tracker


@pytest.fixture(autouse=True)
def no_delays(monkeypatch):
    monkeypatch.setattr("sae_flows.monitoring.terminal.RETRY_DELAYS", [0, 0])


def test_a_stage_gives_its_value_after_passing_faults():
    faults = [ConnectionError("lost"), CancelledError()]

    def work():
        if faults:
            raise faults.pop()
        return "done"

    assert Tracker(quiet=True).stage("fit", work) == "done"


@pytest.mark.parametrize(
    ("error", "tries"),
    [(ConnectionError("lost"), 3), (OSError(errno.ENOSPC, "full"), 1), (sae.DataError("bad"), 1)],
)
def test_only_a_passing_fault_gets_two_more_tries(error, tries):
    calls = []

    def work():
        calls.append(error)
        raise error

    with pytest.raises(type(error)):
        Tracker(quiet=True).stage("fit", work)
    assert len(calls) == tries


def test_compiling_is_announced_once_and_counted_on_a_terminal(monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    tracker = Tracker()
    tracker.progress("simulate", 1, 7)
    for name in ("first", "second"):
        tracker.compiling(name)
    tracker.end_progress()
    shown = capsys.readouterr().err
    assert shown.count("Compiling kernels") == 1
    assert "kernel 2" in shown
    assert "1/7" in shown

"""Ctrl-C ends a run, whatever a call to Prefect makes of it."""

import signal
from contextlib import suppress

import pytest

from sae_flows.monitoring.interrupts import remembering
from sae_flows.prefect.connection import Link


@pytest.fixture(autouse=True)
def listening():
    """Tests that were started in the background inherit an ignored interrupt."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def fails_while_it_unwinds():
    try:
        signal.raise_signal(signal.SIGINT)
    finally:
        raise RuntimeError("cannot release a lock that is not held")


def swallows_it():
    with suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("request_to_prefect", [fails_while_it_unwinds, swallows_it])
def test_ctrl_c_in_a_request_is_no_outage(request_to_prefect):
    said = []
    link = Link(said.append)
    with pytest.raises(KeyboardInterrupt), remembering(), link.reporting():
        request_to_prefect()
    assert said == []
    # The next run in this process has not been interrupted.
    with remembering(), link.reporting():
        raise RuntimeError
    assert link.has_failed

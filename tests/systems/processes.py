"""Starting, watching and ending the processes of a test."""

import os
import signal
import socket
import subprocess
import time
from contextlib import contextmanager, suppress

import psutil

import sae_core as sae
from tests.examples import ebp, write_config

# A folder's name with all that a URL, a glob, a shell, a template or a list of paths would mind.
AWKWARD = "a b [1] %41 ! # ?x=1 & $PREFECT_HOME {{x}} : Бедность 貧困"
# The sections of a config that takes no time.
DIRECT = {"census": None, "model": {"kind": "direct", "y": "income", "fixed": None}}


def wait_until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return found


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def family(process):
    with suppress(psutil.Error):
        return [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
    return []


def survivors(members):
    return [x for x in psutil.wait_procs(members, 15)[1] if x.status() != psutil.STATUS_ZOMBIE]


def kill(process):
    """The process and all that it started, at once."""
    for member in family(process):
        with suppress(psutil.Error):
            member.send_signal(signal.SIGKILL)
    process.wait()


@contextmanager
def running(command, log, **options):
    with log.open("ab") as stream:
        process = subprocess.Popen(
            list(map(str, command)), stdout=stream, stderr=stream, start_new_session=True, **options
        )
    try:
        yield process
    finally:
        if process.poll() is None:
            kill(process)


def workload(folder, households, B, **sections):
    """A config whose bootstrap is long enough to interrupt, and its result in memory."""
    country = sae.synthetic_country(households)
    country.write(folder)
    model = {"fixed": country.formula, "mse": True, "B": B}
    files = {"survey": {"path": "survey.csv"}, "census": {"path": "census"}}
    config = write_config(folder, **{"model": model} | files | sections)
    return config, ebp(
        sae.read_table(folder / "survey.csv"),
        sae.read_table(folder / "census"),
        **model,
        cpus=os.cpu_count(),
    )

"""The Prefect server of a run: the one that PREFECT_API_URL names, or a private one on loopback.

Prefect reads its settings when it is first imported, so this module must act before that.
"""

import ctypes
import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from sae_core.files.paths import is_url
from sae_flows.storage import filesystem

START_SECONDS = 300
STOP_SECONDS = 10
PR_SET_PDEATHSIG = 1
SETTINGS = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_SERVER_EPHEMERAL_ENABLED": "false",
    "DO_NOT_TRACK": "1",
    # The terminal gets Saeflow's own lines; Prefect's go to its dashboard.
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
}


def _end_with_parent() -> None:
    """Have Linux stop this process when its parent dies, even by a kill."""
    ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGTERM)


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _await(process: "subprocess.Popen[bytes]", url: str, log: Path) -> None:
    # An office's proxy cannot reach this machine's loopback.
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    deadline = time.monotonic() + START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(OSError), opener.open(f"{url}/health", timeout=5):
            return
        time.sleep(0.25)
    raise ConnectionError(
        f"Prefect's server did not start; see {log}. --no-tracking runs without it."
    )


def _stop(process: "subprocess.Popen[bytes]") -> None:
    process.terminate()
    try:
        process.wait(STOP_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def _start(home: Path, port: int, password: str, log: IO[bytes]) -> "subprocess.Popen[bytes]":
    command = [sys.executable, "-m", "uvicorn", "--factory", "prefect.server.api.server:create_app"]
    own_settings = {
        "PREFECT_SERVER_API_AUTH_STRING": password,
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
    }
    return subprocess.Popen(
        [*command, "--host", "127.0.0.1", "--port", str(port), "--log-level", "warning"],
        env=os.environ | own_settings,
        stdout=log,
        stderr=subprocess.STDOUT,
        # Ctrl-C must not reach it: it has yet to record that the run was interrupted.
        start_new_session=True,
        preexec_fn=_end_with_parent if sys.platform == "linux" else None,
    )


@contextmanager
def prefect_server(work_path: str, port: int | None = None) -> Iterator[Path | None]:
    """Yields the private server's folder, which holds its database and password; or None."""
    for name, value in SETTINGS.items():
        os.environ.setdefault(name, value)
    if os.environ.get("PREFECT_API_URL"):
        yield None
        return
    with ExitStack() as stack:
        # Its database needs a disk.
        folder = (
            stack.enter_context(tempfile.TemporaryDirectory()) if is_url(work_path) else work_path
        )
        filesystem.make_private(folder)
        home = Path(folder) / "prefect"
        port = port or _free_port()
        password = f"sae:{secrets.token_urlsafe(18)}"
        url = f"http://127.0.0.1:{port}/api"
        with filesystem.writer(str(home / "password")) as stream:
            stream.write(password.encode())
        os.environ.update(
            PREFECT_HOME=str(home), PREFECT_API_URL=url, PREFECT_API_AUTH_STRING=password
        )
        os.environ["NO_PROXY"] = ",".join(filter(None, [os.environ.get("NO_PROXY"), "127.0.0.1"]))
        log = stack.enter_context((home / "server.log").open("wb"))
        process = _start(home, port, password, log)
        stack.callback(_stop, process)
        _await(process, url, home / "server.log")
        yield home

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
import time
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from sae_core.errors import OptionError
from sae_flows.prefect.environment import has_own_server, prepare_client
from sae_flows.prefect.home import DATABASE, server_home
from sae_flows.storage import filesystem

START_SECONDS = 300
STOP_SECONDS = 10
POLL_SECONDS = 0.1
LOG = "server.log"
PR_SET_PDEATHSIG = 1
# With any of these, the user has chosen the server's database.
DATABASE_SETTINGS = [
    f"PREFECT_{part}_DATABASE_{name}"
    for part in ("SERVER", "API")
    for name in ("CONNECTION_URL", "DRIVER")
]


def _end_with_parent() -> None:
    """Have Linux stop this process when its parent dies, even by a kill."""
    ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGTERM)


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _require_free(port: int) -> None:
    """Else whatever listens there would be taken for the new server."""
    with socket.socket() as probe:
        if probe.connect_ex(("127.0.0.1", port)) == 0:
            raise OptionError(
                f"The port {port} is in use, perhaps by another `sae serve`. Stop that, or choose "
                "another --port."
            )


def _password(file: Path) -> str:
    """It is kept, since a `sae serve` with the same folder has told its user to look there."""
    if not file.exists():
        with filesystem.writer(str(file)) as stream:
            stream.write(f"sae:{secrets.token_urlsafe(18)}".encode())
    return file.read_text(encoding="utf-8").strip()


@dataclass(frozen=True)
class Starting:
    """A private server, which may not answer yet. `home` holds its database and its password."""

    home: Path
    url: str
    process: "subprocess.Popen[bytes]"

    def wait(self) -> None:
        """Until it answers."""
        # An office's proxy cannot reach this machine's loopback.
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        deadline = time.monotonic() + START_SECONDS
        while self.process.poll() is None and time.monotonic() < deadline:
            with suppress(OSError), opener.open(f"{self.url}/health", timeout=5):
                return
            time.sleep(POLL_SECONDS)
        raise ConnectionError(
            f"Prefect's server did not start; see {self.home / LOG}. --no-tracking runs without it."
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
    if not any(os.environ.get(name) for name in DATABASE_SETTINGS):
        # Relative, since Prefect would put the folder into this URL as it is, with any ? or %.
        own_settings["PREFECT_SERVER_DATABASE_CONNECTION_URL"] = f"sqlite+aiosqlite:///{DATABASE}"
    return subprocess.Popen(
        [*command, "--host", "127.0.0.1", "--port", str(port), "--log-level", "warning"],
        env=os.environ | own_settings,
        cwd=home,
        stdin=subprocess.DEVNULL,
        stdout=log,
        stderr=subprocess.STDOUT,
        # Ctrl-C must not reach it: it has yet to record that the run was interrupted.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        preexec_fn=_end_with_parent if sys.platform == "linux" else None,
    )


@contextmanager
def starting_server(work_path: str, port: int | None = None) -> Iterator[Starting | None]:
    """Start the private server, and stop it after. None if the user has a server of their own."""
    prepare_client()
    if has_own_server():
        yield None
        return
    if port:
        _require_free(port)
    with ExitStack() as stack:
        home = stack.enter_context(server_home(work_path))
        port = port or _free_port()
        password = _password(home / "password")
        url = f"http://127.0.0.1:{port}/api"
        os.environ.update(
            PREFECT_HOME=str(home), PREFECT_API_URL=url, PREFECT_API_AUTH_STRING=password
        )
        os.environ["NO_PROXY"] = ",".join(filter(None, [os.environ.get("NO_PROXY"), "127.0.0.1"]))
        log = stack.enter_context((home / LOG).open("wb"))
        process = _start(home, port, password, log)
        stack.callback(_stop, process)
        yield Starting(home, url, process)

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

from sae_core.files.paths import is_url
from sae_flows.storage import filesystem

START_SECONDS = 300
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
    ctypes.CDLL(None).prctl(1, signal.SIGTERM)


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _await(process: "subprocess.Popen[bytes]", url: str, log: Path) -> None:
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
        process.wait(10)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


@contextmanager
def prefect_server(work_path: str, port: int | None = None) -> Iterator[Path | None]:
    """Yields the private server's folder, which holds its database and password; or None."""
    for name, value in SETTINGS.items():
        os.environ.setdefault(name, value)
    if os.environ.get("PREFECT_API_URL"):
        yield None
        return
    with ExitStack() as stack:
        home = Path(
            stack.enter_context(tempfile.TemporaryDirectory()) if is_url(work_path) else work_path
        )
        filesystem.make_private(str(home))
        home, port = home / "prefect", port or _free_port()
        password = f"sae:{secrets.token_urlsafe(18)}"
        url = f"http://127.0.0.1:{port}/api"
        with filesystem.writer(str(home / "password")) as stream:
            stream.write(password.encode())
        os.environ.update(
            PREFECT_HOME=str(home), PREFECT_API_URL=url, PREFECT_API_AUTH_STRING=password
        )
        os.environ["NO_PROXY"] = ",".join(filter(None, [os.environ.get("NO_PROXY"), "127.0.0.1"]))
        own = {
            "PREFECT_SERVER_API_AUTH_STRING": password,
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
        }
        command = [
            sys.executable,
            "-m",
            "uvicorn",
            "--factory",
            "prefect.server.api.server:create_app",
        ]
        process = subprocess.Popen(
            [*command, "--host", "127.0.0.1", "--port", str(port), "--log-level", "warning"],
            env=os.environ | own,
            stdout=stack.enter_context((home / "server.log").open("wb")),
            stderr=subprocess.STDOUT,
            start_new_session=True,
            preexec_fn=_end_with_parent if sys.platform == "linux" else None,
        )
        stack.callback(_stop, process)
        _await(process, url, home / "server.log")
        yield home

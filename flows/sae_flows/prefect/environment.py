"""Prefect's settings. It reads them when it is first imported, so this module must act before that."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path

SETTINGS = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_SERVER_EPHEMERAL_ENABLED": "false",
    "DO_NOT_TRACK": "1",
    # The terminal gets Saeflow's own lines; Prefect's go to its dashboard.
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_INTERNAL_LOGGING_LEVEL": "CRITICAL",
    # The work waits for each request, and Prefect's own five retries take a minute.
    "PREFECT_CLIENT_MAX_RETRIES": "2",
}


def has_own_server() -> bool:
    """Whether the user names a Prefect server."""
    return bool(os.environ.get("PREFECT_API_URL"))


def prepare_client() -> None:
    """Set what the user has not."""
    for name, value in SETTINGS.items():
        os.environ.setdefault(name, value)
    try:
        home = Path.home()
    except RuntimeError:
        # A container's user may have no account, and then Prefect cannot even be imported.
        home = Path(_scratch_folder())
        os.environ["USERPROFILE" if os.name == "nt" else "HOME"] = str(home)
    has_folder = "PREFECT_HOME" in os.environ or os.access(home / ".prefect", os.R_OK)
    if not (has_folder or os.access(home, os.W_OK)):
        os.environ["PREFECT_HOME"] = _scratch_folder()


def _scratch_folder() -> str:
    folder = tempfile.mkdtemp(prefix="saeflow-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder

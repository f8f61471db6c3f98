"""An office's own Prefect server, which a test may stop and start again."""

import os
import sys
from contextlib import ExitStack, suppress

import httpx

from sae_flows.prefect.environment import SETTINGS
from tests.systems.processes import free_port, kill, running, wait_until


class Server:
    def __init__(self, folder):
        self.folder = folder
        self.port = free_port()
        self.stack = ExitStack()
        self.process = None
        url = f"http://127.0.0.1:{self.port}/api"
        self.http = httpx.Client(base_url=url, auth=("sae", "right"), trust_env=False, timeout=60)
        self.env = os.environ | {
            "PREFECT_HOME": str(folder),
            "PREFECT_API_URL": url,
            "PREFECT_API_AUTH_STRING": "sae:right",
            "PREFECT_RUNNER_POLL_FREQUENCY": "1",
        }

    def start(self):
        if self.process is not None and self.process.poll() is None:
            return
        command = [sys.executable, "-m", "uvicorn", "--factory", "--port", self.port]
        own = {"PREFECT_SERVER_API_AUTH_STRING": "sae:right", "PREFECT_SERVER_UI_ENABLED": "false"}
        self.process = self.stack.enter_context(
            running(
                [*command, "--host", "127.0.0.1", "prefect.server.api.server:create_app"],
                self.folder / "server.log",
                env=self.env | SETTINGS | own,
            )
        )
        wait_until(self.answers)

    def stop(self):
        kill(self.process)

    def answers(self):
        with suppress(httpx.TransportError):
            return self.http.get("/health").is_success

    def post(self, path, **body):
        def answer():
            # The server says 503 while SQLite is locked, and Prefect's own client asks again too.
            response = self.http.post(path, json=body)
            return None if response.status_code == httpx.codes.SERVICE_UNAVAILABLE else response

        return wait_until(answer, 30).raise_for_status().json()

    def deployments(self):
        return {x["name"]: x for x in self.post("/deployments/filter")}

    def start_run(self, deployment):
        return self.post(f"/deployments/{deployment['id']}/create_flow_run")["id"]

    def final_state(self, run):
        def state():
            found = self.http.get(f"/flow_runs/{run}").json()["state"]
            return found if found["type"] in ("COMPLETED", "FAILED", "CRASHED") else None

        return wait_until(state)

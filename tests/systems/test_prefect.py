"""Tracked runs: outages, passwords, secrets, and where the private server keeps its history."""

import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import httpx
import pytest

from tests.examples import DATA, SAE, command, write_config
from tests.systems.processes import AWKWARD, DIRECT, free_port, running, wait_until

pytestmark = pytest.mark.systems


@pytest.mark.parametrize(
    ("fault", "regions"), [("SIGKILL", {"column": "region"}), ("SIGSTOP", None)]
)
def test_a_server_that_dies_or_hangs_costs_one_line(server, tmp_path, fault, regions):
    config = write_config(tmp_path, model={"mse": True, "B": 5}, regions=regions)
    with running([*SAE, "run", config], log := tmp_path / "log", env=server.env) as run:
        wait_until(lambda: "ingest " in log.read_text())
        server.process.send_signal(signal.Signals[fault])
        try:
            assert run.wait(150) == 0, log.read_text()
        finally:
            server.stop()
    assert (tmp_path / "out" / "estimates.csv").exists()
    text = log.read_text()
    assert text.count("Prefect") == text.count("cannot be reached. The run goes on") == 1, text
    assert "Error" not in text


def test_a_server_that_is_down_from_the_start_costs_one_line(tmp_path):
    env = os.environ | {"PREFECT_API_URL": f"http://127.0.0.1:{free_port()}/api"}
    done = command("run", write_config(tmp_path, **DIRECT), env=env)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("Prefect") == done.stderr.count("The run goes on") == 1


@pytest.mark.parametrize("verb", ["run", "serve"])
def test_a_wrong_password_is_one_line(server, tmp_path, verb):
    env = server.env | {"PREFECT_API_AUTH_STRING": "sae:wrong"}
    done = command(verb, write_config(tmp_path), env=env)
    (line,) = (done.stdout + done.stderr).splitlines()
    assert done.returncode == 2
    assert "refuses the password" in line


def test_a_scheduled_run_outlives_a_lease_that_the_server_has_forgotten(server):
    script = """
import time, uuid, sae_flows.production
from prefect.flow_engine import maintain_concurrency_lease
with maintain_concurrency_lease(uuid.uuid4(), 300, raise_on_lease_renewal_failure=True):
    for _ in range(120):
        time.sleep(0.1)
"""
    done = subprocess.run([sys.executable, "-c", script], env=server.env, capture_output=True)
    assert done.returncode == 0
    assert b"Execution will continue" in done.stderr


def test_every_command_has_the_secret_endpoint_before_it_opens_storage(server, tmp_path):
    # Only `make test-systems` installs these, and every run of pytest imports this file.
    import s3fs

    port = free_port()
    endpoint = f"http://127.0.0.1:{port}"
    # A closed port stands in for the default provider.
    env = {k: v for k, v in server.env.items() if not k.startswith(("AWS_", "FSSPEC_"))} | {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{free_port()}",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    blocks = {
        "FSSPEC_S3_ENDPOINT_URL": "endpoint",
        "AWS_ACCESS_KEY_ID": "key",
        "AWS_SECRET_ACCESS_KEY": "key",
    }
    save = (
        "from prefect.blocks.system import Secret; "
        f"Secret(value={endpoint!r}).save('endpoint'); Secret(value='dummy').save('key')"
    )
    subprocess.run([sys.executable, "-c", save], env=env, check=True)

    def is_up():
        with suppress(httpx.TransportError):
            return httpx.put(f"{endpoint}/office", trust_env=False).is_success

    moto = [Path(sys.executable).with_name("moto_server"), "-H", "127.0.0.1", "-p", port]
    with running(moto, tmp_path / "moto.log"):
        wait_until(is_up)
        s3 = s3fs.S3FileSystem(key="dummy", secret="dummy", endpoint_url=endpoint)
        s3.put(str(DATA / "survey.csv"), "office/survey.csv")
        config = write_config(
            tmp_path,
            output="s3://office/out",
            survey={"path": "s3://office/survey.csv"},
            cluster={"secrets": blocks, "workers": 1},
        )
        for verb, *flags in (["run"], ["run", "--no-tracking"], ["check"], ["clean"]):
            done = command(verb, config, *flags, env=env)
            assert done.returncode == 0, (verb, done.stderr)
        assert s3.exists("office/out/estimates.csv")


def test_a_private_server_works_in_any_folder_without_a_home_and_keeps_earlier_history(tmp_path):
    (folder := tmp_path / AWKWARD).mkdir()
    config = write_config(folder, work_dir=AWKWARD, output=f"out {AWKWARD}", **DIRECT)
    env = {name: os.environ[name] for name in ("PATH", "PYTHONPATH")} | {"HOME": "/dev/null/home"}
    home, earlier = folder / AWKWARD / "saeflow-cache" / "prefect", folder / AWKWARD / "prefect"

    def runs_after_one_more():
        done = command("run", config, env=env)
        assert done.returncode == 0, done.stderr
        assert "cannot be reached" not in done.stderr
        with closing(sqlite3.connect(home / "prefect.db")) as database:
            return [state for (state,) in database.execute("select state_name from flow_run")]

    assert runs_after_one_more() == ["Completed"]
    shutil.move(home, earlier)
    before = (earlier / "prefect.db").read_bytes()
    assert runs_after_one_more() == ["Completed"] * 2
    assert (earlier / "prefect.db").read_bytes() == before
    assert list(tmp_path.iterdir()) == [folder]

"""`sae serve` through updates of itself and of its config, and through an outage."""

import os
import shutil
import signal
import sqlite3
import time
from contextlib import closing, contextmanager
from functools import partial

import pytest

from tests.examples import SAE, write_config
from tests.systems.processes import AWKWARD, DIRECT, family, running, survivors, wait_until

pytestmark = pytest.mark.systems


@contextmanager
def serving(server, log, *configs, **options):
    with running([*SAE, "serve", *configs], log, env=server.env, **options) as process:
        wait_until(lambda: "Serving" in log.read_text() or process.poll() is not None)
        assert process.poll() is None, log.read_text()
        yield process


def update_config_map(mount, date, **sections):
    """As the kubelet does: a new dated folder, a link that is turned to it, and the old one gone."""
    earlier = list(mount.glob("..2*"))
    (mount / date).mkdir(parents=True)
    write_config(mount / date, **sections)
    (mount / "..data_tmp").symlink_to(date)
    (mount / "..data_tmp").replace(mount / "..data")
    if not earlier:
        (mount / "run.toml").symlink_to("..data/run.toml")
    for folder in earlier:
        shutil.rmtree(folder)


def test_a_new_serve_runs_an_updated_config_map_after_the_old_one_stops(server, tmp_path):
    mount = tmp_path / AWKWARD / "config"
    sections = DIRECT | {"name": "Бедность", "schedule": {"cron": "0 2 1 1 *"}}
    update_config_map(mount, "..2026_01", **sections)
    configs = [mount / "run.toml", write_config(tmp_path, name="Занятость", **DIRECT)]
    with (
        serving(server, tmp_path / "old.log", *configs) as old,
        serving(server, tmp_path / "new.log", *configs),
    ):
        old.terminate()
        assert old.wait(60) == 0
        update_config_map(mount, "..2026_02", output="../updated", **sections)
        deployments = {x["parameters"]["config"]: x for x in server.deployments().values()}
        assert set(deployments) == set(map(str, configs))
        ours = deployments[str(configs[0])]
        assert not ours["paused"]
        assert ours["schedules"][0]["active"]
        state = server.final_state(server.start_run(ours))
    assert state["type"] == "COMPLETED", state["message"]
    assert (tmp_path / AWKWARD / "updated" / "estimates.csv").exists()


def test_a_scheduled_run_and_its_serve_outlast_an_outage(server, tmp_path):
    config = write_config(tmp_path, name="Outage", model={"mse": True, "B": 5})
    with serving(server, log := tmp_path / "log", config) as serve:
        run = server.start_run(server.deployments()["outage"])
        wait_until(lambda: "ingest " in log.read_text())
        server.stop()
        wait_until((tmp_path / "out" / "manifest.json").exists)
        # Long enough for three polls to fail, after which Prefect's own runner gives up.
        wait_until(lambda: "No run starts" in log.read_text())
        time.sleep(20)
        server.start()
        assert server.final_state(run)["type"] == "COMPLETED"
        # The next one gets its turn, though the server has forgotten the first one's lease.
        again = server.start_run(server.deployments()["outage"])
        assert server.final_state(again)["type"] == "COMPLETED"
        assert serve.poll() is None
    assert "Traceback" not in log.read_text()


def test_of_the_runs_that_were_missed_only_the_last_is_made_up_for(server, tmp_path):
    config = write_config(tmp_path, name="Missed", schedule={"cron": "0 2 1 1 *"}, **DIRECT)
    with serving(server, tmp_path / "first.log", config):
        deployment = server.deployments()["missed"]["id"]
    missed = [
        server.post(
            f"/deployments/{deployment}/create_flow_run",
            state={
                "type": "SCHEDULED",
                "state_details": {"scheduled_time": f"{year}-01-01T02:00:00Z"},
            },
        )["id"]
        for year in (2020, 2021)
    ]
    # Only the server's own scheduler may say that a run is from a schedule.
    with closing(sqlite3.connect(server.folder / "prefect.db")) as database, database:
        database.execute("update flow_run set auto_scheduled = 1 where id in (?, ?)", missed)
    with serving(server, tmp_path / "second.log", config):
        assert server.final_state(missed[1])["type"] == "COMPLETED"
    assert server.http.get(f"/flow_runs/{missed[0]}").json()["state"]["type"] == "CANCELLED"


def test_ctrl_c_during_a_call_to_prefect_ends_serve_and_its_run(server, tmp_path):
    config = write_config(tmp_path, name="Interrupted", model={"mse": True, "B": 50_000})
    # Tests that were started in the background would pass on an ignored interrupt.
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with serving(server, log := tmp_path / "log", config, preexec_fn=listen) as serve:
        server.start_run(server.deployments()["interrupted"])
        wait_until(lambda: "ingest " in log.read_text())
        # Each request of either process now hangs.
        server.process.send_signal(signal.SIGSTOP)
        try:
            time.sleep(3)
            members = family(serve)
            os.killpg(serve.pid, signal.SIGINT)
        finally:
            server.process.send_signal(signal.SIGCONT)
        serve.wait(90)
    assert len(members) >= 2
    assert survivors(members) == []
    assert "The run goes on" not in log.read_text()
    assert not (tmp_path / "out" / "manifest.json").exists()

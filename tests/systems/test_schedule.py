"""deploy/start.sh on PostgreSQL: a schedule fires a regional run, fails in one region, and mends."""

import base64
import json
import os
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import sae_flows
from tests.examples import ROOT, write_config
from tests.systems.processes import family, free_port, running, survivors, wait_until

pytestmark = pytest.mark.systems

MARKER = "31415.9265"


@pytest.fixture
def database():
    """A server of its own: its port, and the password planted as a secret."""
    programs = max(Path("/usr/lib/postgresql").glob("*/bin"))
    port = free_port()
    password = secrets.token_hex(12)
    with tempfile.TemporaryDirectory() as folder:
        shutil.chown(folder, "postgres")
        (Path(folder) / "password").write_text(password)

        def call(*command):
            subprocess.run(
                [programs / command[0], "-D", "data", *command[1:]],
                user="postgres",
                cwd=folder,
                check=True,
                stdout=subprocess.DEVNULL,
            )

        call("initdb", "--auth=scram-sha-256", "--pwfile=password", "--encoding=UTF8")
        call("pg_ctl", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k {folder}", "start")
        yield f"://postgres:{password}@127.0.0.1:{port}/postgres", password
        call("pg_ctl", "-m", "immediate", "stop")


def test_schedule_fails_in_one_region_and_then_computes_only_that(
    database, survey, census, tmp_path
):
    url, secret = database
    port = free_port()
    state = tmp_path / "state"
    survey, census = (
        x[x.region.isin(["R1", "R2", "R3"])].reset_index(drop=True) for x in (survey, census)
    )
    survey.assign(income=survey.income.mask(survey.index == 0, float(MARKER))).to_csv(
        tmp_path / "survey.csv", index=False
    )
    census.assign(
        assets=census.assets.astype(object).mask(census.district == "D025", f"{MARKER}?")
    ).to_csv(tmp_path / "census.csv", index=False)
    sections = {name: {"path": f"{name}.csv"} for name in ("survey", "census")}
    sections |= {"regions": {"column": "region"}, "schedule": {"cron": "* * * * *"}}
    config = write_config(tmp_path, name="Quarterly", model={"mse": True, "B": 10}, **sections)
    env = os.environ | {
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        "WORKERS": "1",
    }
    env |= {
        "PREFECT_PORT": str(port),
        "DASK_PORT": str(free_port()),
        "DASHBOARD_PORT": str(free_port()),
    }
    env |= {"PREFECT_SERVER_DATABASE_CONNECTION_URL": f"postgresql+asyncpg{url}"}

    def runs(kind, password=None):
        token = base64.b64encode(
            (password or (state / "password").read_text().strip()).encode()
        ).decode()
        body = json.dumps({"flow_runs": {"state": {"type": {"any_": [kind]}}}}).encode()
        headers = {"Authorization": f"Basic {token}", "Content-Type": "application/json"}
        request = urllib.request.Request(
            f"http://127.0.0.1:{port}/api/flow_runs/filter", body, headers
        )
        return json.load(urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request))

    def ended(kind):
        time.sleep(1)
        assert services.poll() is None
        with suppress(OSError):
            return [x for x in runs(kind) if x["deployment_id"]]

    with running(
        [ROOT / "deploy" / "start.sh", state, config], tmp_path / "start.log", env=env
    ) as services:
        (failed, *_) = wait_until(lambda: ended("FAILED"), 400)
        assert "R3: census.csv: 'assets' must hold numbers" in failed["state"]["message"]
        assert {x["name"] for x in runs("COMPLETED")} == {"R1", "R2"}
        assert not (tmp_path / "out" / "estimates.csv").exists()
        # The workers stop with their scheduler, and the mended run needs them.
        (scheduler,) = (
            x for x in psutil.Process(services.pid).children() if "scheduler" in x.cmdline()
        )
        scheduler.terminate()
        census.to_csv(tmp_path / "mended.csv", index=False)
        (tmp_path / "mended.csv").replace(tmp_path / "census.csv")
        wait_until((tmp_path / "out" / "manifest.json").exists, 400)
        regions = sae_flows.open_output(tmp_path / "out").manifest["regions"]
        assert [name for name, x in regions.items() if x["tasks"]["bootstrap"]["computed"]] == [
            "R3"
        ]
        wait_until(lambda: ended("COMPLETED"))
        with pytest.raises(OSError, match="401"):
            runs("FAILED", "sae:guess")
        look_at_dashboards(env, state, runs("COMPLETED"), tmp_path)
        members = family(services)
        services.send_signal(signal.SIGTERM)
        services.wait(90)
        assert survivors(members) == []
    dump = subprocess.run(["pg_dump", f"postgresql{url}"], capture_output=True, check=True).stdout
    files = [
        x
        for x in (*state.glob("*.log"), *(tmp_path / "out").rglob("*"))
        if x.is_file() and ".work" not in x.parts
    ]
    assert b"Estimates by reliability" in dump
    for content in (dump, *(x.read_bytes() for x in files)):
        assert MARKER.encode() not in content
        assert secret.encode() not in content


def look_at_dashboards(env, state, runs, folder):
    """Both open in a browser, and Prefect's shows a region's stages. Pictures go to the folder."""
    from playwright.sync_api import sync_playwright

    region = next(x for x in runs if x["name"] == "R3")
    home = f"http://127.0.0.1:{env['PREFECT_PORT']}"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=[
                "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
                "--use-angle=swiftshader",
                "--enable-unsafe-swiftshader",
            ],
        )
        page = browser.new_page(viewport={"width": 1280, "height": 900})
        page.goto(f"http://127.0.0.1:{env['DASHBOARD_PORT']}/status")
        page.wait_for_selector("canvas", timeout=90_000)
        page.screenshot(path=folder / "dask.png")
        page.goto(home)
        page.fill("input[type=password]", (state / "password").read_text().strip(), timeout=90_000)
        page.keyboard.press("Enter")
        page.wait_for_selector("input[type=password]", state="detached")
        page.goto(
            f"{page.url.partition('/dashboard')[0].partition('/login')[0].rstrip('/')}/runs/flow-run/{region['id']}"
        )
        page.get_by_text("bootstrap").first.wait_for(timeout=90_000)
        page.wait_for_timeout(12_000)
        page.screenshot(path=folder / "prefect.png")

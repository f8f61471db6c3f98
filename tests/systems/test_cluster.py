"""A scheduler, two workers and an S3 server, each in a network namespace, over TLS."""

import os
import secrets
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pytest

from tests.examples import ROOT, SAE, assert_same
from tests.systems.processes import kill, running, wait_until, workload

pytestmark = pytest.mark.systems

HOSTS = ["driver", "scheduler", "storage", "worker1", "worker2", "worker3"]
ADDRESS = {name: f"10.77.0.{k}" for k, name in enumerate(HOSTS, 1)}
PREFIX, BIN = f"sae{os.getpid()}", Path(sys.executable).parent


def ip(host, text):
    subprocess.run(["ip", "-n", f"{PREFIX}-{host}", *text.split()], check=True)


def inside(host, *command):
    return ["ip", "netns", "exec", f"{PREFIX}-{host}", *map(str, command)]


@pytest.fixture
def network():
    """The hosts reach each other through a bridge, and nothing else."""
    with ExitStack() as stack:
        for host in ("switch", *HOSTS):
            subprocess.run(["ip", "netns", "add", f"{PREFIX}-{host}"], check=True)
            stack.callback(subprocess.run, ["ip", "netns", "delete", f"{PREFIX}-{host}"])
        ip("switch", "link add name bridge0 up type bridge")
        for host in HOSTS:
            ip("switch", f"link add {host} type veth peer name eth0 netns {PREFIX}-{host}")
            ip("switch", f"link set {host} master bridge0 up")
            for text in (
                f"address add {ADDRESS[host]}/24 dev eth0",
                "link set eth0 up",
                "link set lo up",
            ):
                ip(host, text)
        yield


def test_cluster_gives_the_numbers_in_memory_through_a_lost_worker_and_a_cut_link(
    network, tmp_path
):
    subprocess.run([ROOT / "deploy" / "certificates.sh", tmp_path / "tls"], check=True)
    subprocess.run([ROOT / "deploy" / "certificates.sh", tmp_path / "other"], check=True)
    tls = {
        "tls_ca_file": "tls/authority.pem",
        "tls_cert": "tls/cluster.pem",
        "tls_key": "tls/cluster.key",
    }
    scheduler = f"tls://{ADDRESS['scheduler']}:8786"
    secret = secrets.token_hex(12)
    places = {"output": "s3://office/out", "census": {"path": "s3://office/census"}}
    config, expected = workload(
        tmp_path, 600_000, 400, **places, cluster={"address": scheduler, "block_rows": 30_000} | tls
    )
    env = {name: os.environ[name] for name in ("PATH", "PYTHONPATH")} | {"HOME": str(tmp_path)}
    env |= {
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": secret,
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    env |= {"FSSPEC_S3_ENDPOINT_URL": f"http://{ADDRESS['storage']}:9000"}
    options = {"env": env, "cwd": tmp_path}
    flags = [f"--{k.replace('_', '-')}={v}" for k, v in tls.items()]

    def on_s3(code):
        script = f"import s3fs; s3 = s3fs.S3FileSystem(); {code}"
        return (
            subprocess.run(
                inside("driver", sys.executable, "-c", script), capture_output=True, **options
            ).returncode
            == 0
        )

    with ExitStack() as stack:

        def start(host, *command):
            return stack.enter_context(
                running(inside(host, *command), tmp_path / f"{host}.log", **options)
            )

        def worker(host):
            return start(
                host,
                BIN / "dask",
                "worker",
                scheduler,
                "--nthreads=1",
                f"--host={ADDRESS[host]}",
                "--protocol=tls",
                *flags,
            )

        start("storage", BIN / "moto_server", "-H", ADDRESS["storage"], "-p", 9000)
        start(
            "scheduler",
            BIN / "dask",
            "scheduler",
            "--host",
            ADDRESS["scheduler"],
            "--no-dashboard",
            *flags,
        )
        workers = [worker("worker1"), worker("worker2")]
        wait_until(
            lambda: on_s3("s3.mkdir('office'); s3.put('census', 'office/census', recursive=True)")
        )
        driver = start("driver", *SAE, "run", config, "--no-tracking")
        traffic = tmp_path / "storage.log"

        def finished_blocks():
            assert driver.poll() is None, (tmp_path / "driver.log").read_text()
            return sum(
                "PUT" in line and "-bootstrap-" in line for line in traffic.read_text().splitlines()
            )

        wait_until(lambda: finished_blocks() >= 2)
        kill(workers[0])
        worker("worker3")
        ip("switch", "link set worker2 down")
        time.sleep(8)
        ip("switch", "link set worker2 up")
        assert finished_blocks() < 18
        assert driver.wait(400) == 0, (tmp_path / "driver.log").read_text()
        assert on_s3(
            "s3.get('office/out/estimates.parquet', 'found.parquet'); "
            "s3.get('office/out/manifest.json', 'manifest.log')"
        )
        assert_same(
            pd.read_parquet(tmp_path / "found.parquet").query("estimator == 'ebp'"), expected
        )

        config.write_text(config.read_text().replace("tls/cluster", "other/cluster"))
        stranger = subprocess.run(
            inside("driver", *SAE, "run", config, "--no-tracking"),
            capture_output=True,
            text=True,
            **options,
        )
        assert stranger.returncode == 1
        assert "refuses this client's certificate" in stranger.stderr
    assert not any(secret in log.read_text() for log in tmp_path.glob("*.log"))

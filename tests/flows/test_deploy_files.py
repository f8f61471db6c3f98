"""The deploy files, of which only certificates.sh is run."""

import re
import shutil
import subprocess
import sys

import pytest
import yaml

from tests.examples import ROOT

DEPLOY = ROOT / "deploy"


@pytest.mark.skipif(sys.platform == "win32", reason="They are for Linux and macOS.")
@pytest.mark.parametrize("script", ["start.sh", "certificates.sh"])
def test_scripts_parse(script):
    assert subprocess.run(["bash", "-n", DEPLOY / script]).returncode == 0


def test_compose_publishes_on_loopback_and_has_no_default_password():
    text = (DEPLOY / "compose.yaml").read_text()
    services = yaml.safe_load(text)["services"]
    assert [port.split(":")[0] for x in services.values() for port in x.get("ports", [])] == [
        "127.0.0.1"
    ] * 2
    assert set(re.findall(r"\$\{\w+PASSWORD(..)", text)) == {":?"}
    assert all("tls" in services[name]["command"] for name in ("scheduler", "worker"))


def test_kubernetes_selectors_match_and_secrets_are_only_referred_to():
    documents = list(yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text()))
    pods = [x["spec"] for x in documents if x["kind"] == "Deployment"]
    labels = [x["template"]["metadata"]["labels"] for x in pods]
    assert [x["selector"]["matchLabels"] for x in pods] == labels
    assert all(x["spec"]["selector"] in labels for x in documents if x["kind"] == "Service")
    assert "Secret" not in {x["kind"] for x in documents}


def test_dockerfile_copies_what_exists_and_units_listen_on_loopback():
    copied = [
        x
        for line in re.findall(r"^COPY (.*)", (DEPLOY / "Dockerfile").read_text(), re.M)
        for x in line.split()[:-1]
    ]
    assert len(copied) == sum((ROOT / x).exists() for x in copied) == 6
    hosts = [
        host
        for x in DEPLOY.glob("systemd/*")
        for host in re.findall(r"--host (\S+)", x.read_text())
    ]
    assert hosts == ["127.0.0.1"] * 3


def test_units_restart_after_any_exit_and_the_default_output_is_writable():
    units = {x.stem: x.read_text() for x in DEPLOY.glob("systemd/*")}
    assert [re.findall(r"^Restart=(.*)", x, re.M) for x in units.values()] == [["always"]] * 4
    assert "StateDirectory=saeflow\n" in units["saeflow-serve"]
    assert "sae serve /var/lib/saeflow/run.toml" in units["saeflow-serve"]


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_certificates_pass_the_strict_check_of_python_3_13(tmp_path):
    subprocess.run([DEPLOY / "certificates.sh", tmp_path], check=True)
    verify = ["openssl", "verify", "-x509_strict", "-CAfile", "authority.pem", "cluster.pem"]
    subprocess.run(verify, cwd=tmp_path, check=True)
    assert [x.stat().st_mode & 0o077 for x in tmp_path.iterdir()] == [0] * 4

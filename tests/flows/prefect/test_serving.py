"""Deployments. Prefect reads its settings on import, so it is imported in a process of its own."""

import json
import os
import subprocess
import sys

import pytest

from tests.examples import write_config

DESCRIBE = """
import json, sys
from pathlib import Path
from prefect.flows import load_flow_from_entrypoint
from sae_flows.config.loading import load_config
from sae_flows.prefect.serving import deployment_of
from sae_flows.production import SERVED

deployment = deployment_of(Path(sys.argv[1]), load_config(sys.argv[1]))
flow = load_flow_from_entrypoint(deployment.entrypoint)
print(json.dumps({
    "entry point": deployment.entrypoint,
    "names": [flow.name, deployment.name],
    "parameters": list(flow.parameters.properties),
    "variable": SERVED,
}))
"""


def describe(config):
    settings = {
        "PREFECT_HOME": str(config.parent / "prefect"),
        "PREFECT_SERVER_EPHEMERAL_ENABLED": "false",
        "DO_NOT_TRACK": "1",
    }
    return subprocess.run(
        [sys.executable, "-c", DESCRIBE, config],
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )


@pytest.mark.slow
def test_a_deployment_has_the_names_that_a_released_server_stored(tmp_path):
    done = describe(write_config(tmp_path, name="Poverty, Q1", schedule={"cron": "0 2 * * 1"}))
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == {
        "entry point": "sae_flows.production.scheduled",
        "names": ["saeflow", "poverty-q1"],
        "parameters": ["config", "regions", "fresh"],
        "variable": "SAEFLOW_SERVED",
    }


@pytest.mark.slow
def test_a_bad_schedule_is_refused_by_its_file(tmp_path):
    done = describe(write_config(tmp_path, schedule={"cron": "weekly"}))
    assert "OptionError: run.toml: [schedule] is not valid" in done.stderr

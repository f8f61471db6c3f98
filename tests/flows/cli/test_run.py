"""`sae run`, and what `sae clean` and `sae report` do with its folder."""

import pytest

import sae_flows
from tests.examples import (
    assert_same,
    command,
    ebp,
    model_rows,
    write_config,
)


@pytest.mark.slow
def test_one_worker_gives_the_numbers_in_memory_and_report_redraws_them(survey, census, tmp_path):
    config = write_config(tmp_path, model={"mse": True, "B": 5}, cluster={"block_rows": 2000})
    assert command("run", config, "--no-tracking", "--workers", 1).returncode == 0
    out = tmp_path / "out"
    assert_same(model_rows(sae_flows.open_output(out)), ebp(survey, census, mse=True, B=5))
    assert command("clean", config).returncode == 0
    assert {x.name for x in (out / ".work").rglob("*")} <= {"saeflow-cache", ".lock", "README.txt"}
    page = (out / "report.html").read_bytes()
    (out / "report.html").unlink()
    assert command("report", out).returncode == 0
    assert (out / "report.html").read_bytes() == page
    before = {x.name: x.read_bytes() for x in out.iterdir() if x.is_file()}
    done = command("run", write_config(tmp_path, model={"threshold": 0}), "--no-tracking")
    assert (done.returncode, done.stderr) == (
        2,
        "Error: threshold must be a number above 0, not 0.\n",
    )
    assert {x.name: x.read_bytes() for x in out.iterdir() if x.is_file()} == before

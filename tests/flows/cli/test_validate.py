"""`sae validate`."""

import pandas as pd
import pytest

from tests.examples import (
    command,
    write_config,
)


@pytest.mark.slow
def test_validate_writes_a_table_and_a_page(tmp_path):
    config = write_config(tmp_path, model={"B": 5}, validation={"replicates": 3})
    done = command("validate", config, "--workers", 1)
    assert done.returncode == 0, done.stderr
    assert set(pd.read_csv(tmp_path / "out" / "validation.csv").estimator) == {
        "direct",
        "ebp",
        "fh",
    }
    assert "Reported / true MSE" in (tmp_path / "out" / "validation.html").read_text()

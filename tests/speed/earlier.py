"""An earlier commit beside this checkout, so that one run can give the ratio of their times."""

import io
import os
import subprocess
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

CHECKOUT = Path(__file__).parents[2]
# The targets for the report and for the demo are shares of their times at this commit.
BASELINE = "906b65d"


def environment_of(checkout):
    """The variables with which `python -P` imports Saeflow from this folder."""
    return {**os.environ, "PYTHONPATH": os.pathsep.join([str(checkout), str(checkout / "flows")])}


@contextmanager
def earlier_checkout(commit=BASELINE):
    """A temporary folder with both packages as they were at `commit`."""
    command = ["git", "archive", commit, "sae_core", "flows"]
    archive = subprocess.run(command, cwd=CHECKOUT, check=True, capture_output=True).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield Path(folder)

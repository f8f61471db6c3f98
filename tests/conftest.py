import gc
import os
from pathlib import Path

# Test processes run side by side; threads of BLAS would only fight them.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# As for a run's own workers: Dask's limits would have each array paged in anew.
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(32 * 2**20))
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(96 * 2**20))

# Workers and commands that the tests start must run this checkout's code.
ROOT = Path(__file__).parents[1]
os.environ["PYTHONPATH"] = os.pathsep.join(map(str, (ROOT, ROOT / "flows")))

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

from tests.languages.guard import all_that_is_said_has_a_template, sentences_heard  # noqa: E402, F401
from tests.reference.cases import read_data  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """All is imported by now, and the garbage collector need not search that again."""
    gc.freeze()


@pytest.fixture
def survey():
    return read_data("synthetic/data/survey.csv")


@pytest.fixture
def census():
    return read_data("synthetic/data/census.csv")


@pytest.fixture(scope="session")
def client():
    """A real Dask cluster of two worker processes."""
    from distributed import Client, LocalCluster

    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **settings) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected

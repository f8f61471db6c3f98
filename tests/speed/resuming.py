"""The time that a run needs to finish, after it was killed at 70% of a whole run's.

python -m tests.speed.resuming
"""

import tempfile
import time
from pathlib import Path

from tests.examples import SAE, command
from tests.speed.yardstick import show
from tests.systems.processes import kill, running, workload


def seconds(config):
    started = time.monotonic()
    assert command("run", config, "--no-tracking").returncode == 0
    return time.monotonic() - started


def main(folder):
    config, _ = workload(folder, 3_000_000, 900, cluster={"block_rows": 100_000})
    whole = seconds(config)
    with running([*SAE, "run", config, "--no-tracking", "--fresh"], folder / "log") as process:
        time.sleep(0.7 * whole)
        kill(process)
    show("a whole run", whole, "s")
    show("the time to finish, over that", seconds(config) / whole, "x", 0.5)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))

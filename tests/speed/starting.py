"""What a small job waits for, beside an earlier commit: `python -m tests.speed.starting [REPEATS]`.

Each figure is this checkout's time over the earlier one's. The two take turns, and the least of
several times counts. CPU time is that of all the run's processes; elapsed time needs an idle machine.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.examples import write_config
from tests.speed.earlier import BASELINE, CHECKOUT, earlier_checkout, environment_of
from tests.speed.yardstick import show

REPEATS = 3
DEMO = ["run", "demo/demo.toml", "--fresh"]
AREA_LEVEL = ["run", "run.toml", "--fresh"]


class Side:
    """A checkout, with a working folder and a cache of kernels of its own."""

    def __init__(self, checkout, folder):
        self.checkout = checkout
        self.folder = folder
        folder.mkdir()

    def times(self, *arguments):
        """The elapsed and the CPU seconds of one command."""
        env = environment_of(self.checkout) | {"NUMBA_CACHE_DIR": str(self.folder / "kernels")}
        for name in ("PREFECT_API_URL", "DASK_SCHEDULER_ADDRESS", "PYTHONDONTWRITEBYTECODE"):
            env.pop(name, None)
        command = [sys.executable, "-P", "-m", "sae_flows", *arguments]
        before, start = os.times(), time.perf_counter()
        done = subprocess.run(command, cwd=self.folder, env=env, capture_output=True, text=True)
        elapsed, after = time.perf_counter() - start, os.times()
        assert done.returncode == 0, done.stderr
        user = after.children_user - before.children_user
        return elapsed, user + after.children_system - before.children_system


def compare(what, sides, arguments, repeats, target=None):
    times = np.array([[side.times(*arguments) for side in sides] for _ in range(repeats)])
    for kind, (ours, earlier) in zip(("elapsed", "CPU"), times.min(axis=0).T, strict=True):
        label = f"{what}, {kind}: {ours:.1f} s against {earlier:.1f} s"
        show(label, ours / earlier, f"of {BASELINE}'s", target if kind == "elapsed" else None)


def main():
    repeats = int(sys.argv[1]) if sys.argv[1:] else REPEATS
    model = {"kind": "fh", "y": "income", "fixed": "Head_Count ~ assets + education", "mse": True}
    with earlier_checkout() as earlier, tempfile.TemporaryDirectory() as folder:
        sides = [Side(CHECKOUT, Path(folder) / "ours"), Side(earlier, Path(folder) / "earlier")]
        for side in sides:
            # Python compiles its modules now, as an installer would have.
            packages = [side.checkout / "sae_core", side.checkout / "flows"]
            subprocess.run([sys.executable, "-m", "compileall", "-q", *packages], check=True)
            write_config(side.folder, model=model)
        compare("The first demo, with no kernels", sides, ["demo", "--no-tracking"], 1)
        compare("The demo's run again", sides, [*DEMO, "--no-tracking"], repeats, target=0.5)
        compare("fh from a small census", sides, [*AREA_LEVEL, "--no-tracking"], repeats)
        # The first also makes Prefect's database, which the least time leaves out.
        compare("The demo's run, tracked", sides, DEMO, repeats)


if __name__ == "__main__":
    main()

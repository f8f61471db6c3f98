"""The report against an earlier commit's: python -m tests.speed.reporting [domains] [demo] [memory]

Both commits make whole runs, taking turns, and only the report stage is timed.
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import sae_core as sae
from sae_flows.cli.demo import write_demo
from tests.speed.earlier import BASELINE, CHECKOUT, earlier_checkout, environment_of
from tests.speed.scale import CONFIG, measured, written
from tests.speed.yardstick import show

REPEATS = 2
BOUNDARIES = '[boundaries]\npath = "districts.gpkg"\ndomain = "district"\n'
# The manifest's time would leave out the hashing and the swap, and has no CPU time.
TIMED_RUN = """
import json, pathlib, sys, time
from sae_flows.cli import main
from sae_flows.stages import runner

report, file = runner.report, pathlib.Path(sys.argv.pop(1))

def timed(*arguments):
    wall, cpu = time.perf_counter(), time.process_time()
    release = report(*arguments)
    file.write_text(json.dumps([time.perf_counter() - wall, time.process_time() - cpu]))
    return release

runner.report = timed
main()
"""


def report_seconds(checkout, config):
    """On the clock, and of all the driver's threads. The output folder starts empty."""
    times, output = config.with_name("times.json"), config.with_name("timed")
    shutil.rmtree(output, ignore_errors=True)
    command = [sys.executable, "-P", "-c", TIMED_RUN, times, "run", config, "--output", output]
    subprocess.run(
        [*command, "--no-tracking", "--fresh"],
        env=environment_of(checkout),
        check=True,
        capture_output=True,
    )
    return json.loads(times.read_text())


def compare(what, config, earlier, target=None):
    # The earlier commit would refuse these keys of the demo's.
    without = config.with_name("earlier.toml")
    without.write_text(re.sub(r"(?m)^(names|width_cutoffs) = .*$", "", config.read_text()))
    runs = [(CHECKOUT, config), (earlier, without)]
    turns = [[report_seconds(*run) for run in runs] for _ in range(REPEATS)]
    now, before = np.min(turns, axis=0)
    for k, clock in enumerate(("wall", "CPU")):
        words = f"{what}, {clock}: {now[k]:.2g} s over {before[k]:.3g} s at {BASELINE}"
        show(words, now[k] / before[k], "x", target)


def config_for(country, folder, more=""):
    model = f"threshold = {country.threshold}\nB = 10"
    config = folder / "run.toml"
    config.write_text(CONFIG.format(formula=country.formula, model=model) + more)
    return config


def domains(earlier):
    with written(country := sae.synthetic_country(sizes=[30] * 10_000)) as folder:
        compare("10,000 domains", config_for(country, folder), earlier, 0.333)
        compare("The same with a map", config_for(country, folder, BOUNDARIES), earlier, 0.333)


def demo(earlier):
    with tempfile.TemporaryDirectory() as folder:
        compare("The demo", write_demo(Path(folder), households=100_000), earlier)


def memory(_):
    with written(country := sae.synthetic_country(sizes=[20] * 100_000)) as folder:
        command = [sys.executable, "-m", "sae_flows", "run", config_for(country, folder)]
        # The second run also reads the first one's estimates, to say which have moved.
        for turn in ("first run", "run again"):
            options = ["--no-tracking", "--fresh", "--workers", "2"]
            seconds, cpu, peak, own = measured([*command, *options])
            stages = json.loads((folder / "out" / "manifest.json").read_text())["stage_seconds"]
            print(f"100,000 domains of 20, {turn}: {seconds:.0f} s, {cpu:.0f} s of CPU; {stages}")
            show("  all processes together", peak / 1e9, "GB", 2)
            show("  the driver", own / 1e9, "GB")


if __name__ == "__main__":
    with earlier_checkout() as checkout:
        for part in (domains, demo, memory):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part(checkout)

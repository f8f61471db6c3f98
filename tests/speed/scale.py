"""`sae run` at census scale: python -m tests.speed.scale [PART...]

It writes shuffled censuses to a temporary folder, and deletes them. `large` needs 25 GB of disk.
If SAEFLOW_SPEED_DATA names a folder, they are kept there, for the next time.
"""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

import sae_core as sae
from tests.speed.earlier import CHECKOUT, earlier_checkout, environment_of
from tests.speed.yardstick import show, yardstick

CONFIG = """
[survey]
path = "survey.csv"
domain = "district"
weights = "weight"
[census]
path = "census"
domain = "district"
[model]
fixed = "{formula}"
mse = true
{model}
[cluster]
memory_limit = "1GB"
"""


def write(country, folder):
    if shutil.disk_usage(folder).free < 250 * country.sizes.sum():
        sys.exit(f"{folder} lacks room for {country.sizes.sum():,} households.")
    country.write(folder, shuffled=True)


@contextmanager
def written(country):
    """A temporary folder with the country's files."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if store := os.environ.get("SAEFLOW_SPEED_DATA"):
            kept = Path(store) / f"{country.sizes.sum()}-in-{country.sizes.size}"
            # The boundaries are written last.
            if not (kept / "districts.gpkg").exists():
                kept.mkdir(parents=True, exist_ok=True)
                write(country, kept)
            shutil.copytree(kept, folder, copy_function=os.link, dirs_exist_ok=True)
        else:
            write(country, folder)
        yield folder


def measured(command, environment=None):
    """Seconds, CPU seconds, the peak of all its processes' memory together, and of its own."""
    started, peak, cpu = time.perf_counter(), 0, {}
    own = 0
    before = os.times()
    process = psutil.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=environment
    )
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(x.memory_info().rss for x in family))
            own = max(own, process.memory_info().rss)
            cpu |= {x.pid: sum(x.cpu_times()[:2]) for x in family}
        time.sleep(0.3)
    assert process.returncode == 0, command
    # Polling misses each process's last moments, and the system a process that nobody waited for.
    after = os.times()
    waited_for = after.children_user + after.children_system
    waited_for -= before.children_user + before.children_system
    return time.perf_counter() - started, max(sum(cpu.values()), waited_for), peak, own


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak: int
    stages: dict


def config_of(country, kind, B):
    line = f'kind = "{kind}"\nthreshold = {country.threshold}'
    if kind == "ebp_glmm":
        formula = country.formula.replace("income", "poor", 1)
        text = CONFIG.format(formula=formula, model=f'kind = "{kind}"\nB = {B}')
        return text + f'[[survey.prepare]]\nderive = {{ poor = "income < {country.threshold}" }}\n'
    replicates = "" if kind == "flexible_ebp" else f"\nB = {B}"
    return CONFIG.format(formula=country.formula, model=line + replicates)


def run(folder, country, kind="ebp", B=200, workers=2, more="", checkout=CHECKOUT, quiet=False):
    config = folder / "run.toml"
    config.write_text(config_of(country, kind, B) + more)
    shutil.rmtree(folder / "out", ignore_errors=True)
    options = ["--no-tracking", "--fresh", "--workers", str(workers)]
    command = [sys.executable, "-P", "-m", "sae_flows", "run", config, *options]
    seconds, cpu, peak, own = measured(command, environment_of(checkout))
    stages = json.loads((folder / "out" / "manifest.json").read_text())["stage_seconds"]
    if not quiet:
        size = f"{country.sizes.sum():,} households in {country.sizes.size:,} domains"
        print(f"{kind}, {size}, workers = {workers}: {seconds:.0f} s, {cpu:.0f} s of CPU; {stages}")
        show("  all processes together", peak / 1e9, "GB", 4)
        show("  the driver, which writes the report", own / 1e9, "GB")
    return Run(seconds, cpu, peak, stages)


def warm_up(kind="ebp", checkout=CHECKOUT):
    """Compile the kernels, which only an installation's first run does."""
    with written(country := sae.synthetic_country(sizes=[100, 600, 3000] * 10)) as folder:
        run(folder, country, kind, B=4, workers=1, checkout=checkout, quiet=True)


def whole():
    # The yardstick is slow at times on a shared machine, which would flatter the run.
    readings = [yardstick()]
    warm_up()
    with written(country := sae.synthetic_country(20_000_000)) as folder:
        readings.append(yardstick())
        cpu = run(folder, country).cpu_seconds
    figure = cpu / min(*readings, yardstick()) / country.sizes.sum()
    show("B = 200: CPU time of all processes, per household", figure, "yardsticks", 450)


def large():
    warm_up()
    per_household = []
    for households in (10_000_000, 100_000_000):
        with written(country := sae.synthetic_country(households)) as folder:
            per_household.append(run(folder, country).seconds / households)
    ratio = per_household[1] / per_household[0]
    show("time per household, 100 million over 10 million", ratio, "x", 1.3)


def large_flexible():
    with written(country := sae.synthetic_country(100_000_000)) as folder:
        run(folder, country, "flexible_ebp")


def other_models():
    """What `flexible_ebp` and `ebp_glmm` have of the gains since the earlier commit."""
    country = sae.synthetic_country(4_000_000)
    with written(country) as folder, earlier_checkout() as earlier:
        for kind in ("flexible_ebp", "ebp_glmm"):
            cpu = []
            for checkout in (earlier, CHECKOUT):
                warm_up(kind, checkout)
                cpu.append(run(folder, country, kind, checkout=checkout).cpu_seconds)
            show(f"{kind}: CPU time, over the earlier commit's", cpu[1] / cpu[0], "x")


def glmm():
    """A worker holds one block, whatever the census's size."""
    peaks = []
    for households in (4_000_000, 20_000_000):
        with written(country := sae.synthetic_country(households)) as folder:
            peaks.append(run(folder, country, "ebp_glmm").peak)
    show("memory, 20 million over 4 million", peaks[1] / peaks[0], "x")


def busy_yardstick(_):
    """Shows how much of a second core the machine really has."""
    return statistics.median(yardstick() for _ in range(9))


def workers():
    with written(country := sae.synthetic_country(10_000_000)) as folder:
        runs = [run(folder, country, B=100, workers=count).stages for count in (1, 2)]
    one, two = (stages["simulate"] + stages["bootstrap"] for stages in runs)
    show("simulate and bootstrap, one worker over two (at least 1.7)", one / two, "x")
    with ProcessPoolExecutor(2) as pool:
        alone = yardstick()
        side_by_side = max(pool.map(busy_yardstick, range(2)))
    show("the same for two processes that only draw normals", 2 * alone / side_by_side, "x")


def report():
    with written(country := sae.synthetic_country(sizes=[50] * 20_000)) as folder:
        country.with_names(country.boundaries()).to_file(folder / "named.gpkg")
        boundaries = '[boundaries]\npath = "named.gpkg"\ndomain = "district"\n'
        office = '[report]\nlanguage = "es"\nnames = "district_name"\nwidth_cutoffs = [10, 30]\n'
        run(folder, country, B=10, more=boundaries + office)
        page = folder / "out" / "report.html"
        show("  the page", page.stat().st_size / 1e6, "MB", 25)
        for action, seconds in browser_seconds(page).items():
            show(f"  in Chromium: {action}", seconds, "s")


def browser_seconds(file):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        actions = {
            "open": lambda: page.goto(file.as_uri()),
            "change the indicator": lambda: page.select_option("#indicator", index=3),
            "hover": lambda: page.hover("#map"),
            "sort": lambda: page.click("#areas th button"),
            "search": lambda: page.fill("#search", "123"),
            "find one area": lambda: page.fill("#search", "D12345"),
            "show all": lambda: page.click("#zoom-all"),
            "change the layer": lambda: page.select_option("#layer", "width"),
            "zoom": lambda: page.click("#zoom-in"),
            "pan": lambda: page.press("#map", "Shift+ArrowLeft"),
        }
        seconds = {}
        for name, action in actions.items():
            started = time.perf_counter()
            action()
            # A picture of the screen waits until the browser has drawn it.
            page.screenshot(clip={"x": 0, "y": 0, "width": 1, "height": 1})
            seconds[name] = time.perf_counter() - started
        return seconds


def skew():
    for sizes in ([10_000_000] + [50] * 3000, [20] * 100_000):
        with written(country := sae.synthetic_country(sizes=sizes)) as folder:
            run(folder, country, B=10)


if __name__ == "__main__":
    show("one yardstick", yardstick() * 1e9, "ns")
    for part in (whole, workers, report, skew, other_models, glmm, large, large_flexible):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()

"""`sae run` at census scale: python -m tests.speed.scale [PART...]

It writes shuffled censuses to a temporary folder, and deletes them. `large` needs 25 GB of disk.
"""

import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

import sae_core as sae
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


@contextmanager
def written(country):
    with tempfile.TemporaryDirectory() as folder:
        if shutil.disk_usage(folder).free < 250 * country.sizes.sum():
            sys.exit(f"{folder} lacks room for {country.sizes.sum():,} households.")
        country.write(folder, shuffled=True)
        yield Path(folder)


def measured(command):
    """Seconds, CPU seconds, the peak of all its processes' memory together, and of its own."""
    started, peak, cpu = time.perf_counter(), 0, {}
    own = 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(x.memory_info().rss for x in family))
            own = max(own, process.memory_info().rss)
            cpu |= {x.pid: sum(x.cpu_times()[:2]) for x in family}
        time.sleep(0.3)
    assert process.returncode == 0, command
    return time.perf_counter() - started, sum(cpu.values()), peak, own


def run(folder, country, name, B=200, workers=2, more=""):
    config = folder / "run.toml"
    model = f"B = {B}" if B else 'kind = "flexible_ebp"'
    keys = f"threshold = {country.threshold}\n{model}"
    config.write_text(CONFIG.format(formula=country.formula, model=keys) + more)
    options = ["--no-tracking", "--fresh", "--workers", str(workers)]
    seconds, cpu, peak, own = measured([sys.executable, "-m", "sae_flows", "run", config, *options])
    stages = json.loads((folder / "out" / "manifest.json").read_text())["stage_seconds"]
    print(f"{name}, {model}, workers = {workers}: {seconds:.0f} s, {cpu:.0f} s of CPU; {stages}")
    show("  all processes together", peak / 1e9, "GB", 4)
    show("  the driver, which writes the report", own / 1e9, "GB")
    return seconds, stages["simulate"] + (stages["bootstrap"] or 0)


def large():
    per_household = []
    for households in (10_000_000, 100_000_000):
        with written(country := sae.synthetic_country(households)) as folder:
            per_household.append(run(folder, country, f"{households:,}")[0] / households)
    show(
        "time per household, 100 million over 10 million",
        per_household[1] / per_household[0],
        "x",
        1.3,
    )


def flexible():
    with written(country := sae.synthetic_country(20_000_000)) as folder:
        run(folder, country, "20,000,000", B=None)


def glmm():
    """A worker holds one block, whatever the census's size."""
    peaks = []
    for households in (5_000_000, 20_000_000):
        with written(country := sae.synthetic_country(households)) as folder:
            text = CONFIG.format(
                formula=country.formula.replace("income", "poor", 1),
                model='kind = "ebp_glmm"\nB = 200',
            )
            text += f'[[survey.prepare]]\nderive = {{ poor = "income < {country.threshold}" }}\n'
            (config := folder / "run.toml").write_text(text)
            options = ["--no-tracking", "--workers", "2"]
            seconds, _, peak, _ = measured(
                [sys.executable, "-m", "sae_flows", "run", config, *options]
            )
        show(f"ebp_glmm, {households:,} households, B = 200, {seconds:.0f} s", peak / 1e9, "GB", 4)
        peaks.append(peak)
    show("memory, 20 million over 5 million", peaks[1] / peaks[0], "x")


def busy_yardstick(_):
    """Shows how much of a second core the machine really has."""
    return statistics.median(yardstick() for _ in range(9))


def workers():
    with written(country := sae.synthetic_country(10_000_000)) as folder:
        one, two = (run(folder, country, "10,000,000", 100, count)[1] for count in (1, 2))
    show("simulate and bootstrap, one worker over two (at least 1.7)", one / two, "x")
    with ProcessPoolExecutor(2) as pool:
        alone = yardstick()
        side_by_side = max(pool.map(busy_yardstick, range(2)))
    show("the same for two processes that only draw normals", 2 * alone / side_by_side, "x")


def report():
    with written(country := sae.synthetic_country(sizes=[50] * 20_000)) as folder:
        boundaries = '[boundaries]\npath = "districts.gpkg"\ndomain = "district"\n'
        run(folder, country, "20,000 of 50, with boundaries", B=10, more=boundaries)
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
        }
        seconds = {}
        for name, action in actions.items():
            started = time.perf_counter()
            action()
            page.evaluate("new Promise(requestAnimationFrame)")
            seconds[name] = time.perf_counter() - started
        return seconds


def skew():
    shapes = {
        "10,000,000 beside 3,000 of 50": [10_000_000] + [50] * 3000,
        "100,000 of 20": [20] * 100_000,
    }
    for name, sizes in shapes.items():
        with written(country := sae.synthetic_country(sizes=sizes)) as folder:
            run(folder, country, name, B=10)


if __name__ == "__main__":
    show("one yardstick", yardstick() * 1e9, "ns")
    for part in (workers, report, skew, flexible, glmm, large):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()

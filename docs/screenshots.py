"""Take the manual's pictures of the report again: python docs/screenshots.py

It runs the demo, and the tutorial's own commands. It needs Chromium.
"""

import io
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import Browser, Page, sync_playwright

DOCS = Path(__file__).parent
sys.path.insert(0, str(DOCS.parent))

from tests.flows.manual_steps import commands_of  # noqa: E402

WIDTH = 1150


def sae(line: str, folder: Path) -> None:
    """Run one of the manual's commands."""
    command = [sys.executable, "-m", "sae_flows", *shlex.split(line)[1:]]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def opened(browser: Browser, file: Path) -> Page:
    """In a window that is tall enough for the whole map."""
    page = browser.new_page(viewport={"width": WIDTH, "height": 720})
    page.goto(file.as_uri())
    return page


def save(page: Page, name: str, first: str, last: str) -> None:
    """From the top of one element to the bottom of another, in few colours to keep the file small."""
    edge = "([part, side]) => scrollY + document.querySelector(part).getBoundingClientRect()[side]"
    top, bottom = page.evaluate(edge, [first, "top"]), page.evaluate(edge, [last, "bottom"])
    clip = {"x": 0, "y": top - 8, "width": WIDTH, "height": bottom - top + 16}
    picture = Image.open(io.BytesIO(page.screenshot(clip=clip, full_page=True)))
    picture.convert("RGB").quantize(256, kmeans=2).save(DOCS / "pictures" / name, optimize=True)


def of_the_tutorial(browser: Browser, folder: Path) -> None:
    """The English page after the run, and the Spanish one after `sae report`."""
    file = folder / "out" / "report.html"
    for line in commands_of(DOCS / "tutorial.md", folder):
        sae(line, folder)
        if line.startswith("sae run"):
            page = opened(browser, file)
            save(page, "tutorial-verdict.png", "header", "#verdict")
            page.hover("path[data-name='D01']")
            save(page, "tutorial-map.png", ".controls", ".stage")
            save(page, "tutorial-table.png", "#areas", "#areas tbody tr:nth-child(5)")
            save(page, "tutorial-fit.png", "#fit h2", "#fit .finding")
        elif line.startswith("sae report"):
            page = opened(browser, file)
            page.select_option("#layer", "count")
            page.hover("path[data-name='D01']")
            save(page, "tutorial-spanish.png", "header", ".stage")


def of_the_demo(browser: Browser, folder: Path) -> None:
    """For the README."""
    sae("sae demo --no-tracking --output whole", folder)
    page = opened(browser, folder / "whole" / "report.html")
    page.hover("path[data-name='D057']")
    save(page, "demo.png", "#verdict", ".stage")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        of_the_tutorial(chromium, Path(name))
        of_the_demo(chromium, Path(name))

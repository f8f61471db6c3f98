"""The manual's site, opened from its folder in a browser without a network."""

import subprocess
import sys

import pytest

import sae_core
import sae_flows
from tests.examples import ROOT
from tests.report.browser import chromium

pytestmark = pytest.mark.slow


def test_site_can_be_searched_and_read(tmp_path):
    # Not with -q, under which mkdocs counts no warnings, and so --strict cannot fail.
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", "-d", tmp_path]
    done = subprocess.run(build, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    faults = []
    with chromium() as browser:
        page = browser.new_context(offline=True).new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("requestfailed", lambda request: faults.append(request.url))
        check_search(page, tmp_path)
        check_reference(page, tmp_path)
        check_tables(page, tmp_path)
    assert not faults


def check_search(page, site):
    page.goto((site / "examples" / "glmm.html").as_uri(), wait_until="networkidle")
    page.fill("[name=q]", "rank_uncertainty")
    page.press("[name=q]", "Enter")
    page.wait_for_selector("#results a")
    best = page.locator("#results a").first
    assert best.get_attribute("href") == "python.html#rank_uncertainty"
    for query, title in {"bayes hierarch": "Hierarchical Bayes", "FitError": "FitError"}.items():
        page.fill("#query", query)
        assert best.inner_text().endswith(title)
    # Lunr's own syntax and markup are plain text here.
    page.fill("#query", "<b>zzz: +~^")
    assert page.inner_text("#count") == "Sections found: 0."


def check_reference(page, site):
    headings = set()
    for name in ("python.html", "results.html"):
        page.goto((site / name).as_uri(), wait_until="networkidle")
        headings |= set(page.locator("h2, h3").all_inner_texts())
    assert headings >= {*sae_core.__all__, *(f"sae_flows.{x}" for x in sae_flows.__all__)}


def check_tables(page, site):
    page.goto((site / "which-method.html").as_uri(), wait_until="networkidle")
    for width in (1280, 375):
        page.set_viewport_size({"width": width, "height": 800})
        right_edges = "cells => cells.map(cell => cell.getBoundingClientRect().right)"
        assert max(page.locator("td").evaluate_all(right_edges)) <= width

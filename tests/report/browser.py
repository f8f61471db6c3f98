"""A page in a real Chromium, with the network off."""

import os
import shutil
from contextlib import contextmanager

import pytest


def program(name):
    if not shutil.which(name):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return shutil.which(name)


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"))


@contextmanager
def opened(browser, file, **device):
    """It fails if the page logs anything, opens a dialog, or asks for what is not its own."""
    faults = []
    context = browser.new_context(offline=True, **device)
    page = context.new_page()
    page.set_default_timeout(20_000)
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    own = (file.as_uri(), "data:", "blob:")
    page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
    page.goto(file.as_uri())
    yield page
    context.close()
    assert faults == []

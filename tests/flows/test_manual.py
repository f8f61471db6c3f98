"""The manual's examples run, and its reference pages are the code's."""

import os
import re
import runpy
import shlex
import subprocess
import sys
import tomllib

import pytest

from sae_flows.config.loading import config_of
from tests.examples import ROOT, command
from tests.flows import shown_output
from tests.flows.manual_steps import commands_of

# The worked examples are not among these: test_worked_examples.py runs them.
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language, pages=PAGES):
    return [
        code
        for page in pages
        for code in re.findall(
            rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL
        )
    ]


@pytest.mark.slow
def test_commands_and_python_examples_run(tmp_path):
    for line in (line for page in PAGES[1:] for line in commands_of(page, tmp_path)):
        done = command(*shlex.split(line)[1:], cwd=tmp_path)
        assert done.returncode == 0, (line, done.stderr)
        shown_output.check_command(line, done)
    for page in PAGES:
        if not (code := "\n".join(blocks("python", [page]))):
            continue
        (tmp_path / "example.py").write_text(code, encoding="utf-8")
        done = subprocess.run(
            [sys.executable, "example.py"],
            cwd=tmp_path,
            capture_output=True,
            text=True,
            env=os.environ,
        )
        assert done.returncode == 0, done.stderr
        shown_output.check_python(page, done)
    assert (tmp_path / "out" / "estimates.gpkg").exists()
    assert (tmp_path / "map.png").exists()
    assert "Tasa de pobreza" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


# Lines to add to a config are tried with it, by the test above.
@pytest.mark.parametrize("text", [x for x in blocks("toml") if not x.startswith("# At the end")])
def test_config_examples_are_valid(text):
    values = tomllib.loads(text)
    assert config_of({"model": {}} | values, ROOT, "the example").model_fields_set >= set(values)


def test_reference_pages_are_up_to_date():
    for name, text in runpy.run_path(str(ROOT / "docs" / "generate.py"))["pages"]().items():
        assert (ROOT / "docs" / name).read_text(encoding="utf-8") == text, "run `make docs`"

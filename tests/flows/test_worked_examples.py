"""The worked examples show what their code gives, and the program that checks it notices faults."""

import runpy
import subprocess
import sys

import pytest
from PIL import Image

from tests.examples import ROOT

PROGRAM = ROOT / "docs" / "run_examples.py"
RUNNER = runpy.run_path(str(PROGRAM))
run_page, StalePageError = RUNNER["run_page"], RUNNER["StalePageError"]


@pytest.fixture
def page(tmp_path):
    for name in ("examples", "pictures"):
        (tmp_path / name).mkdir()
    return tmp_path / "examples" / "page.md"


@pytest.mark.slow
def test_examples_print_what_their_pages_show():
    done = subprocess.run([sys.executable, PROGRAM], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("printed", "agrees"),
    [
        ("D01   0.31 -0.0 95%", True),
        ("D01 0.3 0.1 94%", True),
        ("D01 0.33 0.0 95%", False),
        ("D01 -0.31 0.0 95%", False),
        ("D01 0.31 0.0 93%", False),
        ("D02 0.31 0.0 95%", False),
        ("D01 NaN 0.0 95%", False),
        ("D01 0.31 0.0 95% 7", False),
    ],
)
def test_only_spacing_and_a_last_digit_may_differ(printed, agrees):
    assert RUNNER["agree"]("D01 0.31 0.0 95%", printed) == agrees


def test_stale_output_is_refused_until_it_is_updated(page):
    text = "```python\nx = 6\n```\n\nSo:\n\n```python\nprint(7 * x)\n```\n\n```text\n{}\n```\n"
    page.write_text(text.format(35))
    with pytest.raises(StalePageError, match=r"-35\n\+42"):
        run_page(page)
    run_page(page, update=True)
    assert page.read_text() == text.format(42)


def test_a_warning_that_the_page_lacks_is_refused(page):
    page.write_text("```python\nfrom sae_core.errors import warn\nwarn('Mind this.')\n```\n")
    with pytest.raises(StalePageError, match=r"\+SaeWarning: Mind this"):
        run_page(page)


def test_a_failing_example_names_its_line(page):
    page.write_text("# Title\n\n```python\nx = 0\n1 / x\n```\n")
    with pytest.raises(ZeroDivisionError) as caught:
        run_page(page)
    assert (caught.traceback[-1].path.name, caught.traceback[-1].lineno + 1) == ("page.md", 5)


def test_a_picture_is_one_that_the_page_draws(page):
    text = "```python\nfrom PIL import Image\nImage.new('RGB', (9, 9), '{}').save('a.png')\n```\n"
    for colour, pixel in {"red": (255, 0, 0), "blue": (0, 0, 255)}.items():
        page.write_text(text.format(colour) + "![A](../pictures/a.png)\n")
        run_page(page, redraw=True)
        with Image.open(page.parents[1] / "pictures" / "a.png") as kept:
            assert kept.convert("RGB").getpixel((0, 0)) == pixel
    page.write_text(text.format("red") + "![B](../pictures/b.png)\n")
    with pytest.raises(StalePageError, match=r"b\.png"):
        run_page(page)

"""The check of the manual's shown output lets noise pass, and nothing else."""

import pytest

from sae_flows.monitoring.terminal import COMPILING
from tests.examples import ROOT
from tests.flows.shown_output import agrees, shown_under

SHOWN = "fit  2.1 s\n400 rows\nD01  0.38  47.6924\n...\nFiles in .../out\n"
PRINTED = "fit  2.1 s\n400 rows\nD01  0.38  47.6924\nD02  0.21  3.5\nFiles in /office/out\n"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("fit  2.1 s", f"{COMPILING}\nfit  18.8 s, 10 kernels compiled"),
        ("0.38  47.6924", "0.39 47.6931"),
        ("D02  0.21  3.5", "any\nlines"),
        ("/office/out", "C:\\office\\out"),
    ],
)
def test_times_last_digits_and_cut_parts_may_differ(old, new):
    assert agrees(SHOWN, PRINTED.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("400", "401"),
        ("rows", "households"),
        ("0.38", "0.40"),
        ("47.6924", "47.8"),
        ("2.1 s", "skipped"),
        ("400 rows\n", ""),
        ("/out\n", "/out\nWarning: a new one\n"),
    ],
)
def test_another_count_word_figure_or_line_is_stale(old, new):
    assert not agrees(SHOWN, PRINTED.replace(old, new))


def test_tutorial_shows_what_its_commands_print():
    commands = {line.split()[1] for line in shown_under("sh", ROOT / "docs" / "tutorial.md")}
    assert commands >= {"demo", "init", "check", "select", "run", "clean"}

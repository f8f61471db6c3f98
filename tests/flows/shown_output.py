"""Holding what the manual shows under a command against what the command prints.

In the manual, a `text` block right after an `sh` or `python` block is that block's output. `...`
stands for any lines if it is alone on its line, and else for any part of the line.
"""

import math
import re

from sae_flows.monitoring.terminal import COMPILING
from tests.examples import ROOT

PAGES = [ROOT / "docs" / name for name in ("tutorial.md", "input-files.md", "preparation.md")]
CUT = "..."
DECIMAL = re.compile(r"-?\d+\.\d+")
STAGE_TIME = re.compile(r"[\d.,]+ s(, \d+ kernels? compiled)?$")


def shown_under(language, page):
    """Each block of code on the page that has its output shown, with that output."""
    pattern = rf"```{language}\n((?:(?!```).)*)\n```\n\n```text\n(.*?)```"
    return dict(re.findall(pattern, page.read_text(encoding="utf-8"), re.DOTALL))


def check_command(line, done):
    """A terminal shows a command's progress, from stderr, before its result."""
    for page in PAGES:
        if (shown := shown_under("sh", page).get(line)) is not None:
            _check(page, shown, done.stderr + done.stdout)


def check_python(page, done):
    """A page's blocks of Python run as one program."""
    if page in PAGES and (outputs := shown_under("python", page)):
        _check(page, "".join(outputs.values()), done.stdout)


def _check(page, shown, printed):
    assert agrees(shown, printed), f"{page.name} shows:\n{shown}\nIt now prints:\n{printed}"


def agrees(shown, printed):
    """Whether they are the same, but for cuts, times, spacing and the last digits of decimals."""
    return _lines_agree(_lines(shown), _lines(printed))


def _lines(text):
    # Whether kernels are compiled depends on what ran before, and slashes on the system.
    lines = (line.replace("\\", "/") for line in text.splitlines() if line != COMPILING)
    return [" ".join(STAGE_TIME.sub("TIME", line).split()) for line in lines]


def _lines_agree(shown, printed):
    if not shown:
        return not printed
    if shown[0] == CUT:
        return any(_lines_agree(shown[1:], printed[k:]) for k in range(1, len(printed) + 1))
    return (
        bool(printed)
        and _line_agrees(shown[0], printed[0])
        and _lines_agree(shown[1:], printed[1:])
    )


def _line_agrees(shown, printed):
    words = [map(re.escape, DECIMAL.split(part)) for part in shown.split(CUT)]
    match = re.fullmatch(".+".join(f"({DECIMAL.pattern})".join(part) for part in words), printed)
    return match is not None and all(map(_is_near, DECIMAL.findall(shown), match.groups()))


def _is_near(shown, printed):
    """To three digits, or to one in the last place that is shown."""
    last_place = 10.0 ** -len(shown.partition(".")[2])
    return math.isclose(float(shown), float(printed), rel_tol=1e-3, abs_tol=1.5 * last_place)

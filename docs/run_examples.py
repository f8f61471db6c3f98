"""Run the manual's worked examples, and hold each page to what its code prints and draws.

The Python blocks of a page in `examples/` run in order, as one program in an empty folder. What a
block prints, warnings included, stands in the text block right after it. Each PNG that the program
saves is shown on the page, from `pictures/`.
"""

import argparse
import contextlib
import difflib
import io
import re
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path

import numpy as np
from PIL import Image

from sae_core import SaeWarning

EXAMPLES = Path(__file__).resolve().parent / "examples"
BLOCK = re.compile(r"```python\n(?P<code>.*?)```\n(?:\n```text\n(?P<printed>.*?)```\n)?", re.DOTALL)
PICTURE = re.compile(r"\]\(\.\./pictures/([^)]+)\)")
# The digits of a label, such as D068, are no number.
NUMBER = re.compile(r"((?<![\w.])-?\d+(?:\.\d+)?)")
LINE_WIDTH = 96
# A palette makes a chart's file a third of the size.
PALETTE_SIZE = 128
# A pixel counts as changed by this step of 255; a picture, by this share of its pixels.
VISIBLE_STEP = 48
VISIBLE_SHARE = 0.0005


class StalePageError(Exception):
    """A page does not show what its code gives."""


def _is_near(first: str, second: str) -> bool:
    decimals = max(len(number.partition(".")[2]) for number in (first, second))
    return round(abs(float(first) - float(second)) * 10**decimals) <= 1


def agree(shown: str, printed: str) -> bool:
    """The same words and numbers, but for spacing and for 1 in a number's last digit.

    Processors differ in their last bits, so a figure near a half may be rounded either way.
    """
    first, second = NUMBER.split(shown), NUMBER.split(printed)
    same_words = [x.split() for x in first[::2]] == [x.split() for x in second[::2]]
    return same_words and all(map(_is_near, first[1::2], second[1::2]))


def _print_warning(message: Warning | str, category: type[Warning], *_place: object) -> None:
    if issubclass(category, SaeWarning):
        print(textwrap.fill(f"{category.__name__}: {message}", LINE_WIDTH))
    else:
        # A library's warning depends on its version, so it is no part of the page.
        print(f"{category.__name__}: {message}", file=sys.stderr)


def _printed_by(code: str, names: dict[str, object], *, page: Path, first_line: int) -> str:
    # The empty lines make a traceback give the page's own line numbers.
    program = compile("\n" * first_line + code, page, "exec")
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()) as output:
        warnings.simplefilter("always", SaeWarning)
        warnings.showwarning = _print_warning
        exec(program, names)
    return "".join(line.rstrip() + "\n" for line in output.getvalue().splitlines())


def _with_current_output(text: str, page: Path) -> str:
    """Run the page's blocks. An output that still agrees keeps its digits."""
    names: dict[str, object] = {"__name__": "__main__"}

    def run(block: re.Match[str]) -> str:
        first_line = text.count("\n", 0, block.start("code"))
        printed = _printed_by(block["code"], names, page=page, first_line=first_line)
        if agree(block["printed"] or "", printed):
            return block[0]
        return f"```python\n{block['code']}```\n" + (
            f"\n```text\n{printed}```\n" if printed else ""
        )

    return BLOCK.sub(run, text)


def _looks_the_same(picture: Image.Image, path: Path) -> bool:
    if not path.exists():
        return False
    with Image.open(path) as kept:
        old, new = (np.asarray(x.convert("RGB"), dtype=int) for x in (kept, picture))
    if old.shape != new.shape:
        return False
    return (np.abs(old - new).max(axis=2) > VISIBLE_STEP).mean() < VISIBLE_SHARE


def _keep(drawn: Path, path: Path) -> None:
    """Only a visible change is written, so that a build leaves a clean checkout clean."""
    with Image.open(drawn) as full:
        picture = full.convert("RGB").quantize(PALETTE_SIZE, Image.Quantize.MAXCOVERAGE)
    if not _looks_the_same(picture, path):
        picture.save(path, optimize=True)
        print(f"Redrew {path.name}: see that its page still describes it.")


def run_page(page: Path, *, redraw: bool = False, update: bool = False) -> None:
    """Run one example. `redraw` renews its pictures, and `update` its printed output."""
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder:
        with contextlib.chdir(folder):
            current = _with_current_output(text, page)
        drawn, shown = {x.name for x in Path(folder).glob("*.png")}, set(PICTURE.findall(text))
        if drawn != shown:
            raise StalePageError(f"{page.name} shows {sorted(shown)}, but draws {sorted(drawn)}.")
        for name in sorted(drawn) if redraw else ():
            _keep(Path(folder, name), page.parent.parent / "pictures" / name)
    if current == text:
        return
    if update:
        page.write_text(current, encoding="utf-8", newline="\n")
        print(f"Rewrote the output in {page.name}: see that its text still holds.")
        return
    changes = difflib.unified_diff(
        text.splitlines(keepends=True), current.splitlines(keepends=True), page.name, "printed now"
    )
    raise StalePageError(
        f"{''.join(changes)}\nIf that is right, run `python docs/run_examples.py --update`, "
        "and correct the text that quotes these figures."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="the default is all")
    parser.add_argument("--redraw", action="store_true", help="renew the pictures")
    parser.add_argument("--update", action="store_true", help="renew the printed output too")
    options = parser.parse_args()
    faults = []
    for page in options.pages or sorted(EXAMPLES.glob("*.md")):
        try:
            run_page(page.resolve(), redraw=options.redraw or options.update, update=options.update)
        except StalePageError as fault:
            faults.append(str(fault))
    if faults:
        sys.exit("\n\n".join(faults))


if __name__ == "__main__":
    main()

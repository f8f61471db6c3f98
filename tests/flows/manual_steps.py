"""Following a page of the manual as its reader does."""

import re
from collections.abc import Iterator
from pathlib import Path


def commands_of(page: Path, folder: Path) -> Iterator[str]:
    """Its commands in order. Each config that the reader is to save is saved as the page comes to it.

    Such a config's first line is its file's name, or "At the end of" and that name.
    """
    text = page.read_text(encoding="utf-8")
    for language, code in re.findall(r"```(sh|toml)\n(.*?)```", text, re.DOTALL):
        if language == "sh":
            yield from code.splitlines()
        elif named := re.match(r"# (At the end of )?(\w+\.toml)\n", code):
            with (folder / named[2]).open("a" if named[1] else "w", encoding="utf-8") as file:
                file.write(code)

"""Paths that GDAL takes as they are.

pyogrio reads every path as a URL: '!' parts an archive from its member, and ';' ends the name. It
then opens, or even writes, another file.
"""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sae_core.errors import DataError

# Also a share written with slashes, a folder that is named like an archive, and undecodable bytes.
_MISREAD = re.compile(r"[!;?{}\t\r\n\ud800-\udfff]|^//|(?i:\.zip)[/\\]")


def is_plain(path: str | Path) -> bool:
    """Whether this path may be handed to GDAL."""
    return not _MISREAD.search(str(path))


@contextmanager
def plain_folder() -> Iterator[Path]:
    """A temporary folder for GDAL. The usual place may lie under a user's name that will not do."""
    of_system = Path(os.environ["SYSTEMROOT"], "Temp") if os.name == "nt" else Path("/tmp")
    places = (tempfile.gettempdir(), of_system)
    place = next((x for x in places if is_plain(x) and os.access(x, os.W_OK)), None)
    if place is None:
        raise DataError("Maps need a temporary folder without '!' or ';' in its path. Set TMPDIR.")
    with tempfile.TemporaryDirectory(dir=place) as folder:
        yield Path(folder)

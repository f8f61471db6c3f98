"""The confidential cache: a marked folder of Saeflow's own, within the user's `work_dir`.

That may be a disk which others share. So nothing else in it is ever changed, but for what an earlier
version left there, which is known by its names.
"""

import re

from sae_core.errors import OptionError
from sae_core.files.paths import without_secrets
from sae_flows.storage import filesystem

FOLDER = "saeflow-cache"
MARK = "README.txt"
MARK_TEXT = (
    b"This is Saeflow's cache. It holds households' records: do not publish it.\n"
    b"`sae clean` empties it. Keep nothing of your own here.\n"
)
# The folders in it.
PREPARED = "prepared"
REGION_DRAWS = "region_draws"
REGIONS = "regions"
PARTS = (PREPARED, "store", "checkpoints", "shared", REGIONS, REGION_DRAWS)

# Earlier versions kept those in `work_dir` itself. Each held only such names.
_KEY = "[0-9a-f]{24}"
_UNFINISHED = r"(\.[0-9a-f]{32}\.partial)?"
_EARLIER_NAMES = {
    PREPARED: _KEY,
    "store": _KEY,
    "checkpoints": _KEY,
    "shared": "[0-9a-f]{32}" + _UNFINISHED,
    REGION_DRAWS: r"[A-Za-z0-9_-]+\.npz" + _UNFINISHED,
}
_EARLIER_CONTENT = re.compile(
    r"(index|block-[0-9]+\.parquet|spill|pooled|[0-9]+|fit|simulate|bootstrap)" + _UNFINISHED
)


def is_claimed(folder: str) -> bool:
    """Whether a folder has the mark."""
    if not filesystem.exists(f"{folder}/{MARK}"):
        return False
    with filesystem.reader(f"{folder}/{MARK}") as stream:
        return stream.read(len(MARK_TEXT)).startswith(MARK_TEXT.partition(b".")[0])


def claim(folder: str) -> None:
    """Make the cache's folder, private and marked. Refuses one that is someone else's."""
    shown = without_secrets(folder)
    try:
        # A run that was killed at once may have left these.
        held = [
            x for x in filesystem.children(folder) if not x.endswith((filesystem.PARTIAL, ".lock"))
        ]
        if held and not is_claimed(folder):
            raise OptionError(
                f"{shown} holds files, and lacks the {MARK} that marks Saeflow's cache. Move them, "
                "or choose another work_dir."
            )
        filesystem.make_private(folder)
        if not held:
            with filesystem.writer(f"{folder}/{MARK}") as stream:
                stream.write(MARK_TEXT)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise OptionError(
            f"{shown} cannot be used as a folder: {error.strerror or error}."
        ) from None


def clear(folder: str, *, keep_draws: bool = False) -> None:
    """Empty a claimed cache.

    `keep_draws` spares the regions' draws, for a run that takes some regions from earlier ones.
    """
    for name in (x for x in PARTS if not (keep_draws and x == REGION_DRAWS)):
        filesystem.remove(f"{folder}/{name}")


def clear_earlier(work_dir: str) -> bool:
    """Delete an earlier version's cache from the user's own folder. Whether there was one."""
    found = False
    for part, pattern in _EARLIER_NAMES.items():
        folder = f"{work_dir}/{part}"
        ours = [
            name
            for name in filesystem.children(folder)
            if re.fullmatch(pattern, name)
            and all(map(_EARLIER_CONTENT.fullmatch, filesystem.children(f"{folder}/{name}")))
        ]
        for name in ours:
            filesystem.remove(f"{folder}/{name}")
        if ours:
            filesystem.remove_if_empty(folder)
            found = True
    for name in filesystem.children(f"{work_dir}/{REGIONS}"):
        found |= clear_earlier(f"{work_dir}/{REGIONS}/{name}")
    return found

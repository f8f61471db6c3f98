"""What code is running: for the manifest, for cache keys, and to compare with a cluster's workers."""

import hashlib
import platform
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from pathlib import Path

import sae_core
from sae_core.errors import OptionError, listing

PACKAGES = ("saeflow", "numpy", "scipy", "pandas", "pyarrow", "numba", "dask", "distributed")


@cache
def code_digest() -> str:
    """A hash of both packages' source, which changes even where the version number does not."""
    digest = hashlib.sha256()
    for package in (Path(sae_core.__file__).parent, Path(__file__).parent):
        for file in sorted(package.rglob("*.py"), key=Path.as_posix):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def versions() -> dict[str, str]:
    """The versions that decide a run's numbers."""
    python = ".".join(platform.python_version_tuple()[:2])
    return {name: _version(name) for name in PACKAGES} | {"python": python, "code": code_digest()}


def require_versions(worker: str, found: Mapping[str, str], drivers: Mapping[str, str]) -> None:
    """A worker with other code than the driver's would give other numbers."""
    different = [
        f"{package} {version} (here {drivers.get(package)})"
        for package, version in found.items()
        if version != drivers.get(package)
    ]
    if different:
        raise OptionError(
            f"The worker at {worker} has {listing(different, quote=False)}. Install the same "
            "versions on the workers and here."
        )

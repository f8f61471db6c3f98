"""A region's joint draws, kept so that a later run of other regions can still rank the nation.

They are confidential, so they lie in the cache and not in the region's output folder.
"""

import io
from dataclasses import replace
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from sae_core.errors import DataError
from sae_core.report.joint_draws import HeadlineDraws
from sae_flows.storage import filesystem
from sae_flows.storage.releases import Release


def keep_draws(file: str, release: Release) -> None:
    """Replace what the region's last run kept."""
    draws = release.publication.draws
    if draws is None:
        filesystem.remove(file)
        return
    content = io.BytesIO()
    np.savez(
        content,
        finished=release.manifest["finished"],
        indicator=draws.indicator,
        areas=np.array(draws.areas.tolist(), dtype=str),
        values=draws.values,
    )
    with filesystem.writer(file) as stream:
        stream.write(content.getvalue())


def with_draws(file: str, release: Release, *, or_else: str | None = None) -> Release:
    """An earlier run's release with the draws that it had, if it had any. `or_else` is another file to try."""
    if not release.publication.has_joint_ranks:
        return release
    finished = release.manifest["finished"]
    draws = _read(file, finished) or (_read(or_else, finished) if or_else else None)
    if draws is None:
        raise DataError(
            "the cache no longer holds its draws, which the national ranks need. Run it too."
        )
    return replace(release, publication=replace(release.publication, draws=draws))


def _read(file: str, finished: str) -> HeadlineDraws | None:
    """None if the file is missing, damaged, or of another run."""
    try:
        with filesystem.reader(file) as stream, np.load(io.BytesIO(stream.read())) as stored:
            if stored["finished"].item() != finished:
                return None
            return HeadlineDraws(
                indicator=stored["indicator"].item(),
                areas=pd.MultiIndex.from_arrays(stored["areas"].T.tolist()),
                values=stored["values"],
            )
    except (FileNotFoundError, BadZipFile, EOFError, KeyError, ValueError):
        return None

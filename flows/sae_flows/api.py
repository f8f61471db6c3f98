"""Running configs and estimators on Dask, from Python."""

import inspect
import tempfile
import uuid
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sae_core as sae
from sae_core.errors import OptionError
from sae_core.files.sheet import ReadOptions
from sae_core.parallel import using
from sae_core.report.boundaries import Shapes
from sae_core.report.publishing import write_publication
from sae_flows.config.loading import configured
from sae_flows.config.schema import Config
from sae_flows.dask import cluster
from sae_flows.dask.census_store import CensusFiles
from sae_flows.dask.executor import DaskMapper
from sae_flows.monitoring.terminal import Tracker
from sae_flows.regions import run_regions
from sae_flows.stages.runner import clear_cache, run_stages, session_for
from sae_flows.storage import filesystem, releases
from sae_flows.storage.filesystem import absolute
from sae_flows.storage.locks import exclusive
from sae_flows.storage.manifest import Manifest
from sae_flows.storage.publishing import publish
from sae_flows.storage.releases import Release

if TYPE_CHECKING:
    from distributed import Client


def execute(
    config: Config,
    tracker: Tracker,
    *,
    fresh: bool,
    regions: Sequence[str] | None,
    client: "Client | None" = None,
) -> Release:
    """One run, whoever watches it."""
    if regions and config.regions is None:
        raise OptionError("Regions were chosen, but the config has no [regions] section.")
    with session_for(config, tracker, client) as session:
        if fresh:
            clear_cache(config.work_path)
        if config.regions is None:
            return run_stages(config, session)
        return run_regions(config, session, regions)


def run(
    config: str | Path,
    *,
    output: str | Path | None = None,
    workers: int | None = None,
    fresh: bool = False,
    regions: Sequence[str] | None = None,
    client: "Client | None" = None,
) -> Release:
    """Run a config as `sae run --no-tracking` does. The release has `estimates` and `manifest`.

    Args:
        config: The config's path.
        output: The output folder, in place of the config's.
        workers: The number of local workers.
        fresh: Ignore the store and the checkpoints.
        regions: Run only these regions.
        client: A Dask client to use, in place of [cluster].
    """
    settings = configured(config, output, workers)
    return execute(settings, Tracker(quiet=True), fresh=fresh, regions=regions, client=client)


def estimate(
    function: Callable[..., Any],
    /,
    *args: Any,
    client: Any,
    work_dir: str | Path | None = None,
    **kwargs: Any,
) -> Any:
    """Call a function of sae_core with its work on a Dask cluster.

    `pop_data` may also be a path, a glob, a URL or a Dask DataFrame.

    Args:
        function: Such as `sae_core.ebp`. Its own arguments follow.
        client: The cluster's client.
        work_dir: A folder or URL that the workers see too. The default is a temporary folder.
    """
    arguments = inspect.signature(function).bind(*args, **kwargs).arguments
    with ExitStack() as stack:
        base = absolute(work_dir or stack.enter_context(tempfile.TemporaryDirectory()))
        folder = f"{base}/call-{uuid.uuid4().hex}"
        filesystem.make_private(folder)
        stack.callback(filesystem.remove, folder)
        cluster.require_same_versions(client)
        cluster.require_shared(client, folder)
        census: Any = arguments.get("pop_data")
        if hasattr(census, "npartitions"):
            naming = {"name_function": "part-{:08d}.parquet".format, "write_index": False}
            client.compute(
                census.to_parquet(f"{folder}/pop_data", compute=False, **naming)
            ).result()
            census = f"{folder}/pop_data"
        if isinstance(census, str | Path):
            arguments["pop_data"] = CensusFiles(
                absolute(census), ReadOptions(), f"{folder}/store", arguments.get("block_rows")
            )
        with using(DaskMapper(lambda: client, folder, lambda *_: None)):
            return function(**arguments)


def ebp(*args: Any, client: Any, work_dir: str | Path | None = None, **kwargs: Any) -> Any:
    """`sae_core.ebp` on a Dask cluster; see `estimate`."""
    return estimate(sae.ebp, *args, client=client, work_dir=work_dir, **kwargs)


def redraw(output: str | Path) -> Release:
    """Write a finished run's tables, workbooks and page again, without estimating."""
    folder = releases.open_output(absolute(output)).folder
    with exclusive(folder):
        # Opened again under the lock, since a run may have ended in between.
        found = releases.open_output(folder)
        has_map = "estimates.gpkg" in found.manifest["files"]
        shapes = Shapes.restored(f"{folder}/estimates.gpkg") if has_map else None

        def write(staging: Path) -> Manifest:
            write_publication(staging, found.publication, shapes, found.manifest)
            return {**found.manifest, "format_version": releases.FORMAT_VERSION}

        return Release(found.publication, publish(folder, write, keep=None), folder)

"""One call of an estimator on a cluster, with no config and nothing kept afterwards."""

import tempfile
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from sae_core.data.census import CensusSource
from sae_core.files.sheet import ReadOptions
from sae_core.parallel import using
from sae_flows.dask import cluster
from sae_flows.dask.census_store import CensusFiles
from sae_flows.dask.executor import DaskMapper
from sae_flows.storage import filesystem

if TYPE_CHECKING:
    import dask.dataframe
    from distributed import Client

ClusterCensus: TypeAlias = "str | Path | dask.dataframe.DataFrame | pd.DataFrame | CensusSource"


@dataclass(frozen=True)
class ClusterCall:
    """A call's cluster, and its private folder, which the workers see too."""

    client: "Client"
    folder: str

    def census(
        self, pop_data: ClusterCensus, block_rows: int | None
    ) -> pd.DataFrame | CensusSource:
        """The argument `pop_data`, in a form that sae_core takes."""
        import dask.dataframe

        if isinstance(pop_data, dask.dataframe.DataFrame):
            pop_data = self._written(pop_data)
        if not isinstance(pop_data, str | Path):
            return pop_data
        return CensusFiles(
            path=filesystem.absolute(pop_data),
            options=ReadOptions(),
            folder=f"{self.folder}/store",
            block_rows=block_rows,
        )

    def _written(self, frame: "dask.dataframe.DataFrame") -> str:
        folder = f"{self.folder}/pop_data"
        # Files are read in the order of their names, and a row's draws depend on its place.
        writing = frame.to_parquet(
            folder, compute=False, name_function="part-{:08d}.parquet".format, write_index=False
        )
        self.client.compute(writing).result()
        return folder


@contextmanager
def cluster_call(client: "Client", work_dir: str | Path | None) -> Iterator[ClusterCall]:
    """Send the work spread inside to the client's workers. The call's folder is deleted after."""
    with ExitStack() as stack:
        base = filesystem.absolute(work_dir or stack.enter_context(tempfile.TemporaryDirectory()))
        folder = f"{base}/call-{uuid.uuid4().hex}"
        filesystem.make_private(folder)
        stack.callback(filesystem.remove, folder)
        cluster.require_same_versions(client)
        cluster.require_shared(client, folder)
        with using(DaskMapper(lambda: client, folder)):
            yield ClusterCall(client, folder)

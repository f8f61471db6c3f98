"""Starting a local Dask cluster, or joining an existing one."""

import asyncio
import logging
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sae_core.errors import OptionError, listing
from sae_core.files.paths import without_secrets
from sae_flows.dask.background import value_of
from sae_flows.storage import filesystem, pickles
from sae_flows.versions import require_versions, versions

if TYPE_CHECKING:
    from distributed import Client

    from sae_flows.config.schema import Cluster, Config

# Under this, workers tell which kernel they begin to compile.
COMPILING_TOPIC = "saeflow-compiling"
CONNECT_SECONDS = 20
# A batch system may take minutes to start the first worker.
FIRST_WORKER_SECONDS = 600
LOCAL_SETTINGS = {
    # Blocks are working memory that Dask cannot spill, so a paused worker would never resume.
    "distributed.worker.memory.pause": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.target": False,
    "distributed.worker.profile.enabled": False,
    # A compiled kernel may hold a worker's event loop for long, which is no fault.
    "distributed.admin.tick.limit": "1h",
    # Dask has glibc give back all freed memory at once, so that each array of a block has its pages
    # mapped and cleared anew. That took two fifths of an ingest's time.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 96 * 2**20,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 32 * 2**20,
    # What they so keep can then be given back on request: all of it lies in the one heap.
    "distributed.nanny.pre-spawn-environ.MALLOC_ARENA_MAX": 1,
}


@dataclass(frozen=True)
class Connection:
    """A cluster's client, and the start of its workers, which may still be under way."""

    client: "Client"
    workers_start: Future[None] | None = None

    @property
    def is_starting(self) -> bool:
        """Whether `started` would wait."""
        return self.workers_start is not None and not self.workers_start.done()

    def started(self) -> "Client":
        """The client, once its workers are there. Raises what kept them from starting."""
        if self.workers_start is not None:
            value_of(self.workers_start)
        return self.client


@contextmanager
def connect(config: "Config", *, dashboard: bool = False) -> Iterator[Connection]:
    """The config's cluster. A local one is started for it, and stopped after."""
    _silence()
    if config.cluster.address:
        with _join(config, config.cluster.address) as client:
            require_same_versions(client)
            yield Connection(client)
    else:
        with _start_local(config.cluster, dashboard=dashboard) as connection:
            yield connection


def _silence() -> None:
    # Dask sets its loggers' levels when it is imported.
    import distributed  # noqa: F401

    logging.getLogger("distributed").setLevel(logging.CRITICAL)


@contextmanager
def _start_local(settings: "Cluster", *, dashboard: bool) -> Iterator[Connection]:
    """On loopback, and over TLS, so that no other user of the machine can send it work.

    The workers start while the caller goes on.
    """
    import dask.system
    from distributed import Client, LocalCluster

    try:
        if settings.memory_limit != "auto":
            dask.utils.parse_bytes(settings.memory_limit)
    except ValueError:
        raise OptionError(
            f"[cluster] memory_limit: {settings.memory_limit!r} is no size, such as '2GB'."
        ) from None
    with (
        dask.config.set(LOCAL_SETTINGS),
        LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            memory_limit=settings.memory_limit,
            host="127.0.0.1",
            security=True,
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": dashboard},
            silence_logs=logging.CRITICAL,
            preload=[*dask.config.get("distributed.worker.preload"), "sae_flows.dask.worker_start"],
        ) as cluster,
        Client(cluster) as client,
    ):

        async def start_workers() -> None:
            # `scale` does the same, but only logs a failure.
            for _ in range(settings.workers or dask.system.CPU_COUNT):
                cluster.worker_spec.update(cluster.new_worker_spec())
            await cluster

        loop = cluster.loop.asyncio_loop
        yield Connection(client, asyncio.run_coroutine_threadsafe(start_workers(), loop))


def _join(config: "Config", address: str) -> "Client":
    from distributed import Client, Security

    # Files that the config does not name may come from Dask's own settings, so they are left out.
    files = {
        "tls_ca_file": config.cluster.tls_ca_file,
        "tls_client_cert": config.cluster.tls_cert,
        "tls_client_key": config.cluster.tls_key,
    }
    given = {name: config.resolve(path) for name, path in files.items() if path}
    if absent := [path for path in given.values() if not filesystem.exists(path)]:
        raise OptionError(f"[cluster] {listing(absent)} does not exist.")
    is_tls = address.startswith("tls")
    security = Security(require_encryption=is_tls or bool(given), **given)
    tls = security.get_tls_config_for_role("client")
    if (is_tls or given) and not (is_tls and tls["ca_file"] and tls["cert"]):
        raise OptionError(
            "[cluster] TLS needs a tls:// address, tls_ca_file, tls_cert and tls_key."
        )
    try:
        with warnings.catch_warnings():
            # Versions are compared below, with a clearer message.
            warnings.simplefilter("ignore")
            return Client(address, security=security, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"The Dask scheduler at {without_secrets(address)} cannot be reached, or refuses this "
            f"client's certificate ({type(error).__name__})."
        ) from None


@contextmanager
def compilations_watched(client: "Client", watcher: Callable[[str], None]) -> Iterator[None]:
    """Tell `watcher` of each kernel that a worker compiles, from a thread of the client's."""

    async def hear(event: tuple[float, str]) -> None:
        watcher(event[1])

    client.subscribe_topic(COMPILING_TOPIC, hear)
    try:
        yield
    finally:
        # A client that has lost its scheduler hears nothing anyway.
        with suppress(Exception):
            client.unsubscribe_topic(COMPILING_TOPIC)


def require_same_versions(client: "Client") -> None:
    """Wait for a first worker, and check those that are there. Each task checks a later one."""
    if not client.nthreads():
        # An adaptive cluster starts no worker until it has a task. This one needs no package.
        demand = client.submit(int, key=f"first-worker-{uuid.uuid4().hex}")
        try:
            client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
        except TimeoutError:
            raise RuntimeError(
                f"No worker has joined the Dask cluster in {FIRST_WORKER_SECONDS} seconds. Start "
                "one, and run again."
            ) from None
        finally:
            demand.release()
    check_versions(client)


def check_versions(client: "Client") -> None:
    """Refuse the cluster if a worker that is there now has other versions."""
    ours = versions()
    # Only the function's name travels. Its bytecode would crash another version of Python.
    for worker, found in client.run(versions, on_error="return").items():
        if isinstance(found, OSError):
            # It has just left, as the workers of an adaptive cluster do.
            continue
        lacking = {"saeflow": "not installed, or not whole"}
        require_versions(worker, lacking if isinstance(found, Exception) else found, ours)


def require_shared(client: "Client", folder: str) -> None:
    """Workers and driver meet in the cache, so all must see it."""
    probe = f"{folder}/probe-{uuid.uuid4().hex}"
    pickles.save(probe, None)
    try:
        answers = client.run(filesystem.exists, probe, on_error="return")
    finally:
        filesystem.remove(probe)
    # A worker that has just left, or whose link is down, may yet see it.
    blind = [
        worker
        for worker, sees in answers.items()
        if sees is not True and (isinstance(sees, PermissionError) or not isinstance(sees, OSError))
    ]
    if blind:
        raise OptionError(
            f"The workers {listing(blind)} cannot see {without_secrets(folder)}. Set work_dir to a "
            "shared disk, or to object storage such as s3://bucket/work."
        )

"""Starting a local Dask cluster, or joining an existing one."""

import logging
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sae_core.errors import OptionError, listing
from sae_core.files.paths import without_secrets
from sae_flows.config.schema import Config
from sae_flows.storage import filesystem
from sae_flows.versions import versions

CONNECT_SECONDS = 20
LOCAL_SETTINGS = {
    # Blocks are working memory that Dask cannot spill, so a paused worker would never resume.
    "distributed.worker.memory.pause": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.target": False,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1h",
}


@contextmanager
def connect(config: Config, *, dashboard: bool = False) -> Iterator[Any]:
    """A client of the config's cluster. A local one listens on loopback, over TLS, and is stopped."""
    import dask.system
    from distributed import Client, LocalCluster

    settings = config.cluster
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    if settings.address:
        with _join(config) as client:
            require_same_versions(client)
            yield client
        return
    try:
        if settings.memory_limit != "auto":
            dask.utils.parse_bytes(settings.memory_limit)
    except ValueError:
        raise OptionError(
            f"[cluster] memory_limit: {settings.memory_limit!r} is no size, such as '2GB'."
        ) from None
    local = {
        "n_workers": settings.workers or dask.system.CPU_COUNT,
        "threads_per_worker": 1,
        "memory_limit": settings.memory_limit,
        "host": "127.0.0.1",
        "security": True,
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": dashboard},
        "silence_logs": logging.CRITICAL,
    }
    with (
        dask.config.set(LOCAL_SETTINGS),
        LocalCluster(**local) as cluster,
        Client(cluster) as client,
    ):
        yield client


def _join(config: Config) -> Any:
    from distributed import Client, Security

    settings, address = config.cluster, str(config.cluster.address)
    files = {
        "tls_ca_file": settings.tls_ca_file,
        "tls_client_cert": settings.tls_cert,
        "tls_client_key": settings.tls_key,
    }
    given = {name: config.resolve(path) for name, path in files.items() if path}
    if absent := [path for path in given.values() if not filesystem.exists(path)]:
        raise OptionError(f"[cluster] {listing(absent)} does not exist.")
    security: Any = Security(require_encryption=address.startswith("tls") or bool(given), **given)
    if security.require_encryption and not (
        address.startswith("tls") and security.tls_ca_file and security.tls_client_cert
    ):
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


def require_same_versions(client: Any) -> None:
    """Workers with other code would give other numbers."""
    client.wait_for_workers(1, timeout=600)

    def theirs() -> dict[str, str]:
        try:
            from sae_flows.versions import versions
        except ImportError:
            return {"saeflow": "not installed"}
        return versions()

    ours = versions()
    for worker, found in client.run(theirs).items():
        if different := [
            f"{k} {v} (here {ours.get(k)})" for k, v in found.items() if v != ours.get(k)
        ]:
            raise OptionError(
                f"The worker at {worker} has {listing(different, quote=False)}. Install the same "
                "versions on the workers and here."
            )


def require_shared(client: Any, folder: str) -> None:
    """Workers and driver meet in the cache, so all must see it."""
    probe = f"{folder}/probe-{uuid.uuid4().hex}"
    filesystem.save(probe, None)
    try:
        blind = [
            worker for worker, sees in client.run(filesystem.exists, probe).items() if not sees
        ]
    finally:
        filesystem.remove(probe)
    if blind:
        raise OptionError(
            f"The workers {listing(blind)} cannot see {without_secrets(folder)}. Set work_dir to a "
            "shared disk, or to object storage such as s3://bucket/work."
        )

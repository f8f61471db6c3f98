"""`[cluster] secrets`: environment variables from Prefect's Secret blocks.

They must be in force before any storage is opened. Without its endpoint, S3's client would take
an office's bucket for one of Amazon's.
"""

import os
from collections.abc import Mapping

import fsspec

from sae_core.errors import OptionError, listing
from sae_core.files.paths import is_url
from sae_flows.config.schema import Config
from sae_flows.prefect.environment import has_own_server, prepare_client


def load_secrets(config: Config) -> None:
    """Fill the variables from the server that this process already uses."""
    if config.cluster.secrets:
        from sae_flows.prefect.connection import read_secret

        _put_in_force({name: read_secret(block) for name, block in config.cluster.secrets.items()})


def require_secrets(config: Config) -> None:
    """For work that Prefect does not track. The variables may be set already; else Prefect is asked."""
    variables = config.cluster.secrets
    unset = [name for name in variables if not os.environ.get(name)]
    if not unset:
        _put_in_force({name: os.environ[name] for name in variables})
    elif has_own_server():
        prepare_client()
        load_secrets(config)
    elif is_url(config.model_dump_json(exclude={"cluster"})):
        raise OptionError(
            f"[cluster] secrets: no Prefect server is there to give {listing(unset)}. Set "
            "PREFECT_API_URL to the one that holds the Secret blocks, or set the variables yourself."
        )


def _put_in_force(values: Mapping[str, str]) -> None:
    if not values:
        return
    os.environ.update(values)
    # fsspec reads its variables only when it is imported, and keeps each file system that it made.
    fsspec.config.set_conf_env(fsspec.config.conf, values)
    for kind in fsspec.registry.values():
        kind.clear_instance_cache()

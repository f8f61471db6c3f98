"""`sae clean`: deleting the cache."""

from contextlib import nullcontext

import typer

from sae_flows.cli.parameters import ConfigPath, Output


def clean(config: ConfigPath, output: Output = None) -> None:
    """Delete the confidential cache: the census's store and the checkpoints."""
    from sae_core.files.paths import without_secrets
    from sae_flows.config.loading import configured
    from sae_flows.storage import cache, filesystem
    from sae_flows.storage.locks import LOCK, exclusive

    settings = configured(config, output)
    folder = settings.work_folder
    # An earlier version's run holds this lock.
    with exclusive(folder) if filesystem.exists(f"{folder}/{LOCK}") else nullcontext():
        found = cache.clear_earlier(folder)
    if cache.is_claimed(settings.work_path):
        with exclusive(settings.work_path):
            cache.clear(settings.work_path)
        found = True
    typer.echo(f"{'Deleted the' if found else 'There is no'} cache in {without_secrets(folder)}.")

"""`sae clean`: deleting the cache."""

import typer

from sae_flows.cli.parameters import ConfigPath, Output


def clean(config: ConfigPath, output: Output = None) -> None:
    """Delete the confidential cache: the census's store and the checkpoints."""
    from sae_core.files.paths import without_secrets
    from sae_flows.config.loading import configured
    from sae_flows.stages.runner import clear_cache
    from sae_flows.storage.locks import exclusive

    settings = configured(config, output)
    with exclusive(settings.work_path):
        clear_cache(settings.work_path)
    typer.echo(f"Deleted the cache in {without_secrets(settings.work_path)}.")

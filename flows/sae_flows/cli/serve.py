"""`sae serve`: runs on schedules."""

from pathlib import Path
from typing import Annotated

import typer


def serve(
    configs: Annotated[
        list[Path], typer.Argument(metavar="CONFIG...", help="The runs' TOML files.")
    ],
    port: Annotated[
        int, typer.Option(help="The port of its own Prefect server, if it starts one.")
    ] = 4200,
) -> None:
    """Run configs on their schedules, and from Prefect's dashboard."""
    from sae_flows.config.loading import configured
    from sae_flows.prefect.server import starting_server

    # Links are not followed: Kubernetes updates a config by pointing its link elsewhere.
    served = {path.absolute(): configured(path, with_secrets=False) for path in configs}
    first = next(iter(served.values()))
    with starting_server(first.work_path, port) as server:
        # Prefect reads its settings when it is imported, and they are set only now.
        from sae_flows.prefect.serving import serve_configs

        if server is not None:
            server.wait()

        def announce() -> None:
            if server is not None:
                password = f"its password is in {server.home / 'password'}"
                typer.echo(f"Prefect's dashboard: http://127.0.0.1:{port} ({password})")
            names = ", ".join(config.name for config in served.values())
            typer.echo(f"Serving {names}. Ctrl-C stops.")

        serve_configs(served, announce)

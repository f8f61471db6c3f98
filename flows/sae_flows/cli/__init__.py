"""The command `sae`.

Each command is a module. It imports what it needs inside its function, so that --help is quick.
"""

import gc
import signal
import sys

import typer

from sae_flows.cli import catalogue, check, clean, demo, init, report, run, select, serve, validate
from sae_flows.cli.streams import tolerate_any_code_page
from sae_flows.monitoring.interrupts import interrupt

app = typer.Typer(
    help="Small area estimation, from a laptop to a cluster.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

# In the order of --help, and of the manual.
app.command()(demo.demo)
app.command()(init.init)
app.command()(check.check)
app.command()(run.run)
app.command()(serve.serve)
app.command()(report.report)
app.command()(catalogue.catalogue)
app.command()(select.select)
app.command()(validate.validate)
app.command()(clean.clean)


def main() -> None:
    """Exit 0 when done, 2 for a bad config or bad data, and 1 for anything else."""
    tolerate_any_code_page()
    # A service manager's stop then unwinds as Ctrl-C does, which ends the cluster and the server.
    signal.signal(signal.SIGTERM, interrupt)
    try:
        app(prog_name="sae")
    except Exception as error:
        from sae_flows.cli.failures import exit_status, explanation

        message = explanation(error)
        if message is None:
            raise
        typer.echo(f"Error: {message}", err=True)
        sys.exit(exit_status(error))
    finally:
        # The process is about to end, and need not look for garbage first.
        gc.freeze()

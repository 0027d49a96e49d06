"""The command line.

Commands import what they need when they run, so that `--help` is instant.
"""

from typing import Annotated

import typer

from core.version import VERSION
from tomolex.cli import operating, session
from tomolex.cli.commands import backup, demo, dictionaries, files, inspection, jobs, keys, service, work

cli = typer.Typer(
    name="tomolex",
    help="CT reconstruction with learned dictionaries, as a service for labs.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
cli.add_typer(demo.commands)
cli.add_typer(inspection.commands)
cli.add_typer(work.commands)
cli.add_typer(jobs.commands, name="jobs", rich_help_panel=session.PANEL)
cli.add_typer(files.commands, name="files", rich_help_panel=session.PANEL)
cli.add_typer(dictionaries.commands, name="dictionaries", rich_help_panel=session.PANEL)
cli.add_typer(service.commands)
cli.add_typer(backup.commands)
cli.add_typer(keys.commands, name="keys", rich_help_panel=operating.PANEL)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        typer.echo(f"tomolex {VERSION}")
        raise typer.Exit


@cli.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    pass


def main() -> None:
    cli()

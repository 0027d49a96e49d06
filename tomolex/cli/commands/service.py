"""serve, api, worker and migrate."""

import signal
from typing import Annotated

import typer

from tomolex.cli.operating import PANEL, Data, existing_store, operating

commands = typer.Typer()

Host = Annotated[str, typer.Option(help="The address to listen on; 0.0.0.0 opens it to the network.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="The port; 0 takes any that is free.")]
_WORKERS = "Jobs that run at once. They share the cores, and a lone job gets them all."


@commands.command(rich_help_panel=PANEL)
def serve(
    data: Data = None,
    host: Host = "127.0.0.1",
    port: Port = 8000,
    workers: Annotated[int, typer.Option(min=0, max=256, help=_WORKERS)] = 2,
) -> None:
    """Run the whole service on this machine, until Ctrl-C."""
    from tomolex.launcher import LocalService, until_interrupted

    with (
        operating(data) as settings,
        until_interrupted(),
        LocalService(settings, host=host, port=port, workers=workers) as service,
    ):
        if service.new_key:
            typer.echo(f"Your admin key, shown only this once: {service.new_key}")
        typer.echo(f"Tomolex is at {service.url} with its data in {settings.data}. Ctrl-C stops it.")
        while True:
            signal.pause()


@commands.command(rich_help_panel=PANEL)
def api(data: Data = None, host: Host = "127.0.0.1", port: Port = 8000) -> None:
    """Run only the HTTP API, for a deployment on several machines."""
    import os

    from store import keys
    from tomolex.launcher import kernel_cache, listen, until_interrupted

    with existing_store(data) as store, until_interrupted():
        os.environ.update(kernel_cache(store.settings))
        from app.main import run_api

        keys.adopt(store.database, store.settings)
        if not keys.any_exist(store.database):
            typer.echo(
                "There is no key yet. Make one with `tomolex keys create NAME --role admin`.", err=True
            )
        store.database.engine.dispose()
        run_api(store.settings, listen(host, port))


@commands.command(rich_help_panel=PANEL)
def worker(
    data: Data = None, workers: Annotated[int, typer.Option(min=1, max=256, help=_WORKERS)] = 1
) -> None:
    """Run only workers, for a deployment on several machines."""
    from tomolex.launcher import Supervisor, until_interrupted

    with existing_store(data) as store:
        store.settings.require_broker()
        store.database.engine.dispose()
        with until_interrupted(), Supervisor(store.settings) as supervisor:
            for _ in range(workers):
                supervisor.add("worker")
            while True:
                signal.pause()


@commands.command(rich_help_panel=PANEL)
def migrate(data: Data = None) -> None:
    """Create the database's tables, or bring them up to this version."""
    from store import schema
    from store.store import Store

    with operating(data) as settings, Store(settings) as store:
        schema.migrate(store.database)
        typer.echo("The database is up to date.")

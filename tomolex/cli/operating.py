"""What the commands that run on the service's own machines share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

if TYPE_CHECKING:
    from store.settings import Settings
    from store.store import Store

PANEL = "Running the service"
Data = Annotated[
    Path | None,
    typer.Option(
        help="The service's folder.", show_default="TOMOLEX_DATA, or ./tomolex-data", file_okay=False
    ),
]


@contextmanager
def operating(data: Path | None) -> Iterator["Settings"]:
    """The settings. A failure inside the block becomes one line and exit status 1, or 2 for a bad value."""
    from pydantic import ValidationError

    from store.errors import DATABASE_ERRORS, ServiceError
    from store.limits import LimitSettings
    from store.settings import PREFIX, Settings
    from worker.runtime.logs import start_logging

    try:
        settings = Settings(data=data) if data else Settings()
        LimitSettings()  # a bad one must stop the start, not each process that reads it later
        start_logging(settings)
        yield settings
    except ValidationError as error:
        is_setting = error.title in (Settings.__name__, LimitSettings.__name__)
        names = [str(problem["loc"][0]) for problem in error.errors()]
        causes = [
            f"{PREFIX + name.upper() if is_setting else name}: {problem['msg'].removeprefix('Value error, ')}"
            for name, problem in zip(names, error.errors(), strict=True)
        ]
        _exit("; ".join(causes), 2)
    except DATABASE_ERRORS as error:
        _exit(f"the database does not answer: {getattr(error, 'orig', error)}", 1)
    except (ServiceError, OSError) as error:
        _exit(str(error), 1)


@contextmanager
def existing_store(data: Path | None) -> Iterator["Store"]:
    """A store whose schema is current. A mistyped folder is an error, not a new and empty service."""
    from store import schema
    from store.store import Store

    with operating(data) as settings:
        if not settings.database_url and not settings.data.exists():
            _exit(f"there is no service in {settings.data}; give --data, or run `tomolex migrate` first", 1)
        with Store(settings) as store:
            schema.require_current(store.database)
            yield store


def _exit(message: str, status: int) -> NoReturn:
    typer.echo(f"Error: {message}", err=True)
    raise typer.Exit(status)

"""What the users' commands share: the client, and how a failure becomes a message and an exit status."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from tomolex.cli.output import print_json, say
from tomolex.errors import TomolexError

if TYPE_CHECKING:
    from tomolex.client import Client, Job, Result

PANEL = "Using the service"
Url = Annotated[
    str | None,
    typer.Option(
        "--url",
        metavar="URL",
        help="The service, by default TOMOLEX_URL or this machine's. The key comes from TOMOLEX_API_KEY.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, as the API does.")]

FAILED, BAD_INPUT, REFUSED, UNREACHABLE, INTERRUPTED = 1, 2, 3, 4, 130
_STATUS = {
    **dict.fromkeys(("invalid_input", "bad_request", "over_limit", "not_found", "conflict"), BAD_INPUT),
    **dict.fromkeys(("over_quota", "source_changed"), BAD_INPUT),
    **dict.fromkeys(("unauthenticated", "forbidden"), REFUSED),
    **dict.fromkeys(("unreachable", "unavailable", "too_many_requests", "timed_out"), UNREACHABLE),
}


@contextmanager
def reporting(as_json: bool, reword: Callable[[str], str] = str) -> Iterator[None]:
    """A failure inside the block becomes one line, its JSON if that was asked for, and an exit status."""
    try:
        # A command prints a result's warnings itself.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            yield
    except BrokenPipeError:
        raise
    except (TomolexError, OSError) as caught:
        error = as_failure(caught)
        say(f"Error: {reword(error.detail)}", "red")
        if as_json:
            print_json(failure_json(error))
        raise typer.Exit(exit_status(error)) from None


@contextmanager
def connected(url: str | None, as_json: bool) -> Iterator["Client"]:
    from tomolex.client import Client

    with reporting(as_json), Client(url) as client:
        yield client


def wait_or_cancel(job: "Job") -> "Result":
    """Ctrl-C stops the job, as it would stop work that ran here."""
    try:
        return job.wait()
    except KeyboardInterrupt:
        if job.cancel().state == "cancelled":
            say(f"Cancelled. `tomolex jobs retry {job.id}` goes on with it.")
        raise typer.Exit(INTERRUPTED) from None
    except TomolexError as error:
        if error.job_id is None:
            say(f"The job may still go on; `tomolex jobs wait {job.id}` follows it.")
        raise


def as_failure(error: Exception) -> TomolexError:
    if isinstance(error, TomolexError):
        return error
    if not isinstance(error, OSError):
        return TomolexError(
            f"Tomolex broke down with {error!r}; run this scan alone to see where", "internal"
        )
    return TomolexError(f"{error.filename}: {error.strerror}" if error.filename else str(error), "local_file")


def exit_status(error: TomolexError) -> int:
    return _STATUS.get(error.code, FAILED)


def failure_json(error: TomolexError) -> dict[str, object]:
    fields = {"code": error.code, "detail": error.detail, "field": error.field}
    return {"error": fields, **({"id": error.job_id} if error.job_id else {})}

"""jobs."""

from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tomolex.cli.output import local_time, print_facts, print_findings, print_json, print_line, print_table
from tomolex.cli.places import FormatName, MissedPath, checked_target, missed_targets
from tomolex.cli.session import AsJson, Url, connected

if TYPE_CHECKING:
    from tomolex.client import Job

commands = typer.Typer(help="List, follow, cancel, retry and delete your jobs.", no_args_is_help=True)

Id = Annotated[str, typer.Argument(metavar="ID", help="From `tomolex jobs list`.")]


@commands.command("list")
def list_jobs(
    state: Annotated[str | None, typer.Option(help="Only those in this state, such as running.")] = None,
    type: Annotated[str | None, typer.Option(help="Only those of this type, such as learn.")] = None,
    labels: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Only those so labelled.")
    ] = None,
    limit: Annotated[int, typer.Option(min=1, max=10**9, help="The most jobs to list.")] = 20,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """List your jobs, newest first."""
    from tomolex.cli.flags.request import parse_labels

    with connected(url, as_json) as client:
        found = client.jobs(state=state, type=type, labels=parse_labels(labels or []))
        jobs = [job.info for job in islice(found, limit)]
    if as_json:
        print_json({"items": jobs})
        return
    rows = (
        (
            job["id"],
            job["type"],
            job["subject"],
            job["state"],
            f"{job['progress']:.0%}",
            local_time(job["created_at"]),
            job["labels"],
        )
        for job in jobs
    )
    print_table(("id", "type", "subject", "state", "done", "created", "labels"), rows)


@commands.command()
def show(job_id: Id, url: Url = None, as_json: AsJson = False) -> None:
    """Show a job's state, and the ids of its files. --json adds its request and its report."""
    with connected(url, as_json) as client:
        _print(client.job(job_id), as_json)


@commands.command()
def wait(
    job_id: Id,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Save its image, dictionary or table."),
    ] = None,
    format: FormatName = None,
    missed: MissedPath = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Follow a job to its end. The exit status says how it went, and Ctrl-C leaves it running."""
    from tomolex.cli.missed import download_missed
    from tomolex.saving import Target, checked_format, format_named

    with connected(url, as_json) as client:
        chosen = checked_format(format) if format else None
        if output and output.is_dir():
            checked_target(output, chosen)
        named = output or Path(f"{job_id}.{chosen or 'tiff'}")
        image = Target(named, chosen or format_named(named) or "tiff")
        (target,) = missed_targets(missed, [image]) if missed else [None]
        result = (job := client.job(job_id)).wait()
        if output:
            result.save(output, chosen)
        job.info |= download_missed(result, target)
        _print(job, as_json)


@commands.command()
def cancel(job_id: Id, url: Url = None, as_json: AsJson = False) -> None:
    """Stop a job."""
    with connected(url, as_json) as client:
        _print(client.job(job_id).cancel(), as_json)


@commands.command()
def retry(job_id: Id, url: Url = None, as_json: AsJson = False) -> None:
    """Queue a failed or cancelled job again. It keeps the work that it had finished."""
    with connected(url, as_json) as client:
        _print(client.job(job_id).retry(), as_json)


@commands.command()
def delete(job_id: Id, url: Url = None, as_json: AsJson = False) -> None:
    """Delete a job that has ended, and its files. A dictionary that it learned stays."""
    with connected(url, as_json) as client:
        client.job(job_id).delete()
    print_json({"id": job_id}) if as_json else print_line(f"Deleted {job_id}.")


def _print(job: "Job", as_json: bool) -> None:
    if as_json:
        print_json(job.info)
        return
    info, result = job.info, job.info["result"] or {}
    print_facts(
        {
            **{name: info[name] for name in ("id", "type", "subject", "state", "owner", "labels")},
            "progress": f"{info['progress']:.0%} {info['stage']}" if job.state == "running" else None,
            "created": local_time(info["created_at"]),
            "finished": local_time(info["finished_at"]),
            "error": info["error"] and info["error"]["detail"],
            "learned": result.get("dictionary"),
            **{f"file {role}": id for role, id in result.get("files", {}).items()},
        }
    )
    print_findings(result, str)

"""learn, reconstruct and compare. Their other flags are derived from the requests' models."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from tomolex.cli.flags.command import HelpAll, JobCommand, given_flags
from tomolex.cli.output import print_json, print_line, print_outcome, print_table
from tomolex.cli.places import FormatName, MissedPath, check_writable, unused
from tomolex.cli.session import PANEL, AsJson, Url, reporting, wait_or_cancel
from tomolex.errors import invalid

commands = typer.Typer()
job_command = partial(commands.command, cls=JobCommand, rich_help_panel=PANEL, no_args_is_help=True)

Scan = Annotated[
    str,
    typer.Argument(metavar="SCAN", help="A file, a folder of projections, or the id of an uploaded file."),
]
Local = Annotated[
    bool, typer.Option("--local", help="Compute here, with no service. Dictionaries are files.")
]
NoWait = Annotated[
    bool, typer.Option("--no-wait", help="Print the job's id and leave; see `tomolex jobs wait`.")
]
_SYNTAX = "INDICES are 100, or 3,5,8, or START:STOP:STEP as in ::6. A LIST is 200,200. Any value can be JSON."


def _output(text: str, metavar: str = "FILE") -> Any:
    return typer.Option("--output", "-o", metavar=metavar, help=text, show_default=False)


@job_command(epilog=_SYNTAX)
def learn(
    context: typer.Context,
    images: Annotated[
        list[str], typer.Argument(metavar="IMAGES...", help="Pictures, volumes, folders, or ids of files.")
    ],
    output: Annotated[Path | None, _output("Also save its file here. With --local: NAME.npz.")] = None,
    local: Local = False,
    no_wait: NoWait = False,
    url: Url = None,
    as_json: AsJson = False,
    help_all: HelpAll = False,
) -> None:
    """Learn a dictionary from good images of a material."""
    import tomolex

    with _requesting(context, as_json) as (request, reword):
        each = request.pop("images", {})
        sources = [{"file": image, **each} for image in images]
        if local or output:
            _refuse_no_wait(no_wait)
            check_writable(output := output or unused(request["name"], ".npz"), images)
            if output.suffix.lower() != ".npz":
                raise invalid("a dictionary's file ends in .npz", "--output")
        if local and output:
            learned = tomolex.learn(sources, **request)
            print_outcome({"result": _result(learned)}, learned.save(output), as_json, reword)
            return
        with tomolex.Client(url) as client:
            job = client.learn(sources, **request)
            if no_wait:
                print_json(job.info) if as_json else print_line(job.id)
                return
            result = wait_or_cancel(job)
            print_outcome(job.info, output and result.save(output), as_json, reword)


@job_command(epilog=_SYNTAX)
def reconstruct(
    context: typer.Context,
    scans: Annotated[
        list[str],
        typer.Argument(metavar="SCANS...", help="Files, folders or zips of projections, or ids of uploads."),
    ],
    output: Annotated[
        str | None,
        _output(
            "A .tiff, .zarr, .h5, .npy, .mat or .png, or a folder as in out/; SCAN-METHOD.tiff by default."
        ),
    ] = None,
    format: FormatName = None,
    missed: MissedPath = None,
    settings: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A request without its scan, or an earlier report. Flags override it."
        ),
    ] = None,
    local: Local = False,
    no_wait: NoWait = False,
    url: Url = None,
    as_json: AsJson = False,
    help_all: HelpAll = False,
) -> None:
    """Reconstruct a slice or a volume from each scan, and save it."""
    from tomolex.cli.batch import Batch
    from tomolex.cli.flags.request import in_flags
    from tomolex.cli.flags.settings import Requests
    from tomolex.cli.places import missed_targets, targets_for

    reword = partial(in_flags, job_type="reconstruct")
    with reporting(as_json, reword):
        requests = Requests(given_flags(context), settings, local)
        if settings or len(scans) > 1:
            requests.check()
        _refuse_no_wait(no_wait and bool(output or format or missed or local))
        targets = None if no_wait else targets_for(scans, output, format, requests.method, requests.files)
        maps = missed_targets(missed, targets, [*scans, *requests.files]) if missed and targets else None
        batch = Batch(scans, requests, targets, maps or [None] * len(scans), as_json, reword)
        batch.run_here() if local else batch.run_on(url)


@job_command(epilog=_SYNTAX)
def compare(
    context: typer.Context,
    scan: Scan,
    methods: Annotated[
        list[str] | None,
        typer.Option("--method", metavar="TYPE|JSON", help="Repeat it for each; fbp and tv by default."),
    ] = None,
    dictionaries: Annotated[
        list[str] | None,
        typer.Option("--dictionary", metavar="NAME", help="Also this dictionary; repeat it."),
    ] = None,
    output: Annotated[
        Path | None, _output("For the table and the pictures; SCAN-comparison.", "FOLDER")
    ] = None,
    url: Url = None,
    as_json: AsJson = False,
    help_all: HelpAll = False,
) -> None:
    """Reconstruct a slice, or a cone's slices, by several methods, and set the results side by side."""
    import tomolex
    from tomolex.cli.flags.values import from_json

    with _requesting(context, as_json) as (request, reword), tomolex.Client(url) as client:
        try:
            chosen = [from_json(text) if text.startswith("{") else text for text in methods or ("fbp", "tv")]
        except ValueError as error:
            raise invalid(str(error), "--method") from None
        chosen += [{"type": "dictionary", "dictionary": name} for name in dictionaries or ()]
        folder = output or unused(f"{Path(scan).resolve().stem}-comparison", "")
        check_writable(folder / "table.csv")
        job = client.compare({"file": scan, **request.pop("scan", {})}, methods=chosen, **request)
        result = wait_or_cancel(job)
        for file in result.files.values():
            file.save(folder / Path(file.info["name"]).name)
        if not as_json:
            table = result.report["table"]
            columns = [name for name in table[0] if any(row[name] is not None for row in table)]
            print_table(columns, ([_short(row[name]) for name in columns] for row in table))
        print_outcome(job.info, folder, as_json, reword)


@contextmanager
def _requesting(
    context: typer.Context, as_json: bool
) -> Iterator[tuple[dict[str, Any], Callable[[str], str]]]:
    """The request that the derived flags spell, and what puts the API's messages in their words."""
    from tomolex.cli.flags.request import in_flags, request_from

    job_type = str(context.command.name)
    reword = partial(in_flags, job_type=job_type)
    with reporting(as_json, reword):
        yield request_from(job_type, given_flags(context)), reword


def _refuse_no_wait(is_misplaced: bool) -> None:
    if is_misplaced:
        raise invalid(
            "cannot go with --output, --format, --missed or --local; `tomolex jobs wait ID -o FILE` saves it",
            "--no-wait",
        )


def _result(made_here: Any) -> dict[str, Any]:
    return {"report": made_here.report, "warnings": made_here.warnings, "notices": made_here.notices}


def _short(value: object) -> object:
    return f"{value:.4g}" if isinstance(value, float) else value

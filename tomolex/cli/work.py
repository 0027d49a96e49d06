"""learn, reconstruct and compare. Their other flags are derived from the requests' models."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tomolex.cli.derived import JobCommand, given_flags
from tomolex.cli.output import print_findings, print_json, print_line, print_table, say, shape_text
from tomolex.cli.session import PANEL, AsJson, Url, reporting, wait_or_cancel
from tomolex.errors import invalid

if TYPE_CHECKING:
    from tomolex.client import Job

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
) -> None:
    """Learn a dictionary from good images of a material."""
    import tomolex

    with _requesting(context, as_json) as (request, reword):
        each = request.pop("images", {})
        sources = [{"file": image, **each} for image in images]
        if local or output:
            output = _checked(output or _unused(request["name"], ".npz"), images, no_wait)
            if output.suffix.lower() != ".npz":
                raise invalid("a dictionary's file ends in .npz", "--output")
        if local and output:
            learned = tomolex.learn(sources, **request)
            _finish({"result": _result(learned)}, learned.save(output), as_json, reword)
            return
        with tomolex.Client(url) as client:
            job = client.learn(sources, **request)
            if no_wait:
                _leave(job, as_json)
                return
            result = wait_or_cancel(job)
            _finish(job.info, output and result.save(output), as_json, reword)


@job_command(epilog=_SYNTAX)
def reconstruct(
    context: typer.Context,
    scan: Scan,
    output: Annotated[
        Path | None, _output("A .tiff, .npy, .h5, .mat or .png; SCAN-METHOD.tiff by default.")
    ] = None,
    local: Local = False,
    no_wait: NoWait = False,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Reconstruct a slice or a volume, and save it."""
    import tomolex
    from tomolex.arguments import output_format

    with _requesting(context, as_json) as (request, reword):
        source = {"file": scan, **request.pop("scan", {})}
        method = request.get("method")
        if output or local or not no_wait:
            name = f"{Path(scan).resolve().stem}-{method['type'] if method else 'tv'}"
            output_format(output := _checked(output or _unused(name, ".tiff"), _files_in(source), no_wait))
        if local and output:
            image = tomolex.reconstruct(source, **request)
            saved = image.save(output)
            if image.dictionary:
                kept = image.dictionary.save(_unused(image.dictionary.name, ".npz"))
                say(f"Saved the self-taught dictionary as {kept}.", "green")
            _finish({"result": _result(image)}, saved, as_json, reword)
            return
        with tomolex.Client(url) as client:
            job = client.reconstruct(source, **request)
            if not output:
                _leave(job, as_json)
                return
            saved = wait_or_cancel(job).save(output)
            _finish(job.info, saved, as_json, reword)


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
) -> None:
    """Reconstruct a slice, or a cone's slices, by several methods, and set the results side by side."""
    import tomolex
    from tomolex.cli.values import from_json

    with _requesting(context, as_json) as (request, reword), tomolex.Client(url) as client:
        try:
            chosen = [from_json(text) if text.startswith("{") else text for text in methods or ("fbp", "tv")]
        except ValueError as error:
            raise invalid(str(error), "--method") from None
        chosen += [{"type": "dictionary", "dictionary": name} for name in dictionaries or ()]
        folder = output or _unused(f"{Path(scan).resolve().stem}-comparison", "")
        _checked(folder / "table.csv", [], False)
        job = client.compare({"file": scan, **request.pop("scan", {})}, methods=chosen, **request)
        result = wait_or_cancel(job)
        for file in result.files.values():
            file.save(folder / Path(file.info["name"]).name)
        if not as_json:
            table = result.report["table"]
            columns = [name for name in table[0] if any(row[name] is not None for row in table)]
            print_table(columns, ([_short(row[name]) for name in columns] for row in table))
        _finish(job.info, folder, as_json, reword)


@contextmanager
def _requesting(
    context: typer.Context, as_json: bool
) -> Iterator[tuple[dict[str, Any], Callable[[str], str]]]:
    """The request that the derived flags spell, and what puts the API's messages in their words."""
    from tomolex.cli.flags import in_flags, request_from

    job_type = str(context.command.name)
    reword = partial(in_flags, job_type=job_type)
    with reporting(as_json, reword):
        yield request_from(job_type, given_flags(context)), reword


def _unused(stem: str, suffix: str) -> Path:
    """A name that the user did not choose must not replace an earlier result."""
    names = (Path(f"{stem}{f'-{number}' if number > 1 else ''}{suffix}") for number in count(1))
    return next(name for name in names if not name.exists())


def _checked(output: Path, inputs: list[str], no_wait: bool) -> Path:
    """Refuse, before the work and not after it, a file that could not or should not be written."""
    if no_wait:
        raise invalid(
            "cannot go with --output or --local; `tomolex jobs wait ID -o FILE` saves it", "--no-wait"
        )
    if output.exists() and any(Path(name).exists() and output.samefile(name) for name in inputs):
        raise invalid(f"{output} is an input; choose another name", "--output")
    folder = next(parent for parent in output.absolute().parents if parent.exists())
    if output.is_dir() or not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise invalid(f"{output} cannot be written; choose another place", "--output")
    return output


def _files_in(source: Mapping[str, Any]) -> list[str]:
    return [
        part["file"] for part in (source, *source.values()) if isinstance(part, Mapping) and "file" in part
    ]


def _result(made_here: Any) -> dict[str, Any]:
    return {"report": made_here.report, "warnings": made_here.warnings}


def _short(value: object) -> object:
    return f"{value:.4g}" if isinstance(value, float) else value


def _leave(job: "Job", as_json: bool) -> None:
    print_json(job.info) if as_json else print_line(job.id)


def _finish(job: Mapping[str, Any], saved: Path | None, as_json: bool, reword: Callable[[str], str]) -> None:
    report = job["result"]["report"]
    print_findings(report, job["result"]["warnings"], reword)
    if as_json:
        print_json({**job, "output": saved and str(saved)})
        return
    if name := job["result"].get("dictionary"):
        print_line(f"Learned {name}.")
    if saved:
        print_line(f"Saved {saved}{_about(report) if 'slices' in report else ''}.")


def _about(report: Mapping[str, Any]) -> str:
    shape = [report["slices"]] * (report["slices"] > 1) + report["image"]["shape"]
    method = report["method"].get("dictionary") or report["method"]["type"]
    size = f" pixels of {report['image']['pixel_size']:.4g} {unit}" if (unit := report["length_unit"]) else ""
    return f": {shape_text(shape)}{size} by {method}, centre {report['geometry']['centre']:g}"

"""What the commands print. Results go to standard output, and all else to standard error."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import typer

from tomolex.findings import by_severity, trust_words

_COLOURS = {"error": "red", "warning": "yellow", "info": None}


def print_json(document: Any) -> None:
    typer.echo(json.dumps(document, indent=2))


def print_line(text: str) -> None:
    typer.echo(_printable(text))


def say(text: str, colour: str | None = None) -> None:
    typer.secho(_printable(text), fg=colour, err=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Aligned, one line for each row, and never cut: ids must survive copying, and lines grep."""
    from rich.cells import cell_len

    lines = [[" ".join(_printable(_cell(value)).split()) for value in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(headings, *lines, strict=True)]
    for number, line in enumerate([headings, *lines]):
        cells = (text + " " * (width - cell_len(text)) for text, width in zip(line, widths, strict=True))
        if any(line):
            typer.secho("  ".join(cells).rstrip(), bold=not number or None)


def print_facts(facts: Mapping[str, object]) -> None:
    """Those that are known."""
    print_table(("", ""), [(name, value) for name, value in facts.items() if value not in (None, "", [], {})])


def print_findings(result: Mapping[str, Any], reword: Callable[[str], str]) -> None:
    """Print what auto chose, the trust check, and the warnings by severity."""
    report = result.get("report", {})
    if auto := report.get("auto"):
        say(auto["reason"])
    if trust := report.get("trust"):
        is_clear = all(notice["severity"] == "info" for notice in result.get("notices", ()))
        is_good = is_clear and trust.get("verdict") == "better"
        say(f"Trust check: {reword(trust_words(trust))}", "green" if is_good else None)
    for severity, title, text in by_severity(result):
        say(f"{title}: {reword(text)}", _COLOURS[severity])


def print_outcome(
    job: Mapping[str, Any], saved: Path | None, as_json: bool, reword: Callable[[str], str]
) -> None:
    """A finished job's findings, and what it made."""
    report = job["result"]["report"]
    print_findings(job["result"], reword)
    if as_json:
        print_json({**job, "output": saved and str(saved)})
        return
    if name := job["result"].get("dictionary"):
        print_line(f"Learned {name}.")
    if saved:
        print_line(f"Saved {saved}{_about(report) if 'slices' in report else ''}.")
    if missed := job.get("missed_output"):
        print_line(f"Saved the missed volume as {missed}.")


def _about(report: Mapping[str, Any]) -> str:
    image, place = report["image"], ""
    shape = image["shape"]
    if region := image.get("region"):
        shape = [region[axis]["stop"] - region[axis]["start"] for axis in "yx"]
        place = f" from row {region['y']['start']}, column {region['x']['start']}"
    shape = [report["slices"]] * (report["slices"] > 1) + shape
    method = report["method"].get("dictionary") or report["method"]["type"]
    size = f" pixels of {image['pixel_size']:.4g} {unit}" if (unit := report["length_unit"]) else ""
    return f": {shape_text(shape)}{size}{place} by {method}, centre {report['geometry']['centre']:g}"


def local_time(text: str | None) -> str | None:
    return text and f"{datetime.fromisoformat(text).astimezone():%Y-%m-%d %H:%M}"


def shape_text(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape))


def _cell(value: object) -> str:
    match value:
        case None:
            return ""
        case bool():
            return "yes" if value else "no"
        case float():
            return f"{value:.6g}"
        case list() | tuple():
            return ", ".join(map(_cell, value))
        case dict():
            return ", ".join(f"{name}={_cell(part)}" for name, part in value.items() if part is not None)
    return str(value)


def _printable(text: str) -> str:
    """Names come from other people's files, and must not steer the terminal."""
    return "".join(letter if letter.isprintable() else " " if letter.isspace() else "?" for letter in text)

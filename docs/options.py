"""Writes options.md from the request models. Run `python -m docs.options` after changing an option."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from core import requests
from tomolex.cli.flags import flags_of
from tomolex.cli.schema import Option, options_of

PAGE = Path(__file__).with_suffix(".md")
INTRODUCTION = """# Options

<!-- Written by `python -m docs.options` from the models in the code. Do not edit. -->

Every option of every job. `geometry.centre` is `{"geometry": {"centre": ...}}` in a request,
`geometry={"centre": ...}` in Python, `--centre` on the command line, and Centre on the web page.

- A *file* is an upload's id. In Python and on the command line it is also a path, and in Python an array.
  Where an option has a `file` inside it, the file alone will do for the whole.
- A *span* is `{"start": 0, "stop": 180, "step": 6}`, with any part left out. It is also a `slice` in Python,
  and `0:180:6` on the command line and the page.
"""
_KINDS = {"integer": "integer", "number": "number", "string": "text", "span": "span", "object": "object"}
# Wider bounds only guard the arithmetic, and would tell a reader nothing.
_WIDEST_BOUND = 10**4


def page() -> str:
    common = options_of(requests.JobRequest.model_json_schema())
    told = {option.name for option in common}
    sections = [INTRODUCTION, "## Every job\n", _table(common, _flags("reconstruct"))]
    for job_type in ("reconstruct", "learn", "compare", "simulate", "sweep"):
        schema = getattr(requests, f"{job_type.capitalize()}Request").model_json_schema()
        skipped = told | (set(requests.ScanRequest.model_fields) if job_type == "compare" else set())
        options = [option for option in options_of(schema) if option.name not in skipped]
        sections += [f"## {job_type}\n", f"{schema['description']}{_remark(job_type)}\n"]
        sections += _sections(options, _flags(job_type))
    return "\n".join(sections)


def _remark(job_type: str) -> str:
    if job_type == "compare":
        return " It has the options of [reconstruct](#reconstruct), with these in place of `method`."
    return ""


def _flags(job_type: str) -> Mapping[tuple[str, ...], str] | None:
    """By path. Only some jobs have a command."""
    if job_type in ("simulate", "sweep"):
        return None
    flags = {flag.option.path: f"--{name}" for name, flag in flags_of(job_type).items()}
    spelled = {("geometry", "angles"): "--angles", ("geometry", "angles", "unit"): "--angles-unit"}
    return flags | spelled | {("methods",): "--method"}


def _sections(options: list[Option], flags: Mapping[tuple[str, ...], str] | None) -> Iterator[str]:
    groups = [option for option in options if flags and option.kinds == {"object"} and option.parts()]
    yield _table([option for option in options if option not in groups], flags)
    for group in groups:
        if not group.types:
            yield f"### {group.name}\n\n{group.description}\n\n{_table(group.parts(), flags)}"
        for name, form in group.types.items():
            usual = " This is the default." * (name == group.schema["default"]["type"])
            about = f'`"type": "{name}"`, or `--{group.name} {name}`. {" ".join(form["description"].split())}'
            parts = [part for part in group.parts(form) if part.name != "type"]
            yield f"### {group.name}: {name}\n\n{about}{usual}\n\n{_table(parts, flags)}"


def _table(options: Iterable[Option], flags: Mapping[tuple[str, ...], str] | None) -> str:
    rows = [["Option", "Flag", "Takes", "Default", "Meaning"], ["---"] * 5]
    for option in _with_parts(options, is_deep=flags is not None):
        flag = (flags or {}).get(option.path)
        name = f"`{'.'.join(option.path)}`"
        rows.append([name, f"`{flag}`" if flag else "", _takes(option), _default(option), option.description])
    kept = [row if flags else [row[0], *row[2:]] for row in rows]
    return "".join("| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |\n" for row in kept)


def _with_parts(options: Iterable[Option], is_deep: bool) -> Iterator[Option]:
    """What lies deeper than a flag reaches is like its namesake above: flats.raw is like scan.raw."""
    for option in options:
        yield option
        holder = option.item() if option.name == "images" else option
        if is_deep and holder:
            yield from (part for part in holder.parts() if part.name != "file")


def _takes(option: Option) -> str:
    if option.name == "file" or any(part.name == "file" for part in option.parts()):
        return "file" + ", `false`" * ("boolean" in option.kinds)
    if option.types:
        return option.name.removesuffix("s")
    forms = [f"`{word}`" for word in option.words]
    for form in option.forms:
        kind = "span" if form.get("title") == "Span" else form["type"]
        if kind == "boolean":
            forms.append("`true`, `false`")
        elif kind == "array" and (item := option.item()):
            forms.append(f"{'pair' if 'prefixItems' in form else 'list'} of ({_takes(item)})")
        elif kind in option.kinds:
            forms.append(_KINDS[kind] + _bounds(form))
    return re.sub(r"\(([a-z]+)([^)]*)\)", r"\1s\2", ", ".join(dict.fromkeys(forms)))  # list of numbers


def _bounds(form: Mapping[str, Any]) -> str:
    low, high = form.get("minimum"), form.get("maximum")
    if low is None or high is None or max(-low, high) > _WIDEST_BOUND:
        return ""
    return f" from {low:g} to {high:g}"


def _default(option: Option) -> str:
    default = option.schema.get("default")
    if option.required:
        return "required"
    return "" if default is None or isinstance(default, dict) else f"`{json.dumps(default)}`"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

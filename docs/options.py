"""Writes options.md from the request models. Run `python -m docs.options` after changing an option."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from core import requests
from tomolex.cli.flags.schema import Option, options_of

PAGE = Path(__file__).with_suffix(".md")
INTRODUCTION = """# Options

<!-- Written by `python -m docs.options` from the models in the code. Do not edit. -->

Every option of every job. `geometry.centre` is `{"geometry": {"centre": ...}}` in a request, and Centre on
the web page. A flag leaves out the group, as in `--centre` and `--angles-unit`; `--help-all` lists them.

- A *file* is an upload's id. In Python and on the command line it is also a path, and in Python an array.
  To choose among its arrays, give an object with `file`, and `array` or `raw` as for the [scan](#scan).
- A *span* is `{"start": 0, "stop": 180, "step": 6}`, with any part left out. It is also a `slice` in Python,
  and `0:180:6` on the command line and the page.
- Flags for where results go, such as `--missed`, are under [Clients](clients.md#the-command-line).
"""
_KINDS = {"integer": "integer", "number": "number", "string": "text", "span": "span", "object": "object"}
# Wider bounds only guard the arithmetic, and would tell a reader nothing.
_WIDEST_BOUND = 10**4


def page() -> str:
    common = options_of(requests.JobRequest.model_json_schema())
    told = {option.name for option in common}
    sections = [INTRODUCTION, "## Every job\n", _table(common, True)]
    for job_type in ("reconstruct", "learn", "compare", "simulate", "sweep"):
        schema = getattr(requests, f"{job_type.capitalize()}Request").model_json_schema()
        skipped = told | (set(requests.ScanRequest.model_fields) if job_type == "compare" else set())
        options = [option for option in options_of(schema) if option.name not in skipped]
        sections += [f"## {job_type}\n", f"{schema['description']}{_remark(job_type)}\n"]
        sections += _sections(options, is_deep=job_type not in ("simulate", "sweep"))
    return "\n".join(sections)


def _remark(job_type: str) -> str:
    if job_type == "compare":
        return " It has the options of [reconstruct](#reconstruct), with these in place of `method`."
    return ""


def _sections(options: list[Option], is_deep: bool) -> Iterator[str]:
    groups = [option for option in options if is_deep and option.kinds == {"object"} and option.parts()]
    yield _table([option for option in options if option not in groups], is_deep)
    for group in groups:
        if not group.types:
            yield f"### {group.name}\n\n{group.description}\n\n{_table(group.parts(), is_deep)}"
        for name, form in group.types.items():
            usual = " This is the default." * (name == group.schema["default"]["type"])
            about = " ".join(form["description"].split())
            parts = [part for part in group.parts(form) if part.name != "type"]
            yield f"### {group.name}: {name}\n\n{about}{usual}\n\n{_table(parts, is_deep)}"


def _table(options: Iterable[Option], is_deep: bool) -> str:
    rows = [["Option", "Takes", "Meaning"], ["---"] * 3]
    for option in _with_parts(options, is_deep):
        rows.append([f"`{'.'.join(option.path)}`", _takes(option) + _default(option), option.description])
    return "".join("| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |\n" for row in rows)


def _with_parts(options: Iterable[Option], is_deep: bool) -> Iterator[Option]:
    """The parts that every file has are told once, in the introduction."""
    for option in options:
        yield option
        holder = option.item() if option.name == "images" else option
        if is_deep and holder:
            yield from (part for part in holder.parts() if part.name not in ("file", "array", "raw"))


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
        return "; required"
    return "" if default is None or isinstance(default, dict) else f"; default `{json.dumps(default)}`"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

"""A flag for every option of a request, derived from its model: geometry.centre is --centre."""

import copy
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from tomolex.cli.flags.schema import Option, options_of
from tomolex.cli.flags.values import parse, parse_angles, parse_region, spelled
from tomolex.errors import invalid

_ANGLES_HELP = (
    "Evenly spaced over START:STOP, as in 0:180deg; a list, as in 0,30,60deg; or a file of them. "
    "By default those in the scan's file."
)
_SPELLED_BY_ANGLES = ("values", "start", "stop")
_METAVARS = {"angles": "ANGLES", "labels": "NAME=VALUE", "dictionary": "NAME", "region": "Y,X"}


@dataclass(frozen=True)
class Flag:
    name: str
    option: Option
    help: str
    panel: str

    @property
    def is_switch(self) -> bool:
        return self.option.kinds == {"boolean"} and not self.option.words

    @property
    def is_repeated(self) -> bool:
        return self.option.name in ("dictionary", "labels")

    @property
    def metavar(self) -> str:
        option, kinds = self.option, self.option.kinds
        if option.name in _METAVARS:
            return _METAVARS[option.name]
        if any(part.name == "file" for part in option.parts()):
            return "FILE"
        if "span" in kinds:
            return "INDICES"
        if option.words or option.types:
            return "VALUE" if kinds - {"object"} else "CHOICE"
        names = {"array": "LIST", "object": "JSON", "number": "NUMBER", "integer": "N"}
        return next((name for kind, name in names.items() if kind in kinds), "TEXT")


@cache
def flags_of(job_type: str) -> dict[str, Flag]:
    """By name, without its dashes."""
    from core import requests

    model = getattr(requests, f"{job_type.capitalize()}Request")
    flags: dict[str, Flag] = {}
    for option in options_of(model.model_json_schema()):
        for flag in _top_flags(option):
            if flag.name in flags and not flag.name.startswith("angles"):
                raise AssertionError(f"two options of {job_type} would share --{flag.name}")
            flags.setdefault(flag.name, flag)
    return flags


def request_from(
    job_type: str, given: Mapping[str, Any], settings: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """The request that these flags spell, over `settings`. What goes with each training image is "images"."""
    flags = flags_of(job_type)
    request = _without_overridden(settings or {}, given, flags)
    for name, text in sorted(given.items()):  # --flats before --flats-array
        path = flags[name].option.path
        try:
            if name == "angles" and not Path(text).is_file() and (spaced := parse_angles(text)) is not None:
                _put(request, ("geometry", "angles"), spaced)
            else:
                _put(request, path, _value(flags[name], text))
        except (ValueError, OSError) as error:
            raise invalid(str(error), ".".join(path)) from None
    # One flag gives the unit of either kind of angles.
    if "angles-unit" in given and isinstance(request.get("geometry", {}).get("angles"), dict):
        unit = request["scan"]["angles"].pop("unit")
        if request["geometry"]["angles"].setdefault("unit", unit) != unit:
            raise invalid("has two units; keep one", "geometry.angles")
        request["scan"]["angles"] = request["scan"]["angles"] or None
    if isinstance(angles := request.get("geometry", {}).get("angles"), dict) and "unit" not in angles:
        raise invalid("give them with their unit, as in 0:180deg or 0:3.1416rad", "geometry.angles")
    for name in ("method", "model"):
        if name in request:
            _choose_type(request[name], flags[name].option)
    return request


def _without_overridden(
    settings: Mapping[str, Any], given: Mapping[str, Any], flags: Mapping[str, Flag]
) -> dict[str, Any]:
    """A flag replaces its field whole. Another method's options are no use, but the same one's stay."""
    request = copy.deepcopy(dict(settings))
    paths = [flags[name].option.path for name in given if name != "method"]
    if "angles" in given:
        paths += [("geometry", "angles"), ("scan", "angles")]
    if "angles-unit" in given:
        paths.append(("geometry", "angles", "unit"))
    kind = request.get("method", {}).get("type")
    if "method" in given:
        if given["method"].strip().lower() != kind:
            paths.append(("method",))
    elif given.keys() & {"dictionary", "save-as"} and kind not in ("dictionary", "auto"):
        paths.append(("method",))
    for *outer, name in paths:
        holder: Any = request
        for part in outer:
            holder = holder.get(part) if isinstance(holder, dict) else None
        if isinstance(holder, dict):
            holder.pop(name, None)
    return request


def _choose_type(chosen: dict[str, Any], option: Option) -> None:
    """A dictionary implies its method. Of the flags of all types, only this type's may be used."""
    usual = "dictionary" if {"dictionary", "save_as"} & chosen.keys() else option.schema["default"]["type"]
    form = option.types.get(str(type_name := chosen.setdefault("type", usual)))
    if form and (strays := sorted(chosen.keys() - form["properties"].keys())):
        raise invalid(f"is not an option of the {option.name} {type_name}", f"{option.name}.{strays[0]}")


def in_flags(message: str, job_type: str) -> str:
    """A message of the API in the command line's words: set --axes to detector,angle."""
    names = {".".join(flag.option.path): f"--{flag.name}" for flag in flags_of(job_type).values()}
    names |= {"geometry.angles": "--angles", "geometry.angles.unit": "--angles-unit", "methods": "--method"}

    def flag_for(match: re.Match[str]) -> str:
        path = re.sub(r"\.\d+|\.type$", "", match[0])
        is_prose = "." not in match[0] and not message.startswith(f"{path}:", match.start())
        outer, _, inner = path.rpartition(".")
        within = f"{names[outer]} ({inner})" if outer in names else match[0]
        return match[0] if is_prose else names.get(path, within)

    def example(match: re.Match[str]) -> str:
        try:
            return spelled(json.loads(match[0]))
        except ValueError:
            return match[0]

    message = re.sub(r"(?<![\w/.'-])[a-z_]+(\.[a-z_0-9]+)*", flag_for, message)
    message = message.replace('set "endpoint": true', "add --angles-endpoint")
    return re.sub(r'\["[^][]*\]|\{"start"[^{}]*\}', example, message)


def _top_flags(option: Option) -> Iterator[Flag]:
    panel = option.name.capitalize()
    if option.name == "methods":  # the compare command spells these
        return
    if option.types:
        yield from _typed_flags(option, panel)
    elif option.name == "images" and (image := option.item()):
        yield from (flag for part in image.parts() for flag in _flags(part, panel) if part.name != "file")
    elif option.kinds == {"object"} and option.parts():
        yield from (flag for part in option.parts() for flag in _flags(part, panel) if part.name != "file")
    else:
        yield from _flags(option, "Job")


def _flags(option: Option, panel: str) -> Iterator[Flag]:
    """Its own flag, and one for each of its parts, as in --flats and --flats-array."""
    name, parts = option.name.replace("_", "-"), option.parts()
    if option.name == "angles":
        panel = "Geometry"
        yield Flag(name, option, _ANGLES_HELP, panel)
    else:
        yield Flag(name, option, _help(option), panel)
    for part in parts:
        if part.name != "file" and not (name == "angles" and part.name in _SPELLED_BY_ANGLES):
            yield Flag(f"{name}-{part.name.replace('_', '-')}", part, _help(part), panel)


def _typed_flags(option: Option, panel: str) -> Iterator[Flag]:
    """--method, and the options of all methods. Each says which methods have it."""
    default = option.schema["default"]["type"]
    yield Flag(option.name, option, f"One of {', '.join(option.types)}. Default: {default}.", panel)
    namesakes: dict[str, dict[str, Option]] = {}
    for type_name, form in option.types.items():
        for part in option.parts(form):
            if part.name != "type":
                namesakes.setdefault(part.name, {})[type_name] = part
    for name, parts in namesakes.items():
        owners: dict[str, list[str]] = {}
        for type_name, part in parts.items():
            owners.setdefault(_help(part), []).append(type_name)
        text = " ".join(f"({', '.join(types)}) {text}" for text, types in owners.items())
        merged = replace(next(iter(parts.values())), forms=[f for part in parts.values() for f in part.forms])
        yield Flag(name.replace("_", "-"), merged, text, panel)


def _help(option: Option) -> str:
    words = [*option.words, *(("true", "false") if option.words and "boolean" in option.kinds else ())]
    takes = f" Takes {', '.join(words)}{' or a number' * ('number' in option.kinds)}." if words else ""
    default = option.schema.get("default")
    usual = "" if default in (None, {}) else f" Default: {spelled(default)}."
    return f"{option.description}{takes}{usual}"


def _value(flag: Flag, given: Any) -> Any:
    option = flag.option
    if flag.is_switch:
        return given
    if option.name == "labels":
        return parse_labels(given)
    if option.name == "region":
        return parse_region(given, option)
    if option.name == "dictionary":
        return given[0] if len(given) == 1 else list(given)
    value = given if flag.metavar == "FILE" and Path(given).exists() else parse(given, option)
    if option.types and not isinstance(value, dict):
        return {"type": str(value).lower()}
    return {"file": value} if isinstance(value, str) and flag.metavar in ("FILE", "ANGLES") else value


def parse_labels(pairs: list[str]) -> dict[str, str]:
    if bare := [pair for pair in pairs if "=" not in pair]:
        raise invalid(f"{bare[0]!r} has no value; write a label as NAME=VALUE", "labels")
    return dict(pair.split("=", 1) for pair in pairs)


def _put(request: dict[str, Any], path: tuple[str, ...], value: Any) -> None:
    """Set a field. An object is merged into what is there."""
    *outer, name = path
    holder = request
    for part in outer:
        if not isinstance(holder := holder.setdefault(part, {}), dict):
            raise ValueError(f"contradicts --{part.replace('_', '-')}; drop one of the two")
    old = holder.get(name)
    holder[name] = old | value if isinstance(old, dict) and isinstance(value, dict) else value

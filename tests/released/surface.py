"""The public surface as a list that can be stored, and what a later one has broken of it.

A surface has sections. Each maps a dotted name to words: its types, `=value` for each choice, and `required`
for an input that must be given. A stored list is a released sample and is never rewritten. A new release adds
its own:

    python -m tests.released.surface tests/released/vX_Y_Z/surface.json
"""

import inspect
import json
import sys
import tempfile
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import typer

import tomolex
from store.limits import LimitSettings
from store.settings import Settings
from tests.samples import HALF_TURN, disc, new_name, sinogram_of
from tests.service import Service, checked
from tomolex.cli import cli

PROTOCOLS = {"__array__", "__enter__", "__exit__", "_repr_png_"}
# The other classes are only ever handed to the user.
CONSTRUCTED = ("Client", "TomolexError")


def broken(released, current):
    """A sentence for each thing in one section that would stop a program written against `released`."""
    found = []
    for name, words in released.items():
        if name not in current:
            found.append(f"{name} is gone")
        elif lost := set(words.split()) - set(current[name].split()) - {"required"}:
            found.append(f"{name} has lost {' '.join(sorted(lost))}")
    for name, words in current.items():
        if "required" in words.split() and "required" not in released.get(name, "").split():
            # What is required inside something new binds no old program.
            holder = released.get(name.rpartition(".")[0], "").split()
            if name in released or {"object", "callable"} & set(holder):
                found.append(f"{name} is now required")
    return found


def collect(service):
    with tomolex.Client(service.url, service.key) as client, warnings.catch_warnings(action="ignore"):
        sections = {
            "http": http(checked(service.api.get("/openapi.json")).json()),
            "commands": commands(typer.main.get_command(cli), "tomolex"),
            "settings": settings(),
            "python": python(client),
            "reports": reports(client),
        }
    return {section: as_text(entries) for section, entries in sections.items()}


def as_text(entries):
    return {name: " ".join(sorted(words)) for name, words in sorted(entries.items())}


def required(is_so):
    return {"required"} if is_so else set()


def forms(schema, document):
    """The alternatives that a JSON schema allows."""
    if "$ref" in schema:
        target = document
        for part in schema["$ref"].split("/")[1:]:
            target = target[part]
        return forms(target, document)
    choices = schema.get("anyOf") or schema.get("oneOf")
    return [form for choice in choices for form in forms(choice, document)] if choices else [schema]


def fields(name, schema, document, is_input):
    """`name` and all below it. `[]` is a list's item, `.*` a map's value, `<tv>` the form of that type."""
    entries = defaultdict(set)

    def walk(name, schema):
        words, needs = entries[name], defaultdict(list)
        for form in forms(schema, document):
            values = [form["const"]] if "const" in form else form.get("enum", [])
            words |= {f"={value}" for value in values}
            kind = form.get("type", "any")
            if is_input or kind != "null":  # a reply that is never null again breaks nothing
                words.add(kind)
            if is_input and kind == "number":
                words.add("integer")
            for item in filter(None, (form.get("items"), *form.get("prefixItems", ()))):
                walk(f"{name}[]", item)
            for value in (form.get("additionalProperties"), *form.get("patternProperties", {}).values()):
                if isinstance(value, dict):
                    walk(f"{name}.*", value)
            if properties := form.get("properties"):
                tag = properties.get("type", {}).get("const")
                entries[holder := f"{name}<{tag}>" if tag else name].add("object")
                needs[holder].append(set(form.get("required", ())))
                for key, value in properties.items():
                    walk(f"{holder}.{key}", value)
        for holder, alternatives in needs.items():
            for key in set.intersection(*alternatives):
                entries[f"{holder}.{key}"] |= required(is_input)

    walk(name, schema)
    return entries


def http(document):
    entries = {}

    def add_content(name, part, is_input):
        for media, content in part.get("content", {}).items():
            own = name if media.endswith("json") else f"{name}({media})"
            entries.update(fields(own, content.get("schema", {}), document, is_input))
            entries[own] |= required(part.get("required"))

    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            entries[route := f"{method.upper()} {path}"] = {"callable"}
            for parameter in operation.get("parameters", ()):
                name = f"{route}.{parameter['in']}:{parameter['name']}"
                entries.update(fields(name, parameter["schema"], document, True))
                entries[name] |= required(parameter.get("required"))
            add_content(f"{route}.body", operation.get("requestBody", {}), True)
            for status, reply in operation["responses"].items():
                entries[f"{route}.{status}"] = set()
                add_content(f"{route}.{status}" if status < "400" else "problem", reply, False)
    return entries


def commands(command, name):
    entries, position = {name: {"callable"}}, 0
    for parameter in command.get_params(command.context_class(command)):
        words = required(parameter.required)
        words |= {"repeated"} if parameter.multiple or parameter.nargs == -1 else set()
        if parameter.param_type_name == "argument":
            entries[f"{name}.argument-{position}"] = words
            position += 1
        else:
            words.add("switch" if parameter.is_flag else "value")
            words |= {f"${parameter.envvar}"} if parameter.envvar else set()
            entries |= {f"{name}.{flag}": words for flag in (*parameter.opts, *parameter.secondary_opts)}
    for word, below in getattr(command, "commands", {}).items():
        entries |= commands(below, f"{name} {word}")
    return entries


def settings():
    entries = {"environment": {"object"}}
    for model in (Settings, LimitSettings):
        schema = model.model_json_schema()
        for key, value in schema["properties"].items():
            name = f"environment.{model.model_config['env_prefix']}{key.upper()}"
            entries |= fields(name, value, schema, True)
            entries[name] |= required(key in schema.get("required", ()))
    return entries


def parameters(name, function):
    entries = {name: {"callable"}}
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            entries[f"{name}.{'**' if parameter.kind == parameter.VAR_KEYWORD else '*'}"] = set()
            continue
        words = required(parameter.default is parameter.empty)
        words |= set() if parameter.kind == parameter.KEYWORD_ONLY else {f"position-{position}"}
        words |= set() if parameter.kind == parameter.POSITIONAL_ONLY else {"keyword"}
        entries[f"{name}.{parameter.name}"] = words
    return entries


def python(client):
    """From real objects, as a class does not show the attributes that its instances get."""
    file = client.upload(sinogram := sinogram_of(disc(17), 20))
    job = client.reconstruct(file, geometry=HALF_TURN, method="fbp")
    objects = (
        *(client, file, job, job.wait(), tomolex.TomolexError("cause", "invalid_input")),
        tomolex.learn(disc(), model={"type": "mixture", "components": 2}),
        tomolex.reconstruct(sinogram, geometry=HALF_TURN, method="fbp"),
    )
    entries = {}
    for name in tomolex.__all__:
        exported = getattr(tomolex, name)
        is_called = inspect.isfunction(exported) or name in CONSTRUCTED
        entries |= parameters(name, exported) if is_called else {name: set()}
        for thing in (thing for thing in objects if type(thing) is exported):
            for key in set(dir(thing)) - set(dir(Exception)):
                if key in PROTOCOLS or not key.startswith("_"):
                    value, member = getattr(thing, key), f"{name}().{key}"
                    entries |= parameters(member, value) if inspect.ismethod(value) else {member: {"value"}}
    return entries


def keys(name, value):
    entries = {name: set()}
    if isinstance(value, dict):
        is_by_id = name.endswith(("inputs.files", "inputs.dictionaries"))
        for key, part in value.items():
            entries |= keys(f"{name}.{'*' if is_by_id else key}", part)
    return entries


def reports(client):
    sinogram = sinogram_of(disc(17), 20)
    fan = {"beam": "fan", "source_origin": 600, "source_detector": 900, **HALF_TURN}
    cases = {method: (sinogram, HALF_TURN, method) for method in ("fbp", "tikhonov", "tv")}
    cases["tv-fan"] = (sinogram, fan, "tv")
    cases["tv-stack"] = (np.stack([sinogram, sinogram / 2], axis=1), HALF_TURN, "tv")
    entries = {}
    for name, (scan, geometry, method) in cases.items():
        entries |= keys(f"local:{name}", tomolex.reconstruct(scan, geometry=geometry, method=method).report)
    for model, options in (
        ({"type": "mixture", "components": 2}, {}),
        (
            {"type": "tensor", "atoms": 8, "patch": [5, 5], "iterations": 5, "sparsity": 0.1},
            {"iterations": 9},
        ),
    ):
        learned = client.learn(disc(), name=new_name(), model=model).wait().dictionary
        cases[model["type"]] = (sinogram, HALF_TURN, {"type": "dictionary", "dictionary": learned, **options})
    for name, (scan, geometry, method) in cases.items():
        entries |= keys(name, client.reconstruct(scan, geometry=geometry, method=method).wait().report)
    return entries


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Service(folder) as running:
        text = json.dumps(collect(running), indent=1, sort_keys=True)
    with Path(sys.argv[1]).open("x") as output:
        print(text, file=output)

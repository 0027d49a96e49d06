"""Nothing that a release made public vanishes, and no input becomes required."""

import json
from pathlib import Path

import pytest
import typer

from tests.released import surface
from tests.service import checked

LISTS = sorted(Path(__file__).parent.glob("v*/surface.json"))
ROUTE = "POST /v1/jobs/reconstruct"
METHOD = f"{ROUTE}.body.method"


@pytest.fixture(scope="module")
def current(service):
    return surface.collect(service)


@pytest.mark.parametrize("section", ["http", "commands", "settings", "python", "reports"])
def test_all_that_was_released_is_still_there(current, section):
    assert LISTS
    for path in LISTS:
        released = json.loads(path.read_text())[section]
        assert len(released) > 20
        assert surface.broken(released, current[section]) == [], path.parent.name


@pytest.mark.parametrize("path", ["/", "/docs"])
def test_the_pages_that_openapi_does_not_list_are_still_there(service, path):
    assert checked(service.api.get(path)).headers["content-type"].startswith("text/html")


def api_of(*methods, needs=("scan",), query=()):
    """The surface of an API with one route."""
    properties = {"scan": {"type": "string"}, "method": {"oneOf": list(methods)}}
    request = {"type": "object", "properties": properties, "required": needs}
    operation = {
        "parameters": query,
        "requestBody": {"content": {"application/json": {"schema": {"$ref": "#/schemas/Request"}}}},
        "responses": {},
    }
    document = {"paths": {"/v1/jobs/reconstruct": {"post": operation}}, "schemas": {"Request": request}}
    return surface.as_text(surface.http(document))


def method(type, needs=(), **choices):
    properties = {name: {"type": "string", "enum": list(values)} for name, values in choices.items()}
    return {"type": "object", "properties": {"type": {"const": type}, **properties}, "required": needs}


FBP = method("fbp", filter="ab")
KEY = {"in": "query", "name": "key", "schema": {"type": "string"}, "required": True}


@pytest.mark.parametrize(
    ("changed", "complaint"),
    [
        ({}, f"{ROUTE} is gone"),
        (api_of(method("tv")), f"{METHOD}<fbp> is gone"),
        (api_of(method("fbp"), method("tv", filter="ab")), f"{METHOD}<fbp>.filter is gone"),
        (api_of(method("fbp", filter="a")), f"{METHOD}<fbp>.filter has lost =b"),
        (api_of(method("fbp", ["filter"], filter="ab")), f"{METHOD}<fbp>.filter is now required"),
        (api_of(method("fbp", ["cut"], filter="ab", cut="a")), f"{METHOD}<fbp>.cut is now required"),
        (api_of(FBP, needs=["scan", "method"]), f"{METHOD} is now required"),
        (api_of(FBP, query=[KEY]), f"{ROUTE}.query:key is now required"),
    ],
)
def test_the_check_finds_a_break_in_the_api(changed, complaint):
    assert complaint in surface.broken(api_of(FBP), changed)


def test_the_check_allows_additions_and_inputs_that_become_optional():
    before = api_of(method("fbp", ["filter"], filter="ab"))
    after = api_of(method("fbp", filter="abc", cut="a"), method("new", ["model"], model="a"), needs=())
    assert surface.broken(before, after) == []


@pytest.mark.parametrize(
    ("changed", "complaints"),
    [
        (lambda scan=0, rows=0, more=0: 0, []),
        (lambda scan: 0, ["f.rows is gone"]),
        (lambda scan, rows: 0, ["f.rows is now required"]),
        (lambda scan, *, rows=0: 0, ["f.rows has lost position-1"]),
        (lambda scan, rows=0, *, more: 0, ["f.more is now required"]),
    ],
)
def test_the_check_finds_a_break_in_a_function(changed, complaints):
    before, after = (surface.as_text(surface.parameters("f", f)) for f in (lambda scan, rows=0: 0, changed))
    assert surface.broken(before, after) == complaints


def test_the_check_finds_a_break_in_a_command():
    def before(port: int = 0, host: str = "", quiet: bool = False): ...
    def after(scan: str, port: int = 0, quiet: int = 0): ...

    def flags(function):
        (app := typer.Typer()).command()(function)
        return surface.as_text(surface.commands(typer.main.get_command(app), "run"))

    assert surface.broken(flags(before), flags(after)) == [
        "run.--host is gone",
        "run.--no-quiet is gone",
        "run.--quiet has lost switch",
        "run.argument-0 is now required",
    ]

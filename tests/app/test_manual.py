import re
from pathlib import Path
from typing import get_args

from app.http.problems import STATUS
from store.errors import Code

MANUAL = (Path(__file__).parents[2] / "docs/api.md").read_text()


def test_the_manual_has_every_route(service):
    paths = service.api.get("/openapi.json").json()["paths"]
    routes = {f"{method.upper()} {path}" for path in paths for method in paths[path]}
    assert set(re.findall(r"^\| `([A-Z]+ /\S+)`", MANUAL, re.M)) == routes


def test_the_manual_has_every_error_code():
    for code in get_args(Code):
        assert (f"| `{code}` | {STATUS[code]} |" if code in STATUS else f"`{code}`") in MANUAL

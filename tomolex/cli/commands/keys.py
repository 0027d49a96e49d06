"""keys. Without an address they open the database themselves, so they work when every key is lost."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from tomolex.cli.operating import Data, existing_store
from tomolex.cli.output import local_time, print_json, print_line, print_table
from tomolex.cli.session import AsJson, connected

commands = typer.Typer(
    help="Create, list and revoke API keys: by --url with an admin key, or on the service's machine.",
    short_help="Create, list and revoke API keys.",
    no_args_is_help=True,
)

Url = Annotated[
    str | None,
    typer.Option(
        "--url",
        metavar="URL",
        help="Ask this service, with the admin key in TOMOLEX_API_KEY.",
        show_default="TOMOLEX_URL",
    ),
]


@commands.command()
def create(
    name: Annotated[str, typer.Argument(help="The member who will use it.")],
    role: Annotated[str, typer.Option(metavar="read|submit|admin", help="What it may do.")] = "submit",
    expires_in: Annotated[
        float | None, typer.Option(metavar="SECONDS", max=1e12, help="Its lifetime.")
    ] = None,
    url: Url = None,
    data: Data = None,
    as_json: AsJson = False,
) -> None:
    """Make a key, and print it this once."""
    request = {"name": name, "role": role, "expires_in": expires_in}
    if _is_remote(url, data):
        with connected(url, as_json) as client:
            key = client.request("POST", "/v1/keys", json=request)
    else:
        from store import keys

        with existing_store(data) as store:
            key = keys.create(store.database, keys.KeyRequest.model_validate(request)).model_dump(mode="json")
    print_json(key) if as_json else print_line(key["secret"])


@commands.command("list")
def list_keys(url: Url = None, data: Data = None, as_json: AsJson = False) -> None:
    """List the keys, newest first."""
    found: list[dict[str, Any]] = []
    if _is_remote(url, data):
        with connected(url, as_json) as client:
            page: dict[str, Any] = {}
            while not page or page["next_cursor"]:
                page = client.request("GET", "/v1/keys", params={"cursor": page.get("next_cursor")})
                found += page["items"]
    else:
        from store import keys

        with existing_store(data) as store:
            found = [key.model_dump(mode="json") for key in keys.find(store.database, None, 1_000_000).items]
    if as_json:
        print_json({"items": found})
        return
    rows = (
        (k["id"], k["name"], k["role"], local_time(k["expires_at"]), local_time(k["revoked_at"]))
        for k in found
    )
    print_table(("id", "name", "role", "expires", "revoked"), rows)


@commands.command()
def revoke(
    key_id: Annotated[str, typer.Argument(metavar="ID", help="From `tomolex keys list`.")],
    url: Url = None,
    data: Data = None,
    as_json: AsJson = False,
) -> None:
    """Stop a key from working. What its member made stays."""
    if _is_remote(url, data):
        from tomolex.client.connection import route

        with connected(url, as_json) as client:
            key = client.request("POST", route("keys", key_id, "revoke"))
    else:
        from store import keys

        with existing_store(data) as store:
            key = keys.revoke(store.database, key_id).model_dump(mode="json")
    print_json(key) if as_json else print_line(f"Revoked a key of {key['name']}.")


def _is_remote(url: str | None, data: Path | None) -> bool:
    if url and data:
        raise typer.BadParameter("give --url or --data, not both")
    return bool(url or (os.environ.get("TOMOLEX_URL") and not data))

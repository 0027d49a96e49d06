"""dictionaries."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from tomolex.cli.output import local_time, print_facts, print_json, print_line, print_table
from tomolex.cli.session import AsJson, Url, connected

commands = typer.Typer(
    help="Browse, change, export and import the team's dictionaries.", no_args_is_help=True
)

Reference = Annotated[str, typer.Argument(metavar="NAME", help="A name, or name@version.")]
Tags = Annotated[str | None, typer.Option(metavar="LIST", help="With commas between them.")]
Private = Annotated[
    bool | None, typer.Option("--private/--no-private", help="Whether only you and admins can see it.")
]


@commands.command("list")
def list_dictionaries(
    words: Annotated[
        list[str] | None, typer.Argument(help="In the name, author, description or tags.")
    ] = None,
    tags: Tags = None,
    retired: Annotated[bool, typer.Option("--retired", help="List the retired ones instead.")] = False,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """List the newest version of each dictionary."""
    with connected(url, as_json) as client:
        found = client.dictionaries(" ".join(words or ()), tags=_split(tags or ""), retired=retired)
    if as_json:
        print_json({"items": found})
        return
    rows = (
        (
            d["id"],
            d["summary"]["model"]["type"],
            d["author"],
            local_time(d["created_at"]),
            d["tags"],
            d["description"],
        )
        for d in found
    )
    print_table(("name", "model", "author", "created", "tags", "description"), rows)


@commands.command()
def show(reference: Reference, url: Url = None, as_json: AsJson = False) -> None:
    """Show a dictionary. --json adds where it came from."""
    from tomolex.client.connection import route

    with connected(url, as_json) as client:
        _print(client.request("GET", route("dictionaries", reference)), as_json)


@commands.command()
def change(
    reference: Reference,
    description: Annotated[str | None, typer.Option(help="What it is good for.")] = None,
    tags: Tags = None,
    private: Private = None,
    retired: Annotated[
        bool | None, typer.Option("--retired/--no-retired", help="Whether it is left out of lists.")
    ] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Describe, tag, hide, share or retire one version, or with a bare name all versions."""
    from tomolex.client.connection import route

    changes = {"description": description, "tags": None if tags is None else _split(tags)}
    with connected(url, as_json) as client:
        body = changes | {"private": private, "retired": retired}
        _print(client.request("PATCH", route("dictionaries", reference), json=body), as_json)


@commands.command()
def export(
    reference: Reference,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", dir_okay=False, help="NAME@VERSION.npz by default.")
    ] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Save a dictionary's file, for --local, a notebook or another service."""
    from tomolex.client.connection import route

    with connected(url, as_json) as client:
        found = client.request("GET", route("dictionaries", reference))
        saved = client.export_dictionary(found["id"], output or Path(f"{found['id']}.npz").name)
    print_json(found | {"output": str(saved)}) if as_json else print_line(f"Saved {saved}.")


@commands.command("import")
def import_dictionary(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="A dictionary's .npz.")],
    name: Annotated[str | None, typer.Option(help="By default, the name in the file.")] = None,
    private: Private = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Add a dictionary's file, as the next version of its name."""
    with connected(url, as_json) as client:
        _print(client.import_dictionary(path, name=name, private=private), as_json)


def _split(tags: str) -> list[str]:
    return [tag.strip() for tag in tags.split(",") if tag.strip()]


def _print(dictionary: Mapping[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(dictionary)
        return
    names = ("id", "description", "tags", "author", "versions", "private", "retired")
    created = {"created": local_time(dictionary["created_at"])}
    print_facts({name: dictionary[name] for name in names} | created | dictionary["summary"])

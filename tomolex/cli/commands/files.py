"""files."""

from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tomolex.cli.output import local_time, print_json, print_line, print_table
from tomolex.cli.session import AsJson, Url, connected

if TYPE_CHECKING:
    from tomolex.client import File

commands = typer.Typer(help="Upload, register, list and delete your files.", no_args_is_help=True)

Lifetime = Annotated[float | None, typer.Option(metavar="SECONDS", help="Delete it after this time.")]


@commands.command()
def upload(
    path: Annotated[Path, typer.Argument(help="A file or a folder on this machine.")],
    expires_in: Lifetime = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Send a scan, and print its id. After a break, the same command goes on where it stopped."""
    with connected(url, as_json) as client:
        _print(client.upload(path, expires_in=expires_in), as_json)


@commands.command()
def register(
    path: Annotated[str, typer.Argument(help="A file or a folder, as the service's machine sees it.")],
    expires_in: Lifetime = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Use a scan in one of the service's source folders, with no upload, and print its id."""
    with connected(url, as_json) as client:
        _print(client.register(path, expires_in=expires_in), as_json)


@commands.command("list")
def list_files(
    limit: Annotated[int, typer.Option(min=1, max=10**9, help="The most files to list.")] = 20,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """List your files and unfinished uploads, newest first, and the storage that they use."""
    with connected(url, as_json) as client:
        files = list(islice(client._connection.pages("/v1/files", {}), limit))
        uploads, usage = client.request("GET", "/v1/uploads")["items"], client.request("GET", "/v1/usage")
    if as_json:
        print_json({"items": files, "uploads": uploads, "usage": usage})
        return
    rows: list[tuple[str | None, ...]] = [
        (u["id"], u["name"], f"{u['size']:,}", "", f"{u['offset'] / u['size']:.0%} sent") for u in uploads
    ]
    rows += [
        (f["id"], f["name"], f"{f['size']:,}", local_time(f["created_at"]), f["source"] or f["job_id"] or "")
        for f in files
    ]
    print_table(("id", "name", "bytes", "created", "from"), rows)
    quota = f" of your quota of {usage['quota']:,}" if usage["quota"] else ""
    print_line(f"You use {usage['used']:,} bytes{quota}.")


@commands.command()
def delete(
    file_id: Annotated[str, typer.Argument(metavar="ID", help="From `tomolex files list`.")],
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Delete a file or an unfinished upload. A registered scan stays in its folder."""
    from tomolex.client.connection import route
    from tomolex.client.resumable import TUS

    with connected(url, as_json) as client:
        if file_id in {upload["id"] for upload in client.request("GET", "/v1/uploads")["items"]}:
            client._connection.call("DELETE", route("uploads", file_id), headers=TUS, repeatable=False)
        else:
            client.file(file_id).delete()
    print_json({"id": file_id}) if as_json else print_line(f"Deleted {file_id}.")


def _print(file: "File", as_json: bool) -> None:
    print_json(file.info) if as_json else print_line(file.id)

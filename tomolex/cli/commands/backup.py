"""backup, restore and verify."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tomolex.cli.operating import PANEL, Data, existing_store, operating
from tomolex.cli.output import print_json, print_line

if TYPE_CHECKING:
    from store.verification import Damage

commands = typer.Typer()

Folder = Annotated[Path, typer.Argument(file_okay=False, help="The backup's folder.")]


@commands.command(rich_help_panel=PANEL)
def backup(folder: Folder, data: Data = None) -> None:
    """Copy the database and the artifacts into a folder, while the service runs.

    What is damaged is named and left out, and the exit status is then 1.
    """
    from store.backup import back_up

    with existing_store(data) as store:
        copied, damage = back_up(store, folder)
    _name(damage)
    print_line(f"Backed up to {folder}{', except for the above' if damage else ''}. New artifacts: {copied}.")
    raise typer.Exit(bool(damage))


@commands.command(rich_help_panel=PANEL)
def restore(
    folder: Folder,
    data: Data = None,
    skip_damaged: Annotated[
        bool, typer.Option("--skip-damaged", help="Restore the rest if copies in the backup are damaged.")
    ] = False,
) -> None:
    """Fill a new database and artifact store from a backup."""
    from store import backup
    from store.store import Store

    with operating(data) as settings, Store(settings) as store:
        damage = backup.restore(store, folder, skip_damaged)
    _name(damage)
    print_line(f"Restored from {folder}{', except for the bytes of the above' if damage else ''}.")


@commands.command(rich_help_panel=PANEL)
def verify(
    data: Data = None, as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False
) -> None:
    """Read every stored byte, while the service runs, and name what is damaged. The exit status is then 1."""
    from store import verification
    from tomolex.bars import showing

    with existing_store(data) as store, showing(True, "Verify") as bar:
        count, damage = verification.verify(store, bar)
    if as_json:
        print_json({"artifacts": count, "damaged": [each.model_dump() for each in damage]})
    else:
        _name(damage)
        advice = " Uploading the same file again repairs it." if damage else ""
        print_line(f"Artifacts read: {count}. Damaged or changed: {len(damage)}.{advice}")
    raise typer.Exit(bool(damage))


def _name(damage: list["Damage"]) -> None:
    for line in (line for each in damage for line in each.lines()):
        print_line(line)

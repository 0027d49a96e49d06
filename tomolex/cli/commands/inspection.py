"""inspect."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tomolex.cli.output import print_facts, print_json, print_line, print_table, shape_text
from tomolex.cli.session import PANEL, AsJson, reporting
from tomolex.errors import invalid

if TYPE_CHECKING:
    from core.formats import Contents

commands = typer.Typer()

_LISTED = 12


@commands.command(rich_help_panel=PANEL, no_args_is_help=True)
def inspect(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="A file, or a folder of projections.")],
    as_json: AsJson = False,
) -> None:
    """Say what a file holds, as an upload would. It needs no service."""
    from core.errors import InputError
    from core.formats import describe
    from store.limits import LimitSettings
    from tomolex.arguments import existing_path

    with reporting(as_json):
        path = existing_path(path, None)
        try:
            contents = describe(path, _name(path), LimitSettings())
        except InputError as error:
            raise invalid(str(error)) from None
    print_json(contents.model_dump(mode="json")) if as_json else _print(path, contents)


def _about_the_turn(path: Path) -> str:
    from core.errors import InputError
    from core.formats import open_file
    from core.preparation.calibration.turning import turn_in
    from store.limits import LimitSettings

    turn, limits = None, LimitSettings()
    with suppress(InputError), open_file(path, _name(path), limits) as file:
        turn = turn_in(file, limits)
    if not turn:
        return "To reconstruct it, give them with --angles."
    meeting = "repeat" if turn.degrees == 360 else "mirror"
    flags = f"--angles 0:{turn.degrees}deg{' --angles-endpoint' * turn.endpoint}"
    return f"Its last views {meeting} the first, so it seems to turn through {turn.degrees}°. Try {flags}"


def _name(path: Path) -> str:
    return path.resolve().name if path.is_dir() else path.name


def _print(path: Path, contents: "Contents") -> None:
    from core.formats.base.kinds import is_picture

    scan = (
        contents.scan.model_dump(exclude_defaults=True, exclude={"aliases", "notes", "notices"})
        if contents.scan
        else {}
    )
    facts = {
        "format": contents.format,
        "pixel_size": contents.pixel_size,
        "length_unit": contents.length_unit,
    }
    print_facts(facts | {name: value for name, value in scan.items() if value is not None})
    # A beamline's file has hundreds of motor positions beside the few arrays that matter.
    is_long = len(contents.arrays) > _LISTED
    shown = [array for array in contents.arrays if is_picture(array.shape) or not is_long][:_LISTED]
    if shown:
        print_line("")
        rows = (
            (a.name, shape_text(a.shape), a.dtype, a.range and "{:g} to {:g}".format(*a.range)) for a in shown
        )
        print_table(("array", "shape", "type", "values"), rows)
    if others := len(contents.arrays) - len(shown):
        print_line(f"and {others} more, which --json lists")
    hints = [f"{a.name} holds {a.non_finite} NaN or infinite values." for a in shown if a.non_finite]
    for angles in contents.angles:
        if values := [value for value in angles.values if value is not None]:
            unit = angles.unit or "with no unit stated"
            hints.append(
                f"{angles.array}: {len(angles.values)} angles, {values[0]:g} to {values[-1]:g} {unit}."
            )
    if not contents.angles and not scan.get("angles"):
        hints.append(f"It holds no angles. {_about_the_turn(path)}")
    for hint in ("", *hints, *contents.notes):
        print_line(hint)

"""Where a command's results go. What could not or should not be written is refused before the work."""

import os
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tomolex.errors import invalid

if TYPE_CHECKING:
    from tomolex.saving import Target

FormatName = Annotated[
    str | None,
    typer.Option(
        "--format",
        metavar="FORMAT",
        help="tiff, zarr, h5, npy, mat, png, or tiff16 for a folder of 16-bit slices. By default the "
        "output's ending says, or it is tiff.",
    ),
]


def unused(stem: str | Path, suffix: str, taken: Collection[str] = ()) -> Path:
    """A name that the user did not choose must not replace an earlier result, nor one that is `taken`."""
    names = (Path(f"{stem}{f'-{number}' if number > 1 else ''}{suffix}") for number in count(1))
    return next(name for name in names if not os.path.lexists(name) and str(name).casefold() not in taken)


def check_writable(output: Path, inputs: Iterable[str] = (), is_folder: bool = False) -> None:
    for name in inputs if output.exists() else ():
        if Path(name).exists() and (
            output.samefile(name) or output.resolve() in Path(name).resolve().parents
        ):
            raise invalid(f"{output} is an input; choose another name", "--output")
    folder = next(parent for parent in output.absolute().parents if parent.exists())
    if (output.is_dir() and not is_folder) or not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise invalid(f"{output} cannot be written; choose another place", "--output")


def checked_target(output: Path, format: str | None, inputs: Iterable[str] = ()) -> "Target":
    from tomolex.saving import Target

    target = Target.of(output, format)
    check_writable(target.path, inputs, target.is_folder)
    return target


def targets_for(
    scans: Sequence[str], output: str | None, format: str | None, method: str, companions: Sequence[str]
) -> list["Target"]:
    """One for each scan, all different. `output` is the one result's name, or a folder for them."""
    from tomolex.saving import FOLDERS, checked_format, format_named

    chosen = checked_format(format.lower()) if format else None
    folder = Path(output or "").expanduser()
    if output and format_named(folder) and len(scans) > 1:
        raise invalid("names one result, but there are several scans; name a folder, as in out/", "--output")
    holds_results = (output or "").endswith(("/", os.sep)) or (folder.is_dir() and chosen not in FOLDERS)
    if output and (format_named(folder) or (len(scans) == 1 and not holds_results)):
        return [checked_target(folder, chosen, [*scans, *companions])]
    ending = "" if chosen == "tiff16" else f".{chosen or 'tiff'}"
    targets, taken = [], set[str]()
    for stem in _stems(scans) if output or len(scans) > 1 else [Path(scans[0]).resolve().stem]:
        path = unused(folder / (stem if output else f"{stem}-{method}"), ending, taken)
        taken.add(str(path).casefold())
        targets.append(checked_target(path, chosen))
    return targets


def _stems(scans: Sequence[str]) -> list[str]:
    """Scans that share a stem are told apart by their folders, or else by their endings."""
    paths = [Path(os.path.abspath(scan)) for scan in scans]  # noqa: PTH100 (a link keeps its own name)
    stems = [(path.name if path.is_dir() else path.stem) or "scan" for path in paths]
    longer: list[Callable[[Path, str], str]] = [
        lambda path, stem: f"{path.parent.name}-{stem}",
        lambda path, stem: path.name.replace(".", "-"),
    ]
    for lengthened in longer:
        others = [lengthened(path, stem) for path, stem in zip(paths, stems, strict=True)]
        shared, still = (Counter(name.casefold() for name in names) for names in (stems, others))
        stems = [
            other if still[other.casefold()] < shared[stem.casefold()] else stem
            for stem, other in zip(stems, others, strict=True)
        ]
    return stems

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
MissedPath = Annotated[
    str | None,
    typer.Option(
        "--missed",
        metavar="PATH",
        help="Also save the volume that shows what the result lacks: a file in the format of its ending, or "
        "a folder for RESULT-missed files. FBP has none.",
    ),
]


def unused(stem: str | Path, suffix: str, taken: Collection[str] = ()) -> Path:
    """A name that the user did not choose must not replace an earlier result, nor one that is `taken`."""
    names = (Path(f"{stem}{f'-{number}' if number > 1 else ''}{suffix}") for number in count(1))
    free = (name for name in names if not os.path.lexists(name))
    return next(name for name in free if _key(name) not in taken)


def _key(path: Path) -> str:
    """The same for all spellings of one place, on any file system."""
    return str(path.resolve()).casefold()


def check_writable(
    output: Path, inputs: Iterable[str] = (), is_folder: bool = False, flag: str = "--output"
) -> None:
    for name in inputs if output.exists() else ():
        if Path(name).exists() and (
            output.samefile(name) or output.resolve() in Path(name).resolve().parents
        ):
            raise invalid(f"{output} is an input; choose another name", flag)
    folder = next(parent for parent in output.absolute().parents if parent.exists())
    if (output.is_dir() and not is_folder) or not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise invalid(f"{output} cannot be written; choose another place", flag)


def checked_target(
    output: Path, format: str | None, inputs: Iterable[str] = (), flag: str = "--output"
) -> "Target":
    from tomolex.saving import Target

    target = Target.of(output, format)
    check_writable(target.path, inputs, target.is_folder, flag)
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
        taken.add(_key(path))
        targets.append(checked_target(path, chosen))
    return targets


def missed_targets(place: str, results: Sequence["Target"], inputs: Sequence[str] = ()) -> list["Target"]:
    """Choose where each result's missed volume goes. `place` is the one file's name, or a folder."""
    from tomolex.saving import format_named

    path, taken = Path(place).expanduser(), {_key(result.path) for result in results}
    is_file = bool(format_named(path))
    if is_file and len(results) > 1:
        raise invalid("names one file, but there are several scans; name a folder, as in out/", "--missed")
    if path.suffix and not (is_file or path.is_dir() or place.endswith(("/", os.sep))):
        raise invalid(f"{path.name!r} ends in no known format; end it in .tiff, or a folder in /", "--missed")
    targets = []
    for result in results:
        stem, ending = _without_format(result.path)
        own = path if is_file else unused(path / f"{stem}-missed", ending, taken)
        # A result that is a folder replaces all that is in it.
        if taken & set(map(_key, (own, *own.resolve().parents))):
            raise invalid(f"{own} is where a result goes; choose another place", "--missed")
        taken.add(_key(own))
        targets.append(checked_target(own, None if is_file else result.format, inputs, "--missed"))
    return targets


def _without_format(path: Path) -> tuple[str, str]:
    """Split a name into its stem and the ending that names its format, as in a.zarr.zip."""
    from tomolex.saving import format_named

    is_zip = path.suffix.lower() == ".zip"
    ending = "".join(path.suffixes[-1 - is_zip :]) if format_named(path) else path.suffix * is_zip
    return path.name.removesuffix(ending), ending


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

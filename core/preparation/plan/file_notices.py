"""What a job says about how it read its file, and about what it left there."""

import math
from collections.abc import Iterable, Mapping

from core.formats.base.kinds import is_picture, is_rival, names_preview
from core.formats.contents import ArrayInfo, Contents, FoundScan
from core.formats.discovery.conventions import SIBLING
from core.formats.discovery.pieces import shared_name
from core.formats.notices import METADATA_MISSING
from core.notices import Notice
from core.preparation.options import ScanOptions
from core.preparation.plan import thresholds
from core.preparation.plan.stacks import Stack

_LISTED = 5


ARRAYS_UNUSED = Notice.warning(
    "arrays_unused", "scan.array", "The file holds other scans or frames, which were not used."
)


def file_notices(
    options: ScanOptions,
    stacks: Iterable[Stack | None],
    found: FoundScan | None,
    contents: Mapping[str, Contents],
) -> list[Notice]:
    """List the notices for a job that reads these projections, flats and darks."""
    source = options.scan
    notices = [each for each in found.notices if not _is_answered(each, options, found)] if found else []
    used = [stack for stack in stacks if stack and stack.file == source.file]
    if unused := _unused(options, used, found, contents[source.file]):
        more = f" and {len(unused) - _LISTED} more" if len(unused) > _LISTED else ""
        notices.append(
            ARRAYS_UNUSED.saying(
                f"The scan is {used[0].name}. The file also holds {', '.join(unused[:_LISTED])}{more}, which "
                f"{'is' if len(unused) == 1 else 'are'} not used. Choose another scan with scan.array, or "
                "name flats and darks with scan.flats.array and scan.darks.array."
            )
        )
    return notices


def _is_answered(notice: Notice, options: ScanOptions, found: FoundScan) -> bool:
    """Whether the request has set the option that this notice about its file asks for."""
    group, _, name = (notice.field or "").partition(".")
    if notice.field == "scan.array":
        return options.scan.array == found.projections
    is_question = group == "scan" or notice.code == METADATA_MISSING.code
    return is_question and getattr(getattr(options, group), name, None) is not None


def _unused(
    options: ScanOptions, used: list[Stack], found: FoundScan | None, contents: Contents
) -> list[str]:
    """The scans and pictures that are left out, unless the request has chosen against them."""
    source, projections = options.scan, used[0]
    arrays = {info.name: info for info in contents.arrays}
    if projections.name not in arrays or arrays[projections.name].made_of is None:
        return []

    def stored(*names: str | None) -> set[str]:
        known = [arrays[name] for name in names if name in arrays]
        return {name for info in known for name in (info.name, *(info.made_of or ()))}

    own = stored(*(stack.name for stack in used), *(_parts(found) if found else ()))
    others = [scan for scan in (contents.scan, *contents.other_scans) if scan and scan != found]
    entries = [scan for scan in others if scan.convention not in ("names", SIBLING)]
    known = own.union(*(stored(*_parts(scan)) for scan in entries))
    has_own_flats = source.flats is not None or bool(source.array and found and found.flats)
    if has_own_flats or options.preparation.values not in ("auto", "counts"):
        known = known.union(*(stored(scan.flats, scan.darks) for scan in others))
    pieces = stored(projections.name) if "*" in projections.name else set()
    names = [
        scan.projections.removesuffix(":projections")
        for scan in entries
        if not source.array and not stored(scan.projections) & pieces
        # Beside a series of pictures, a scan that cannot be read has a note of its own.
        if scan.projections in arrays or (found and found.convention != "names")
    ]
    # NeXus links to all of its frames, so files like theirs belong to other scans of the beamtime.
    linked = set(map(shared_name, own)) if found and found.convention == "NeXus" else set()
    return names + [
        f"{info.name} {info.shape}"
        for info in contents.arrays
        if info.made_of == () and info.name not in known and _could_matter(info, projections.stored_shape)
        if not (source.array and is_rival(info.shape, projections.stored_shape))
        if shared_name(info.name) not in linked
    ]


def _parts(scan: FoundScan) -> tuple[str | None, ...]:
    return scan.projections, scan.flats, scan.darks, *scan.aliases


def _could_matter(info: ArrayInfo, shape: tuple[int, ...]) -> bool:
    if not is_picture(info.shape) or names_preview(info.name):
        return False
    lengths = sorted(info.shape)
    return (
        info.shape[-1] == shape[-1]
        or min(lengths[-1], math.prod(lengths[:-1])) >= thresholds.SMALLEST_PICTURE
    )

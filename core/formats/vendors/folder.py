"""A folder, or its zip, that holds a scanner's metadata among its files."""

import posixpath
import re
from dataclasses import dataclass, replace

import numpy as np

from core.errors import InputError, LimitError
from core.formats.base.catalogue import Catalogue
from core.formats.base.parts import Part, decoding
from core.formats.contents import FoundScan
from core.formats.notices import GEOMETRY_UNREAD
from core.formats.vendors.fitting import Images, fit, offer
from core.formats.vendors.registry import VENDORS
from core.formats.vendors.series import Candidate, ReadPlainly, Series, all_series, likeliest, open_series
from core.formats.vendors.shading import find_shading
from core.formats.vendors.sheet import Sheet
from core.formats.vendors.stated import Stated, Vendor
from core.formats.vendors.text import opening
from core.formats.vendors.zeiss import ZEISS

_MOST_METADATA = 64
_MHD_DATA = ("raw", "zraw")
# What a Zeiss scanner saves beside a scan, in the same format.
_ZEISS_ASIDES = re.compile(r"[_ -](drift|warmup|ref(erence)?)[^/]*$", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class _Claim:
    """A metadata file's claim to a series."""

    vendor: Vendor
    stated: Stated
    candidate: Candidate
    around: list[Series]

    @property
    def files(self) -> list[str]:
        """The projections, and their companions that no other reader would know."""
        members = self.candidate.series.members
        data = [
            f"{each.name[:-4]}.{end}" for each in members if each.extension == ".mhd" for end in _MHD_DATA
        ]
        return [*(each.name for each in members), *data, f"{self.stated.sheet.name[:-4]}.pcp"]

    @property
    def strength(self) -> tuple[float, ...]:
        sheet = self.stated.sheet
        is_near, steps, _, fits, *_ = self.candidate.rank
        return is_near, steps, -len(sheet.problems), fits, -VENDORS.index(self.vendor), -len(sheet.name)


def read_scanner_folder(members: dict[str, Part], read_plainly: ReadPlainly) -> Catalogue | None:
    """The scan among these files, or None if no scanner's metadata is among them."""
    metadata = [(vendor, part) for part in members.values() if (vendor := _vendor(part))]
    containers = [part for part in members.values() if part.extension in ZEISS.extensions]
    if not metadata and not containers:
        return None
    rest = dict(members)
    for part in (*containers, *(part for _, part in metadata)):
        del rest[part.name]
    catalogue = Catalogue()
    with np.errstate(all="ignore"):  # what cannot be used is NaN
        claims = _claims(metadata, rest, read_plainly)
        used = {name for claim in claims for name in claim.files}
        rest = {name: part for name, part in rest.items() if name not in used}
        scans = [part for part in containers if not _ZEISS_ASIDES.search(part.name)] or containers
        found = [each for part in scans[:_MOST_METADATA] if (each := _add_container(catalogue, part))]
        _add_rest(catalogue, rest, read_plainly, is_all=not claims and not found)
        for claim in claims:
            label = claim.candidate.series.start if len(claims) + len(found) > 1 else ""
            found.append(_add_claim(catalogue, claim, read_plainly, label))
    if found:
        return offer(catalogue, found)
    catalogue.hints += [f"No projections were found for {part.name}." for _, part in metadata[:3]]
    return catalogue


def _vendor(part: Part) -> Vendor | None:
    vendors = [vendor for vendor in VENDORS if part.extension in vendor.extensions]
    text = opening(part) if vendors else ""
    return next((vendor for vendor in vendors if vendor.wrote(part.name, text)), None)


def _claims(metadata: list[tuple[Vendor, Part]], images: dict[str, Part], read: ReadPlainly) -> list[_Claim]:
    """One for each scan. Reconstruction programs leave copies of the metadata, with the same claim."""
    if len(metadata) > _MOST_METADATA:
        metadata = sorted(metadata, key=lambda each: each[1].name.count("/"))[:_MOST_METADATA]
    claims: list[_Claim] = []
    for vendor, part in metadata:
        try:
            stated = vendor.read(part)
        except InputError as error:
            stated = Stated(Sheet(part.name), is_shaded=False)
            stated.sheet.problems["angles"] = GEOMETRY_UNREAD.saying(
                f"{error.message}; correct it, or give the whole geometry."
            )
        series = all_series(images, stated)
        claims += [_Claim(vendor, stated, each, series) for each in likeliest(series, part, stated, read)]
    kept: list[_Claim] = []
    taken: set[Part] = set()
    for claim in sorted(claims, key=lambda claim: claim.strength, reverse=True):
        if taken.isdisjoint(claim.candidate.series.members):
            kept.append(claim)
            taken.update(claim.candidate.series.members)
    return sorted(kept, key=lambda claim: claim.candidate.series.start)


def _add_claim(catalogue: Catalogue, claim: _Claim, read: ReadPlainly, label: str) -> FoundScan:
    series, stated = claim.candidate.series, claim.stated
    own, stack = open_series(series, stated, read)
    if label:  # the plain name has a star for every number, and so could be another scan's too
        stack = replace(
            stack, name=f"{series.start}{'*' * (len(series.members) > 1)}{series.members[0].extension}"
        )
    catalogue.arrays = {stack.name: stack} | catalogue.arrays | {stack.name: stack}
    # Pictures add notices as they are read, so the two catalogues must share one list.
    own.notices[:0] = catalogue.notices
    catalogue.notices = own.notices
    if stated.refine:
        stated = stated.refine(stack, posixpath.basename(series.start))
    flats, darks = find_shading(catalogue, claim.around, stated, stack, read, label)
    numbers = series.numbers if stack.shape[0] == len(series.members) else None
    return fit(catalogue, claim.vendor.name, stated, Images(stack.name, numbers, flats, darks), label)


def _add_container(catalogue: Catalogue, part: Part) -> FoundScan | None:
    try:
        with decoding(part.name):
            own = ZEISS.read(part)
    except InputError as error:
        catalogue.missing[part.name] = error.message
        return None
    assert own.scan

    def qualified(name: str) -> str:
        return f"{part.name}{'' if name.startswith(':') else '/'}{name}"

    catalogue.arrays |= {qualified(name): array for name, array in own.arrays.items()}
    catalogue.missing |= {qualified(name): why for name, why in own.missing.items()}
    roles = ("projections", "flats", "angles", "column_shifts", "row_shifts")
    names = {role: qualified(name) for role in roles if (name := getattr(own.scan, role))}
    return own.scan.model_copy(update=names)


def _add_rest(catalogue: Catalogue, rest: dict[str, Part], read: ReadPlainly, is_all: bool) -> None:
    """The other files stay there to be named, but what is wrong with them is no fault of the scan."""
    try:
        others = read(rest)
    except InputError as error:
        if is_all or isinstance(error, LimitError):
            raise
        catalogue.hints.append(f"The files beside the scan were ignored, since {error.message}.")
        return
    catalogue.arrays |= others.arrays
    catalogue.texts |= others.texts
    catalogue.missing |= others.missing
    catalogue.hints += others.hints
    if is_all:
        catalogue.notices, catalogue.calibration, catalogue.scan = (
            others.notices,
            others.calibration,
            others.scan,
        )

"""NXtomo and its relatives: a stack of frames, and an `image_key` that says what each frame is."""

import posixpath
import re
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from core.formats.base.catalogue import Catalogue
from core.formats.base.kinds import angle_arrays, ending, is_vector
from core.formats.base.lazy import in_memory
from core.formats.contents import FoundScan
from core.formats.discovery.nexus_geometry import Entry, NotCircularError

_CAMERA = re.compile(r"detector|imag|cam", re.IGNORECASE)
_MOST_CANDIDATES = 20
_MOST_KEYS = 2000


def nexus_scans(catalogue: Catalogue) -> list[FoundScan]:
    """A scan for each stack of frames that has a key. Those that cannot be read come last."""
    keys = [name for name in ending(catalogue, "image_key") if name in catalogue.arrays]
    keys = [name for name in keys if is_vector(catalogue.arrays[name])]
    # Every instrument may have a key, not only the camera.
    keys.sort(key=lambda name: ("tomo" not in name, not _CAMERA.search(posixpath.dirname(name))))
    names, angles = sorted(catalogue.arrays), angle_arrays(catalogue)
    stacks = [name for name in ending(catalogue, "data") if name in catalogue.arrays]
    scans: dict[object, FoundScan | None] = {}
    unreadable: dict[str, FoundScan] = {}
    readable = set()
    for count, key in enumerate(keys[:_MOST_KEYS]):
        detector, root = posixpath.dirname(key), _entry_of(key)
        if (own := posixpath.join(detector, "data")) in catalogue.missing:
            unreadable.setdefault(root, FoundScan(convention="NeXus", projections=own))
            continue
        near = [name for name in stacks if name.startswith(root)]
        near = _nearest_first(near or (stacks if count < _MOST_CANDIDATES else []), key)
        shape = (catalogue.arrays[key].size,)
        if frames := next((name for name in near if catalogue.arrays[name].shape[:-2] == shape), None):
            readable.add(root)
            if (origins := catalogue.arrays[frames].origins) not in scans:
                members = names[bisect_left(names, root) : bisect_left(names, f"{root}\U0010ffff")]
                scans[origins] = _scan(Entry(catalogue, root, detector, members), frames, key, angles)
    found = [scan for scan in scans.values() if scan]
    found.sort(key=lambda scan: scan.projections in catalogue.missing)
    return found + [scan for root, scan in unreadable.items() if root not in readable]


def _entry_of(key: str) -> str:
    before, is_there, _ = f"/{key}".rpartition("/instrument/")
    root = before[1:] if is_there else posixpath.dirname(posixpath.dirname(key))
    return root and f"{root}/"


def _nearest_first(names: Iterable[str], other: str) -> list[str]:
    return sorted(names, key=lambda name: -len(posixpath.commonprefix([name, other]).split("/")))


def _scan(entry: Entry, frames: str, key_name: str, angles: list[str]) -> FoundScan | None:
    catalogue = entry.catalogue
    key = catalogue.arrays[key_name].read().ravel()
    views = key == 0
    # Some beamlines mark the alignment shots that follow a scan with -1 in a second key.
    control = catalogue.arrays.get(f"{key_name}_control")
    if control is not None and control.size == len(key):
        views &= control.read().ravel() == 0
    if not views.any():
        return None
    upright, notices = entry.upright(catalogue.arrays[frames])
    found: dict[str, object] = {"convention": "NeXus"}
    for role, chosen in (("projections", views), ("flats", key == 1), ("darks", key == 2)):
        if chosen.any():
            found[role] = name = f"{frames}:{role}"
            catalogue.arrays[name] = upright.take(np.flatnonzero(chosen), name)
    candidates = [name for name in angles if catalogue.arrays[name].size == len(key)]
    candidates = [name for name in candidates if name.startswith(entry.root)] or candidates
    candidates = sorted(_nearest_first(candidates, frames), key=lambda name: "rotation_angle" not in name)
    for source in candidates[:_MOST_CANDIDATES]:
        values = catalogue.arrays[source].read().ravel()[views]
        if len(np.unique(values)) > 1:  # other motors are logged too, standing still
            found["angles"] = name = f"{source}:projections"
            catalogue.arrays[name] = replace(
                in_memory(name, values), attributes=catalogue.arrays[source].attributes
            )
            break
    try:
        return entry.with_geometry(FoundScan.model_validate(found | {"notices": notices}), views)
    except NotCircularError as error:
        catalogue.missing[f"{frames}:projections"] = str(error)
        del catalogue.arrays[f"{frames}:projections"]
        return FoundScan.model_validate(found)

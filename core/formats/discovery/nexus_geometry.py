"""What an NXtomo entry says of its detector, its source and its sample's motion.

NeXus has x across the beam, y up and z along it. The `nxtomo` library before its version 2 had x along
the beam, y across it and z up.
"""

import posixpath
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from core.arrays import Array
from core.formats.base.catalogue import Catalogue, positive
from core.formats.base.kinds import MAX_ANGLES, first_length, millimetres, stated_unit
from core.formats.base.lazy import LazyArray, in_memory
from core.formats.contents import FoundScan, Unconfirmed
from core.formats.discovery import thresholds
from core.formats.notices import GEOMETRY_UNCORRECTED, PICTURES_TURNED
from core.formats.readers.angle_text import angle_unit
from core.notices import Notice

_MOST_ROTATIONS = 32
_ONLY_CIRCLES = "and only scans that turn in one plane, about an upright axis, can be reconstructed"


class NotCircularError(Exception):
    """The scan's path is no circle, for the reason given."""


@dataclass(frozen=True)
class _Rotation:
    name: str
    axis: Array
    radians: Array
    depends_on: str

    @property
    def matrix(self) -> Array:
        cross, angle = np.cross(np.eye(3), self.axis), np.median(self.radians)
        return np.asarray(np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross)


@dataclass(frozen=True)
class Entry:
    """`root` starts the names of its `members`, and `detector` is the group that has the key."""

    catalogue: Catalogue
    root: str
    detector: str
    members: list[str]

    @cached_property
    def _frame(self) -> str:
        """The names of the axes across the beam, up, and along it."""
        version = positive(self.catalogue.texts.get(f"{self.root}@version"))
        is_stated = f"{self.root}@NeXus_Coordinate_System" in self.catalogue.texts
        return "yzx" if version and version < 2 and not is_stated else "xyz"

    def _numbers(self, name: str) -> Array:
        array = self.catalogue.arrays.get(name)
        values = np.zeros(1) if array is None or array.size > MAX_ANGLES else array.read().ravel()
        return np.asarray(np.nan_to_num(values.astype(float), posinf=0, neginf=0).clip(-1e12, 1e12))

    def _is_set(self, name: str) -> bool:
        return self.catalogue.texts.get(name, "").lower() in ("true", "1") or bool(self._numbers(name).any())

    def _radians(self, name: str) -> Array:
        is_radians = angle_unit(stated_unit(self.catalogue.arrays[name])) == "rad"
        return self._numbers(name) * (1 if is_radians else np.pi / 180)

    def _rotations(self, group: str) -> list[_Rotation]:
        """Those in and below a group, each after the one that carries it."""
        found = {}
        for name in (name for name in self.members if name.startswith(f"{group}/")):
            attributes = self.catalogue.arrays[name].attributes
            try:
                vector = np.array(attributes.get("vector", "").split(), float)
            except ValueError:
                continue
            is_rotation = attributes.get("transformation_type") == "rotation" or "rotation_angle" in name
            if is_rotation and vector.shape == (3,) and 0 < np.abs(vector).max() < 1e12:
                axis = vector[["xyz".index(letter) for letter in self._frame]] / np.abs(vector).max()
                carrier = posixpath.basename(attributes.get("depends_on", ""))
                found[posixpath.basename(name)] = _Rotation(
                    name, axis / np.linalg.norm(axis), self._radians(name), carrier
                )

        def depth(rotation: _Rotation) -> int:
            for steps in range(_MOST_ROTATIONS):
                if rotation.depends_on not in found:
                    return steps
                rotation = found[rotation.depends_on]
            return 0

        return sorted(list(found.values())[:_MOST_ROTATIONS], key=depth)

    @cached_property
    def _mounting(self) -> Array:
        """How the detector is turned. The older flags count where no rotation says the same."""
        matrix = np.eye(3)
        for rotation in self._rotations(f"{self.detector}/transformations"):
            matrix = matrix @ rotation.matrix
        if np.diag(matrix)[:2].min() > 0.9:
            flags = [self._is_set(f"{self.detector}/{axis}_flipped") for axis in "xy"]
            matrix = matrix @ np.diag([-1 if flag else 1 for flag in (*flags, False)])
        return matrix

    @property
    def _is_on_its_side(self) -> bool:
        return bool(abs(self._mounting[0, 1]) > abs(self._mounting[0, 0]))

    def upright(self, frames: LazyArray) -> tuple[LazyArray, list[Notice]]:
        """The frames as an upright detector would have stored them, and a notice if they differ."""
        across, up = self._mounting[:2, [1, 0] if self._is_on_its_side else [0, 1]].diagonal()
        changes = ["transposed"] if self._is_on_its_side else []
        frames = frames.arranged([0, 2, 1]) if changes else frames
        for axis, cosine, change in ((2, across, "flipped left to right"), (1, up, "flipped upside down")):
            if cosine < 0:
                frames, changes = frames.flipped(axis), [*changes, change]
        message = (
            f"The frames are {' and '.join(changes)}, as the detector's flags or transformations in the "
            "file say. Row and column numbers refer to the frames after that."
        )
        notices = [PICTURES_TURNED.saying(message)] if changes else []
        if np.abs(self._mounting[:2, 2]).max() > thresholds.LEAST_SLANT:
            notices.append(
                GEOMETRY_UNCORRECTED.saying(
                    "The file says that the detector does not face the beam, which is not allowed for."
                )
            )
        return frames, notices

    def with_geometry(self, scan: FoundScan, views: Array) -> FoundScan:
        """Add the lengths, in mm, and the shifts of the frames that are `views`."""
        self._check_axis(views)
        sample, detector = f"{self.root}sample", self.detector
        camera, effective = (
            [first_length(self.catalogue, *(name.format(axis) for name in names)) for axis in "xy"]
            for names in (
                [f"{detector}/{{}}_pixel_size"],
                [f"{sample}/{{}}_pixel_size", f"{detector}/{{}}_magnified_pixel_size"],
            )
        )
        source = first_length(self.catalogue, f"{self.root}instrument/source/distance")
        behind = first_length(self.catalogue, f"{detector}/distance")
        is_cone = source and behind and source < thresholds.DISTANT_SOURCE and (camera[0] or effective[0])
        magnification = (source + behind) / source if source and behind and is_cone else 1
        # Some writers copy the camera's pixel to the sample.
        at_axis = bool(effective[0]) and effective[0] != camera[0]
        width, height = (size and size * magnification for size in effective) if at_axis else camera
        width, height = (height or width, width) if self._is_on_its_side else (width, height or width)
        stated: dict[str, object] = {}
        notices, unconfirmed = list(scan.notices), self._unconfirmed()
        if width and height:
            stated = {
                "detector_spacing": width,
                "length_unit": "mm",
                "spacing_at_axis": at_axis and not is_cone,
            }
            stated["row_spacing"] = None if np.isclose(width, height, rtol=1e-6, atol=0) else height
        if source and is_cone:
            stated |= {"beam": "cone", "source_origin": source, "source_detector": source * magnification}
            unconfirmed |= {"direction", "centre"}
        for role, axis, size in (("column", self._frame[0], width), ("row", self._frame[1], height)):
            name = f"{sample}/{axis}_translation"
            path = self._numbers(name)
            if len(path) != len(views) or not np.ptp(path[views]):
                continue
            if (lengths := millimetres(self.catalogue, name)) is None or not size:
                notices.append(
                    GEOMETRY_UNCORRECTED.saying(
                        f"{name} changes during the scan, but it or the pixel size has no unit, "
                        "so the views are not moved back. If the scan is helical, the image is wrong."
                    )
                )
            elif np.ptp(shifts := -lengths[views] * magnification / size) > thresholds.STILL_STAGE:
                if role == "row":
                    _check_travel(name, shifts, self.catalogue.arrays[scan.projections].shape[1])
                if not shifts.min() <= 0 <= shifts.max():  # the stage's zero is not on the axis
                    shifts -= np.median(shifts)
                    unconfirmed |= {"centre"} if role == "column" else set()
                stated[f"{role}_shifts"] = name = f"{name}:shifts"
                self.catalogue.arrays[name] = in_memory(name, shifts)
        return scan.model_copy(
            update=stated | {"notices": notices, "unconfirmed": tuple(sorted(unconfirmed))}
        )

    def _unconfirmed(self) -> set[Unconfirmed]:
        """Writers count the axis's position from the edge or from the middle, so the data decide."""
        hints = ("x_rotation_axis_pixel_position", "estimated_cor_from_motor", "half_acquisition")
        unconfirmed: set[Unconfirmed] = set()
        if any(self._numbers(f"{self.detector}/{hint}").any() for hint in hints):
            unconfirmed.add("centre")
        if np.abs(self._mounting[0, :2]).min() > 1e-4:
            unconfirmed.add("tilt")
        return unconfirmed

    def _check_axis(self, views: Array) -> None:
        """Refuse an axis that leans towards the beam."""
        carried = np.eye(3)
        rotations = self._rotations(f"{self.root}sample")
        turning = [
            each for each in rotations if len(each.radians) == len(views) and np.ptp(each.radians) > 0.1
        ]
        for rotation in rotations:
            if turning and rotation is turning[0]:
                break
            if not turning or turning[0].depends_on:
                carried = carried @ rotation.matrix
        slant = abs((carried @ (turning[0].axis if turning else np.array([0, 1, 0])))[2])
        for name in self.members:
            if re.search(r"lamino[a-z_]*(angle|tilt)|sample/tilt_angle$", name[len(self.root) :].lower()):
                # It may be counted from 0° or from 90°.
                slant = max(slant, abs(np.sin(2 * np.median(self._radians(name)))) / 2)
        # An axis along z is that of a writer for whom z is up.
        if (
            thresholds.LEAST_SLANT < slant < 0.9999
            or "lamino" in self.catalogue.texts.get(f"{self.root}definition", "").lower()
        ):
            raise NotCircularError(
                f"it is a laminographic scan, whose axis leans towards the beam, {_ONLY_CIRCLES}"
            )


def _check_travel(name: str, shifts: Array, rows: int) -> None:
    """Refuse a sample that climbs too far for its views to be moved back."""
    travel = float(np.ptp(shifts))
    is_steady = abs(np.corrcoef(shifts, np.arange(len(shifts)))[0, 1]) > thresholds.STEADY_CLIMB
    if travel > (max(2, rows / 10) if is_steady else max(16, rows / 2)):
        raise NotCircularError(
            f"it is a helical scan, in which {name} moves the sample by {travel:.0f} rows, {_ONLY_CIRCLES}"
        )

"""The circle that a list of source and detector positions describes. The object turns about y."""

from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Array
from core.formats.notices import GEOMETRY_UNCORRECTED
from core.formats.vendors import thresholds
from core.formats.vendors.stated import Stated, check_slant


@dataclass(frozen=True, eq=False)
class Poses:
    """Each is (view, xyz), in mm. `across` and `down` lead from one pixel to the next column and row."""

    source: Array
    middle: Array
    across: Array
    down: Array


def on_orbit(stated: Stated, poses: Poses) -> Stated:
    """`stated`, whose shape is that of the images, with the geometry of these poses."""
    sheet, source, across, down = stated.sheet, poses.source, poses.across, poses.down
    is_sideways = bool(abs(_unit(across)[0, 1]) > abs(_unit(down)[0, 1]))
    if is_sideways:
        across, down = down, across
    radii = np.hypot(source[:, 0], source[:, 2])
    inwards = -source * (1, 0, 1) / radii[:, None]
    forwards = np.cross(inwards, (0, 1, 0))  # the way that the source moves as its angle grows
    frames = np.stack([inwards, -across, -down], axis=2)
    if not (np.abs(np.linalg.det(frames)) > 0).all():
        sheet.fail("angles", f"{sheet.name} puts the source on the axis, or gives the detector no size")
        return stated
    # Where the level ray through the axis meets the detector.
    reach, column, row = np.linalg.solve(frames, (poses.middle - source)[..., None])[..., 0].T
    pitch, row_pitch = (float(np.linalg.norm(step, axis=1).mean()) for step in (across, down))
    along, aslant = (_dot(_unit(step), forwards) for step in (across, down))
    normal = _unit(np.cross(across, down))
    slant, yaw = (
        float(np.rad2deg(np.arcsin(np.abs(part).clip(0, 1)).max()))
        for part in (normal[:, 1], _dot(normal, forwards))
    )
    refusal = check_slant(sheet, "the axis's lean towards the detector", slant)
    height = stated.shape[is_sideways] * row_pitch * np.mean(radii / reach)
    if (climb := np.ptp(source[:, 1])) > thresholds.SOURCE_CLIMB * height:
        refusal = f"a helical or stacked scan (the source climbs {climb:.3g} mm)"
    if yaw > 1:
        sheet.note(
            GEOMETRY_UNCORRECTED,
            f"In {sheet.name}, the detector is turned {yaw:.3g} degrees from the axis; that is not "
            "corrected.",
        )
    if max(np.ptp(radii) / radii.mean(), np.ptp(reach) / reach.mean()) > thresholds.ROUND_ORBIT:
        sheet.note(
            GEOMETRY_UNCORRECTED,
            f"The distances in {sheet.name} change from view to view. Their means were used, which blurs.",
        )
    offsets = np.stack([column, row], axis=1)
    shifts = offsets - offsets.mean(axis=0)
    return replace(
        stated,
        source_origin=float(radii.mean()),
        source_detector=float(reach.mean()),
        pitch=pitch,
        row_pitch=row_pitch,
        # Our angles grow the way that takes the source towards the last column.
        angles=np.sign(along[0]) * np.rad2deg(np.unwrap(np.arctan2(source[:, 0], source[:, 2]))),
        centre_offset=float(column.mean()),
        row_offset=float(row.mean()),
        tilt=float(np.rad2deg(np.arctan(-aslant / along)).mean()),
        shifts=shifts if np.abs(shifts).max() > thresholds.ALIGNED_VIEWS else None,
        is_sideways=is_sideways,
        refusal=stated.refusal or refusal,
    )


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def _dot(first: Array, second: Array) -> Array:
    return np.asarray((first * second).sum(axis=1))

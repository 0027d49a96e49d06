"""Whether the views bear out their angles: their order, their range and their end point."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from core.arrays import Array
from core.preparation.calibration.centre import scatter, wander
from core.preparation.calibration.closure import FEWEST_VIEWS, Seam, find_seam, stride
from core.preparation.calibration.opposites import centre_from_opposites
from core.projection import Layout

_WIDEST_STEP = np.deg2rad(6.1)  # for the order; beyond it neighbours need not look alike
_SUSPECTS = 200


@dataclass(frozen=True)
class Turn:
    """How far evenly spaced views seem to turn, and whether the last of them is at that angle."""

    degrees: int
    endpoint: bool


def liveliest(sinograms: list[Array]) -> Array:
    """The row that changes most as the object turns."""
    step = max(1, len(sinograms[0]) // 64)
    return max(sinograms, key=lambda each: gaussian_filter1d(each[::step], 2, axis=1).var(axis=0).sum())


def turn_shown(sinogram: Array, layout: Layout) -> Turn | None:
    """What the views alone say, if they end where they began or at its opposite. Angles are ignored."""
    return _turn(sinogram, layout, _seams(sinogram)) if _moves(sinogram) else None


def about_angles(sinogram: Array, layout: Layout, views: Array, field: str) -> list[str]:
    """`views` are the numbers of the sinogram's views in their file, and `field` gave their angles."""
    angles = layout.angles
    if len(angles) < FEWEST_VIEWS or not _moves(sinogram):
        return []
    if len(jumps := _jumps(sinogram, angles)) and not _only_shakes(sinogram, layout):
        one, other = views[jumps[0]]
        more = f", and so do {len(jumps) - 1} other such pairs" if len(jumps) > 1 else ""
        return [
            f"The views seem to be in another order than their angles: views {one} and {other} are "
            f"neighbours by angle but look unrelated{more}. Give {field} in the order in which the views "
            "are stored. Numbered files are read in the order of their numbers."
        ]
    if (step := even_step(angles)) is None:
        return []
    return _about_range(sinogram, layout, step, field)


def even_step(angles: Array) -> float | None:
    """The size of the step, if the views keep to one near both ends and never turn back."""
    steps = np.diff(angles)
    usual, reach = float(np.median(steps)), 1 + stride(len(angles))
    at_ends = np.concatenate([steps[:reach], steps[-reach:]])
    is_even = (steps * usual > 0).all() and np.abs(at_ends - usual).max() < 0.1 * abs(usual)
    return abs(usual) if is_even and abs(usual) < np.pi / 6 else None


def _moves(sinogram: Array) -> bool:
    """Views of a centred, round object say nothing of their angles."""
    sample = gaussian_filter1d(sinogram[:: max(1, len(sinogram) // 64)], sinogram.shape[1] / 40, axis=1)
    sample -= sample.mean(axis=1, keepdims=True)
    return bool(sample.var(axis=0).mean() > 4e-4 * sample.var())


def _only_shakes(sinogram: Array, layout: Layout) -> bool:
    """Whether the views follow each other well once their centres of mass are lined up."""
    if not wander(sinogram, layout):
        return False
    columns = np.arange(layout.rays)
    places = sinogram @ columns / sinogram.sum(axis=1)
    lined_up = [
        np.interp(columns + place - places.mean(), columns, view)
        for view, place in zip(sinogram, places, strict=True)
    ]
    return not len(_jumps(np.array(lined_up), layout.angles))


def _turn_of_mass(sinogram: Array, layout: Layout, claimed: int, seams: dict[int, Seam]) -> Turn | None:
    """The other usual range, if the centre of mass keeps to its path with that and not with this one."""
    other = 540 - claimed
    if seams[other].is_open or (other == 180 and layout.is_fan):
        return None
    strays = wander(sinogram, layout)
    if (
        not strays > 0.1
        or scatter(sinogram, replace(layout, angles=layout.angles * other / claimed)) > strays / 4
    ):
        return None
    gap, span = seams[other].gap, np.rad2deg(np.ptp(layout.angles))
    return Turn(other, bool(abs(span - claimed) < 0.01) if gap is None else gap < 0.5)


def _seams(sinogram: Array) -> dict[int, Seam]:
    return {360: find_seam(sinogram, mirrored=False), 180: find_seam(sinogram, mirrored=True)}


def _turn(sinogram: Array, layout: Layout, seams: dict[int, Seam]) -> Turn | None:
    full, half = seams[360], seams[180]
    if half.gap is None and (full.gap is not None or (layout.is_fan and not full.is_open)):
        # A symmetric object repeats itself sooner, but does not show its mirror image half way there.
        gap, worst = (1.0, 0.03) if full.gap is None else (full.gap, 0.25)
        angles = 2 * np.pi * np.arange(len(sinogram)) / (len(sinogram) - 1 + gap)
        moving = (sinogram - sinogram.mean(axis=0)) / np.ptp(sinogram)
        for sign in (1, -1) if layout.is_fan else (1,):
            matched = centre_from_opposites(moving, replace(layout, angles=sign * angles))
            if matched and matched[1] < worst:
                return Turn(360, gap < 0.5)
    if half.gap is not None and full.is_open and not layout.is_fan:
        return Turn(180, half.gap < 0.5)
    return None


def _about_range(sinogram: Array, layout: Layout, step: float, field: str) -> list[str]:
    seams, span = _seams(sinogram), abs(float(layout.angles[-1] - layout.angles[0]))
    near = 1.5 * stride(len(sinogram))

    def expected_gap(degrees: int) -> float:
        return float((np.deg2rad(degrees) - span + np.pi) % (2 * np.pi) - np.pi) / step

    stated = f"the range of {field} is {np.rad2deg(span):.4g}° from the first view to the last"
    claimed = next((each for each in (360, 180) if abs(expected_gap(each)) <= near), None)
    shown = None if claimed and seams[claimed].gap is not None else _turn(sinogram, layout, seams)
    if claimed and not shown:
        shown = _turn_of_mass(sinogram, layout, claimed, seams)
    if shown and abs(expected_gap(shown.degrees)) > 3 * near:
        meeting = "repeat the first" if shown.degrees == 360 else "mirror the first"
        endpoint = ', "endpoint": true' if shown.endpoint else ""
        return [
            f"The scan seems to turn through {shown.degrees}°, since its last views {meeting}, but {stated}. "
            f'If so, set geometry.angles to {{"stop": {shown.degrees}{endpoint}, "unit": "deg"}}.'
        ]
    if claimed is None or (claimed == 180 and layout.is_fan):
        return []
    seam, expected = seams[claimed], expected_gap(claimed)
    if seam.is_open:
        meeting = "repeat" if claimed == 360 else "mirror"
        return [
            f"The scan does not seem to turn through {claimed}°, since its last views do not {meeting} the "
            f"first, but {stated}. Correct geometry.angles, unless the object changed during the scan."
        ]
    if seam.gap is None or abs(seam.gap - expected) < 0.6:
        return []
    seam = find_seam(sinogram, mirrored=claimed == 180, checked=True)
    if seam.gap is None or abs(seam.gap - expected) < max(0.6, 3 * seam.gap_error):
        return []
    if round(seam.gap) in (0, 1) and round(expected) in (0, 1):
        reaches = seam.gap < 0.5
        where = f"at {claimed}°" if reaches else f"one step short of {claimed}°"
        return [
            f"The last view seems to be {where} from the first, but its angle is "
            f"{np.rad2deg(span):.5g}° from it, which blurs the image. If so, give geometry.angles a range of "
            f'{claimed}° with "endpoint": {str(reaches).lower()}.'
        ]
    return []


def _jumps(sinogram: Array, angles: Array) -> Array:
    """Pairs of views that are neighbours by angle, yet far less alike than each is to several others."""
    order = np.argsort(angles, kind="stable")
    gaps, rays = np.diff(angles[order]), sinogram.shape[1]
    smooth = gaussian_filter1d(sinogram, max(1.0, rays / 40), axis=1)[:, :: max(1, rays // 64)]
    smooth -= smooth.mean(axis=1, keepdims=True)
    smooth -= smooth.mean(axis=0)
    sizes = np.sum(smooth**2, axis=1)
    apart = np.sum(np.diff(smooth[order], axis=0) ** 2, axis=1)
    is_suspect = (apart > 0.5 * sizes.mean()) & (gaps <= min(_WIDEST_STEP, 3 * np.median(gaps)))
    pairs = np.column_stack([order[:-1], order[1:]])[is_suspect][:_SUSPECTS]
    # A symmetric object has up to three other views that are the same as any one.
    fourth = np.array(
        [np.partition(sizes + sizes[view] - 2 * smooth @ smooth[view], 4)[4] for view in pairs.ravel()]
    )
    return np.asarray(pairs[apart[is_suspect][:_SUSPECTS] > 12 * fourth.reshape(-1, 2).max(axis=1)])

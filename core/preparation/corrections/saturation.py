"""Readings at the top of the detector's range: too much light, or the mark of a pixel that is not there."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import find_objects, label

from core.arrays import Array
from core.notices import Notice
from core.preparation.corrections import thresholds
from core.preparation.corrections.correction import Correction
from core.preparation.read.rays import StoredRow
from core.preparation.sample import Sample, Stage
from core.preparation.sinograms.statistics import noise_level

_BITS = (8, 10, 12, 14, 16, 20)


SATURATED = Notice.warning("saturated", None, "The detector clipped some rays, so attenuation is too low.")


class Saturation(Correction):
    stage = Stage.STORED

    def estimate(self, sample: Sample) -> list[Notice]:
        gap_value, notices = _examine(sample.stored, sample.plan.white_level) if sample.stored else (None, [])
        sample.amend(gap_value=gap_value)
        return notices


def _examine(rows: Sequence[StoredRow], white_level: float | None) -> tuple[float | None, list[Notice]]:
    """The value that marks gaps in these rows of counts, if one does, and a notice if they are saturated."""
    planes = [plane for row in rows for plane in (row.projections, row.flats) if plane is not None]
    top = max(float(np.max(plane, where=plane < 2**31 - 1, initial=0)) for plane in planes)
    is_full_scale = any(thresholds.FULL_SCALE * 2**bits - 1 <= top < 2**bits for bits in _BITS)
    if not top > 0 or not (_is_noisy(rows, top) if is_full_scale else _frames_differ(rows)):
        return None, []
    share, part = max(
        (_clipped([row.projections for row in rows], top), "views"),
        (_clipped([row.flats for row in rows if row.flats is not None], top), "flats"),
    )
    if share < thresholds.CLIPPED_RAYS:
        return top if is_full_scale else None, []
    if white_level and white_level >= thresholds.FULL_SCALE * top:  # a scanner that scales air to the top
        return None, []
    return None, [
        SATURATED.saying(
            f"The detector is saturated: {share:.0%} of the rays in the {part} are clipped at {top:g}. "
            "Thin parts of the object are lost and its values come out too low, which no correction can "
            "undo. Scan again with a shorter exposure or a weaker beam."
        )
    ]


def _clipped(planes: Sequence[Array], top: float) -> float:
    """The share of rays at `top`, other than in gaps. A whole row of them is a gap if others have none."""
    partial = [at_top for plane in planes if not (at_top := plane == top).all()]
    if not partial:
        return float(bool(planes))
    return float(np.mean([np.mean(at_top & ~_gaps(at_top)) for at_top in partial]))


def _gaps(at_top: Array) -> Array:
    """Narrow bands of columns that are always at the top, between columns that hardly ever are."""
    share = at_top.mean(axis=0)
    gaps = np.zeros(len(share), bool)
    for (band,) in find_objects(label(share == 1)[0]):
        beside = np.concatenate([share[max(band.start - 2, 0) : band.start], share[band.stop :][:2]])
        is_both_ends = share[0] == share[-1] == 1 and not 0 < band.start < band.stop < len(share)
        is_narrow = band.stop - band.start <= thresholds.WIDEST_GAP * len(share)
        gaps[band] = is_narrow and beside.max(initial=0) < 0.05
        gaps[band] &= not is_both_ends  # air, beside a round object
    return gaps


def _is_noisy(rows: Sequence[StoredRow], top: float) -> bool:
    """In a simulation without noise, air is at the largest value without being clipped."""
    for row in rows:
        lit = row.projections[:, (row.projections < top).all(axis=0)].astype(float)
        if not lit.size or noise_level(np.diff(lit.T, axis=1)) > 0.1 * np.sqrt(abs(np.median(lit))):
            return True
    return _frames_differ(rows)


def _frames_differ(rows: Sequence[StoredRow]) -> bool:
    frames = (each for row in rows for each in (row.flats, row.darks) if each is not None)
    return any(np.mean(each[0] != each[-1]) > 0.3 for each in frames)

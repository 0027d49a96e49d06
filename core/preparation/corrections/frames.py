"""Frames that do not show what they should: views with no beam or no object, and such flats and darks."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import find_objects, label, median_filter, uniform_filter1d

from core.arrays import Array
from core.notices import Notice
from core.preparation.corrections import thresholds
from core.preparation.corrections.correction import Correction
from core.preparation.read.rays import Readings, StoredRow, line_integrals
from core.preparation.sample import Sample, Stage

_LISTED = 12


FRAMES_DROPPED = Notice.info("frames_dropped", "preparation.drop_bad_frames", "Faulty frames were left out.")


class BadReferences(Correction):
    stage = Stage.STORED

    def estimate(self, sample: Sample) -> list[Notice]:
        if not (sample.preparation.drop_bad_frames and sample.stored):
            return []
        found = _bad_references(sample.stored)
        return [notice for role, causes in found.items() for notice in _drop(sample, role, causes)]


class BadViews(Correction):
    stage = Stage.READ

    def estimate(self, sample: Sample) -> list[Notice]:
        if not sample.preparation.drop_bad_frames:
            return []
        plan, rows = sample.plan, [row for row in sample.read.rows.values() if row.good.any()]
        found = _bad_views(rows, plan.layout.angles, sample.read.are_counts)
        return _drop(sample, "views", {cause: plan.views[views] for cause, views in found.items()})


def _drop(sample: Sample, role: str, causes: dict[str, Array]) -> list[Notice]:
    lost = sorted(frame for frames in causes.values() for frame in frames.tolist())
    sample.amend(**{f"lost_{role}": tuple(lost)})
    return [_dropped(role, cause, frames) for cause, frames in causes.items()]


def _bad_views(rows: Sequence[Readings], angles: Array, are_counts: bool) -> dict[str, Array]:
    """The views that are to be left out, by what is wrong with them.

    A turning object changes its shadow gradually, even if it leaves the detector. These faults are abrupt.
    """
    if len(angles) < thresholds.FEWEST_VIEWS:
        return {}
    order = np.argsort(angles % (2 * np.pi), kind="stable")
    sinograms = [line_integrals(row, are_counts)[order] for row in rows]
    level = np.mean([each.mean(axis=1) for each in sinograms], axis=0)
    contrast = np.mean([uniform_filter1d(each, 5, axis=1).std(axis=1) for each in sinograms], axis=0)
    usual = float(np.median(contrast))
    dark = np.zeros(len(angles), bool)
    if are_counts:
        light = np.mean([np.percentile(row.values, 90, axis=1) for row in rows], axis=0)[order]
        dark = light < thresholds.DARK_VIEW * np.median(light)
        level[dark] = np.median(level) + 1e3
    departure = level - median_filter(level, 2 * (len(level) // 20) + 5, mode="mirror")
    empty = ~dark & (contrast < thresholds.EMPTY_VIEW * usual) & (level < np.median(level))
    jumps = (np.abs(departure) > thresholds.BEAM_JUMP) & are_counts
    suspects = {
        "no beam": dark,
        "no object": empty,
        "a much weaker or stronger beam": ~dark & ~empty & jumps,
    }
    sound = ~np.any(list(suspects.values()), axis=0)
    changes = np.abs(np.diff(level))[sound[1:] & sound[:-1]]
    if len(changes) < len(angles) / 3:
        return {}
    least = max(thresholds.ABRUPT_CHANGE * float(np.percentile(changes, 90)), 0.1 * usual)
    found = {cause: _abrupt(each, sound, level, least) for cause, each in suspects.items()}
    return {cause: np.sort(order[each]) for cause, each in found.items() if each.any()}


def _abrupt(suspects: Array, sound: Array, level: Array, least: float) -> Array:
    """Those suspects that differ by `least` from the nearest sound view on either side."""
    found, others = np.zeros_like(suspects), np.flatnonzero(sound)
    for (run,) in find_objects(label(suspects)[0]):
        place = int(np.searchsorted(others, run.start))
        beside = level[others[max(place - 1, 0) : place + 1]]
        found[run] = np.abs(level[run, None] - beside).min(axis=1) > least
    return found


def _bad_references(rows: Sequence[StoredRow]) -> dict[str, dict[str, Array]]:
    """For the flats and the darks, the frames that are to be left out, by what is wrong with them."""
    flats, darks = (
        None if frames[0] is None else _side_by_side(frames)
        for frames in ([row.flats for row in rows], [row.darks for row in rows])
    )
    found: dict[str, dict[str, Array]] = {"flats": {}, "darks": {}}
    floor: Array | float = 0.0
    if darks is not None:
        levels = darks.mean(axis=1)
        beam = float(np.percentile(_side_by_side([row.projections for row in rows])[::8], 90)) - levels.min()
        is_lit = (levels - levels.min() > thresholds.LIT_DARK * beam) & (beam > 0)
        found["darks"]["the beam on"] = np.flatnonzero(is_lit)
        floor = darks[~is_lit].mean(axis=0)
    if flats is not None and len(flats) > 1:
        light = uniform_filter1d(median_filter(flats - floor, (1, 3)), 9, axis=1)
        levels = light.mean(axis=1)
        is_dark = (levels < thresholds.DARK_FLAT * levels.max()) & (levels.max() > 0)
        found["flats"]["no beam"] = np.flatnonzero(is_dark)
        brightest = light[levels.argmax()]
        if (lit := brightest > max(0.3 * np.median(brightest), 0)).any():
            low, high = np.percentile(light[:, lit] / brightest[lit], (5, 95), axis=1)
            noise = np.median(np.abs(np.diff((flats - floor)[:, lit] / brightest[lit])), axis=1)
            is_shaded = ~is_dark & (low < (thresholds.SHADED_FLAT - 2 * np.nan_to_num(noise)) * high)
            found["flats"]["something in the beam"] = np.flatnonzero(is_shaded)
    return {role: {why: each for why, each in causes.items() if len(each)} for role, causes in found.items()}


def _side_by_side(planes: Sequence[Array | None]) -> Array:
    """The rows' columns as one line for each frame, with 0 for readings that are none."""
    joined = np.hstack([plane for plane in planes if plane is not None]).astype(float)
    return np.where(np.abs(joined) < 2**31 - 1, joined, 0)


def _dropped(role: str, cause: str, frames: Array) -> Notice:
    numbers = ", ".join(map(str, frames[:_LISTED].tolist())) + (
        " and others" if len(frames) > _LISTED else ""
    )
    return FRAMES_DROPPED.saying(
        f"{len(frames)} of the {role} had {cause} and {'was' if len(frames) == 1 else 'were'} left out: "
        f"{numbers}, counted from 0. To keep them, set preparation.drop_bad_frames to false."
    )

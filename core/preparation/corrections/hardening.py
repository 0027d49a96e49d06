"""Beam hardening: a tube's softer photons are absorbed first, so long paths read too low and objects cup.

The correction is p + c p². Reconstruction is linear, so the image of that is the image of p plus c times
the image of p², and c can be fitted to make one material even (Kachelrieß et al., Medical Physics 33, 2006).
"""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import binary_erosion, gaussian_filter, morphological_gradient

from core.arrays import Array
from core.methods.fbp import filtered_back_projection
from core.notices import Notice
from core.preparation.chain import Estimates, Row
from core.preparation.corrections import thresholds
from core.preparation.corrections.correction import Correction
from core.preparation.corrections.truncation import widen
from core.preparation.options import MAX_HARDENING
from core.preparation.read.samples import fullest_row, sampled_rows
from core.preparation.sample import Sample, Stage
from core.preparation.sinograms.statistics import peak
from core.projection import Scan
from core.projection.coverage import arc

_SIDE = 160  # of the images
_MOST_VIEWS = 360
_BANDS = (0.25, 0.15, 0.1, 0.06)  # how far the main material may be from its level, as the fit improves


HARDENING_UNKNOWN = Notice.warning(
    "hardening_unknown",
    "preparation.beam_hardening",
    "The strength of beam hardening could not be found, so none was removed. Finding it takes half "
    "a turn, the whole width of the object, and a thick part of one material. "
    "Give preparation.beam_hardening as a number.",
)


class BeamHardening(Correction):
    stage = Stage.CALIBRATED

    def estimate(self, sample: Sample) -> list[Notice]:
        if sample.preparation.beam_hardening != "auto":
            return []
        scan = _fullest_upright_row(sample)
        strength = None if widen(scan, peak(scan.sinogram))[1].past_detector else _find_strength(scan)
        sample.decide(beam_hardening=strength or 0.0)
        return [HARDENING_UNKNOWN] if strength is None else []

    def apply(self, row: Row, estimates: Estimates) -> Row:
        """Noise below air stays as it is."""
        if isinstance(strength := estimates.preparation.beam_hardening, str) or not strength:
            return row
        return replace(row, sinogram=row.sinogram + strength * np.maximum(row.sinogram, 0) ** 2)


def _fullest_upright_row(sample: Sample) -> Scan:
    """In a cone that is the row level with the source, unless another shows much more of the object."""
    plan, axis = sample.plan, sample.plan.axis(sample.centre, sample.tilt)
    row = sample.read.middle if plan.layout.cone and sample.survey else sample.read.fullest
    indices = np.union1d(row, sampled_rows(plan)[0])
    upright = sample.chain.plain.upright_rows(sample.detector, axis, plan.lines[indices])
    scans = {index: each.scan for index, each in zip(indices.tolist(), upright, strict=True)}
    return scans[fullest_row({index: scan.sinogram for index, scan in scans.items()}, row)]


def _find_strength(scan: Scan) -> float | None:
    """0 if this slice shows no cupping, and None if it cannot tell."""
    top = float(scan.sinogram.max())
    if not top > 0 or scan.layout.views < 12 or arc(scan.layout.angles, np.pi)[1] < 0.95 * np.pi:
        return None
    plain, squared = _images(scan, top)
    strength, cupping = 0.0, 0.0
    for band in _BANDS:
        inside = _main_material(plain + strength * squared, band)
        if inside.sum() < thresholds.LEAST_MATERIAL * inside.size:
            return None
        first, second = (_smooth_within(image, inside) for image in (plain, squared))
        if np.std(second / first) < 0.02 * np.mean(second / first):  # all paths through it are alike
            return None
        # The evenest mixture of the two is the one that comes nearest to a constant.
        shares = np.linalg.lstsq(np.column_stack([first, second]), np.ones_like(first))[0]
        strength = float(np.clip(shares[1] / shares[0], 0, 20)) if shares[0] > 0 else 0.0
        even = first + strength * second
        before, after = first.std() / first.mean(), even.std() / even.mean()
        is_evener = after < thresholds.EVENER_MATERIAL * before
        cupping = math.sqrt(12 * max(before**2 - after**2, 0)) if is_evener else 0.0
    return float(f"{min(strength / top, MAX_HARDENING):.3g}") if cupping > thresholds.SLIGHT_CUPPING else 0.0


def _images(scan: Scan, top: float) -> Array:
    """Small images of all that the scan sees, from p / top and from its square."""
    layout = scan.layout
    views = np.argsort(layout.angles)[:: -(-layout.views // _MOST_VIEWS)]
    sides = layout.centre + 0.5, layout.rays - 0.5 - layout.centre
    radius = max(sides) if arc(layout.angles, 2 * np.pi)[1] == 2 * np.pi else min(sides)
    radius = min(radius, 0.7 * (layout.source_origin or np.inf) / layout.pitch)
    side = min(_SIDE, max(round(2 * radius), 1))
    pixel = 2 * max(radius, 1) / side
    small = replace(layout.with_views(views), shape=(side, side), pixel_size=pixel * layout.pitch, slices=2)
    values = scan.sinogram[views] / top
    both = gaussian_filter(np.stack([values, np.maximum(values, 0) ** 2]), (0, 0, pixel / 2), mode="nearest")
    images = filtered_back_projection(both.astype(np.float32), small, "shepp-logan").astype(float)
    in_view = np.hypot(*(np.indices((side, side)) - (side - 1) / 2)) < side / 2 - 1
    return np.asarray(gaussian_filter(images, (0, 0.8, 0.8)) * in_view)


def _main_material(image: Array, band: float) -> Array:
    """The pixels near the level that holds most of the mass, away from their edges."""
    values = image[image > 0.1 * np.percentile(image, 99)]
    if not len(values) or not values.min() > 0:
        return np.zeros(image.shape, bool)
    masses, edges = np.histogram(np.log(values), 100, weights=values)
    level = math.exp(edges[gaussian_filter(masses, band / 2 / (edges[1] - edges[0])).argmax()])
    spread = 1.5 * np.median(morphological_gradient(image, 3)[np.abs(image / level - 1) < 0.3])
    inside = np.abs(image - level) < band * level + np.nan_to_num(spread)
    return np.asarray(binary_erosion(inside, iterations=2))


def _smooth_within(image: Array, inside: Array) -> Array:
    """The values inside, without the noise and the streaks that would outweigh cupping."""
    width = len(image) / 40
    total, weight = (gaussian_filter(each, width)[inside] for each in (image * inside, inside.astype(float)))
    return np.asarray(total / weight)

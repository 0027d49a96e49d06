"""How far past the image an object reaches, from coarse fits of its views.

A part that leaves the detector's view, such as a rib or a holder, casts no shadow that tells how far out it
is. But it crosses the detector in other views, and only a grid that holds it can explain those.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

from core.arrays import Array
from core.compute import dot
from core.preparation.corrections import thresholds
from core.projection import Layout, Projector, Scan

_RAYS, _VIEWS = 48, 48
_ITERATIONS = 30
# The widest margin that is tried, as a share of the image's side.
_WIDEST = 0.3
# Coarse pixels misfit any object by about this share of its views.
_COARSENESS = 0.02


def fitted_margin(scan: Scan, least: int, most: int) -> int:
    """Find the margin, from `least` to `most` pixels, that holds every part which one slice's views show."""
    layout = scan.layout
    if (widest := min(math.ceil(_WIDEST * max(layout.shape)), most)) <= least:
        return least
    binning, views = -(-layout.rays // _RAYS), slice(None, None, -(-layout.views // _VIEWS))
    rays = layout.rays // binning
    data = scan.sinogram[views, : rays * binning].reshape(-1, rays, binning).mean(axis=2)
    data /= float(np.abs(data).max()) or 1.0
    coarse = replace(
        layout.with_views(views),
        rays=rays,
        spacing=layout.spacing * binning,
        centre=(layout.centre + 0.5) / binning - 0.5,
    )

    def fit(margin: int) -> tuple[Array, float]:
        sides = np.add(layout.shape, 2 * margin) * layout.pixel_size
        pixel = sides.max() / math.ceil(min(sides.max() / coarse.pitch, 3 * _RAYS))
        rows, columns = np.ceil(sides / pixel - 1e-6).astype(int).tolist()
        return _fitted(replace(coarse, shape=(rows, columns), pixel_size=pixel).in_units_of(pixel), data)

    (_, narrow_misfit), (image, misfit) = fit(least), fit(widest)
    if misfit + _COARSENESS**2 * dot(data, data) >= thresholds.WIDER_GRID_MISFIT * narrow_misfit:
        return least
    smooth = gaussian_filter(image, 1, mode="constant")  # fitted noise lies in lone pixels
    solid = np.nonzero(smooth > thresholds.SOLID_PART * np.quantile(smooth, 0.99))
    size = (max(layout.shape) + 2 * widest) / max(image.shape)
    reaches = (
        (np.abs(places - (count - 1) / 2).max(initial=0) + 1) * size - side / 2
        for places, count, side in zip(solid, image.shape, layout.shape, strict=True)
    )
    return min(max(math.ceil(max(reaches)), least), widest)


def _fitted(layout: Layout, data: Array) -> tuple[Array, float]:
    """About the best image x ≥ 0, by accelerated gradient steps, and its ‖Ax − b‖²."""
    projector = Projector(layout)
    step = 1 / max(float(projector.back(projector.chords[0]).max()), 1e-6)
    image = ahead = np.zeros(layout.shape, np.float32)
    for count in range(_ITERATIONS):
        new = np.maximum(ahead + step * projector.back(data - projector.forward(ahead)), 0)
        image, ahead = new, new + count / (count + 3) * (new - image)
    residual = projector.forward(image) - data
    return image, dot(residual, residual)

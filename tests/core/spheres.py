"""Spheres, whose line integrals in any beam are known exactly. Nothing here uses the product's projectors."""

import numpy as np

# x, y, z and radius as shares of the object's size, and the attenuation that each adds.
SPHERES = (
    (0, 0, 0, 0.8, 1.0),
    (0.3, 0.2, 0.35, 0.16, 1.0),
    (-0.35, 0.1, -0.3, 0.2, -0.7),
    (0.05, -0.45, 0.05, 0.12, 1.5),
    (-0.1, 0.3, -0.02, 0.08, -1.0),
)


def scaled(size, spheres=SPHERES):
    return [(x * size, y * size, z * size, radius * size, value) for x, y, z, radius, value in spheres]


def line_integrals(spheres, layout, tilt=0.0):
    """(row, view, ray), each pixel the mean of four rays. The detector is turned by `tilt` degrees."""
    cone, angle = layout.cone, np.deg2rad(tilt)
    centre_row, height = (cone.centre_row, cone.spacing) if cone else ((layout.rows - 1) / 2, layout.spacing)
    cos, sin = np.cos(layout.angles)[:, None], np.sin(layout.angles)[:, None]
    total = np.zeros(layout.data_shape)
    for across, up in ((-0.25, -0.25), (-0.25, 0.25), (0.25, -0.25), (0.25, 0.25)):
        column = (np.arange(layout.rays) + across - layout.centre) * layout.spacing
        row = (np.arange(layout.rows)[:, None, None] + up - centre_row) * height
        u, v = column * np.cos(angle) - row * np.sin(angle), column * np.sin(angle) + row * np.cos(angle)
        for x, y, z, radius, value in spheres:
            aside = x * cos + y * sin
            if cone:
                depth, far = layout.source_origin - x * sin + y * cos, layout.source_detector
                along = (aside * u + depth * far + z * v) ** 2 / (u**2 + far**2 + v**2)
                missed = aside**2 + depth**2 + z**2 - along
            else:
                missed = (aside - u) ** 2 + (z - v) ** 2
            total += value * np.sqrt(np.maximum(radius**2 - missed, 0)) / 2
    return total.astype(np.float32)


def voxels(spheres, layout):
    """(slice, y, x), with edges that are one voxel wide."""
    level = layout.cone.centre_slice if layout.cone else (layout.slices - 1) / 2
    rows, columns = layout.shape
    k, i, j = np.ogrid[: layout.slices, :rows, :columns]
    at = [layout.pixel_size * part for part in (j - (columns - 1) / 2, (rows - 1) / 2 - i, k - level)]
    volume = np.zeros(layout.volume_shape, np.float32)
    for *middle, radius, value in spheres:
        distance = np.sqrt(sum((place - own) ** 2 for place, own in zip(at, middle, strict=True)))
        volume += value * np.clip((radius - distance) / layout.pixel_size + 0.5, 0, 1)
    return volume

"""A small cone-beam scan for a first try: a rock core with pores and grains, as NXtomo."""

import io
from functools import cache

import h5py
import numpy as np

from core.arrays import Array

_VIEWS, _ROWS, _COLUMNS = 48, 40, 128
_PITCH, _SOURCE_AXIS, _SOURCE_DETECTOR = 0.4, 100.0, 400.0  # mm
_CENTRE = 65.8  # off the middle, as on a real scanner
_RADIUS, _ROCK = 5.2, 0.16  # mm, and attenuation per mm
_BEAM, _DARK = 12_000, 200


@cache
def sample_scan() -> bytes:
    rng, degrees = np.random.default_rng(0), np.arange(_VIEWS) * 360 / _VIEWS
    shares = np.exp(-_line_integrals(np.deg2rad(degrees), _spheres(rng)))
    blank = np.zeros((8, _ROWS, _COLUMNS))
    light = _BEAM * rng.normal(1, 0.02, (_ROWS, _COLUMNS))
    frames = rng.poisson(light * np.concatenate([blank, blank + 1, shares]) + _DARK)
    entries = {
        "definition": ("NXtomo", None),
        "instrument/detector/data": (frames.astype(np.uint16), None),
        "instrument/detector/image_key": (np.repeat([2, 1, 0], [len(blank), len(blank), _VIEWS]), None),
        "instrument/detector/x_pixel_size": (_PITCH, "mm"),
        "instrument/detector/y_pixel_size": (_PITCH, "mm"),
        "instrument/detector/distance": (_SOURCE_DETECTOR - _SOURCE_AXIS, "mm"),
        "instrument/source/distance": (-_SOURCE_AXIS, "mm"),
        "sample/rotation_angle": (np.concatenate([np.zeros(2 * len(blank)), degrees]), "degree"),
    }
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        (entry := file.create_group("entry")).attrs["NX_class"] = "NXentry"
        for name, (values, unit) in entries.items():
            entry[name] = values
            if unit:
                entry[name].attrs["units"] = unit
    return buffer.getvalue()


def _spheres(rng: np.random.Generator) -> list[tuple[Array, float, float]]:
    """Each one's place, radius and added attenuation. None touches another."""
    spheres: list[tuple[Array, float, float]] = []
    for radius in np.geomspace(1.1, 0.2, 260):
        place = rng.uniform(-1, 1, 3) * (_RADIUS, _RADIUS, 2.4)
        is_free = all(np.linalg.norm(place - other) > radius + size + 0.1 for other, size, _ in spheres)
        if is_free and np.hypot(*place[:2]) + radius < _RADIUS - 0.2:
            spheres.append((place, float(radius), _ROCK * (-1 if rng.random() < 0.65 else 1.2)))
    return spheres


def _line_integrals(angles: Array, spheres: list[tuple[Array, float, float]]) -> Array:
    """Exact, as (view, row, column)."""
    across = (np.arange(_COLUMNS) - _CENTRE) * _PITCH
    up = ((_ROWS - 1) / 2 - np.arange(_ROWS))[:, None] * _PITCH
    level = np.hypot(across, _SOURCE_DETECTOR)
    length = np.hypot(level, up)
    core = np.sqrt(np.maximum(_RADIUS**2 - (_SOURCE_AXIS * across / level) ** 2, 0)) * length / level
    total = np.tile(2 * _ROCK * core, (len(angles), 1, 1))
    cos, sin = np.cos(angles)[:, None, None], np.sin(angles)[:, None, None]
    for (x, y, z), radius, value in spheres:
        aside, depth = x * cos + y * sin, _SOURCE_AXIS - x * sin + y * cos
        along = (aside * across + depth * _SOURCE_DETECTOR + z * up) / length
        total += 2 * value * np.sqrt(np.maximum(radius**2 - aside**2 - depth**2 - z**2 + along**2, 0))
    return total

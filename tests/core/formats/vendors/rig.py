"""A cone-beam scanner in vectors, and a lopsided object. Nothing here uses the product's geometry."""

import io
import zipfile
from dataclasses import dataclass
from functools import cache

import numpy as np
import tifffile

# x, y, z and radius in mm, and the attenuation per mm that each adds. z runs with the detector's rows.
SPHERES = (
    (0.2, -0.1, 0, 3.3, 0.1),
    (1.4, 0.9, 1.2, 0.9, 0.2),
    (-1.5, 0.5, -1.1, 1.0, -0.08),
    (0.3, -1.9, 0.2, 0.7, 0.3),
)
WHITE = 50_000


@dataclass(frozen=True)
class Rig:
    """`sense` is 1 if the source circles anticlockwise in a slice. Offsets are pixels from the middle."""

    sense: int = 1
    start: float = 0.0
    views: int = 60
    rows: int = 40
    columns: int = 48
    pitch: float = 0.6
    origin: float = 20.0
    detector: float = 60.0
    centre: float = 0.0
    level: float = 0.0
    tilt: float = 0.0

    @property
    def step(self):
        return 360 / self.views

    @property
    def voxel(self):
        return self.pitch * self.origin / self.detector

    def angles(self, count=None):
        return self.sense * (self.start + self.step * np.arange(count or self.views))

    def poses(self, count=None):
        """The source, the detector's middle, and a step along its row and its column; each (view, xyz)."""
        turn, tilt = np.deg2rad(self.angles(count)), np.deg2rad(self.tilt)
        outwards = np.stack([np.sin(turn), -np.cos(turn), 0 * turn], 1)
        sideways, axis = np.stack([np.cos(turn), np.sin(turn), 0 * turn], 1), np.array([0, 0, 1])
        across = self.pitch * (sideways * np.cos(tilt) + axis * np.sin(tilt))
        down = self.pitch * (axis * np.cos(tilt) - sideways * np.sin(tilt))
        middle = outwards * (self.origin - self.detector) - self.centre * across - self.level * down
        return outwards * self.origin, middle, across, down

    @cache  # noqa: B019
    def integrals(self, count=None, jitter=None):
        """(view, row, column). `jitter` moves each picture by (columns, rows) towards the last ones."""
        source, middle, across, down = (each[:, None, None] for each in self.poses(count))
        moved = np.array(jitter or [(0, 0)])[:, None, None]
        column = np.arange(self.columns)[:, None] - (self.columns - 1) / 2 - moved[..., :1]
        row = np.arange(self.rows)[:, None, None] - (self.rows - 1) / 2 - moved[..., 1:]
        ray = middle + column * across + row * down - source
        ray /= np.linalg.norm(ray, axis=3, keepdims=True)
        total = 0
        for *place, radius, value in SPHERES:
            to_it = np.array(place) - source
            missed = (to_it**2).sum(3) - (to_it * ray).sum(3) ** 2
            total = total + 2 * value * np.sqrt(np.maximum(radius**2 - missed, 0))
        return total

    def counts(self, count=None, white=WHITE, jitter=None):
        return (white * np.exp(-self.integrals(count, jitter))).round().astype(np.uint16)

    def gain(self):
        """A detector's fixed pattern."""
        return np.random.default_rng(1).uniform(0.8, 1.2, (self.rows, self.columns))


def truth(shape, voxel):
    k, i, j = (
        index - (side - 1) / 2 for index, side in zip(np.ogrid[tuple(map(slice, shape))], shape, strict=True)
    )
    volume = np.zeros(shape)
    for x, y, z, radius, value in SPHERES:
        distance = np.sqrt((j * voxel - x) ** 2 + (-i * voxel - y) ** 2 + (k * voxel - z) ** 2)
        volume += value * np.clip((radius - distance) / voxel + 0.5, 0, 1)
    return volume


def error(volume, voxel):
    """Relative to the object in attenuation per mm, over the cylinder that every view sees."""
    true = truth(volume.shape, voxel)
    i, j = np.indices(volume.shape[1:]) - (volume.shape[1] - 1) / 2
    seen = np.hypot(i, j) * voxel < 4
    return np.linalg.norm((volume - true)[:, seen]) / np.linalg.norm(true)


def tiff(image):
    tifffile.imwrite(stream := io.BytesIO(), image, photometric="minisblack")
    return stream.getvalue()


def tiffs(pattern, images, first=0):
    return {pattern.format(number): tiff(image) for number, image in enumerate(images, first)}


def zipped(files, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", compression) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def written(files, folder):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder

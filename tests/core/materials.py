"""Generated materials and scans of them, small enough to reconstruct in a fraction of a second."""

from functools import cache

import numpy as np
from scipy.ndimage import gaussian_filter

from core.learning import learn
from core.learning.mixture import MixtureModel
from core.methods import reconstruct
from core.methods.dictionary import DictionaryMethod
from core.projection import Angles, Geometry, Simulation, simulate

SMALL = MixtureModel(components=40, patches=12_000, iterations=4)


def material(kind, seed, shape=(64, 64), scale=1):
    """Grains: two phases with round borders. Layers: thin, nearly level bands. Fibres: upright ones."""
    width = {"grains": (3, 3), "layers": (1, 14), "fibres": (14, 1)}[kind]
    noise = np.random.default_rng(seed).standard_normal(shape)
    field = gaussian_filter(noise, np.multiply(width, scale), mode="wrap")
    return 0.55 + 0.25 * np.tanh(3 * field / field.std())


@cache
def dictionary(kind):
    return learn([material(kind, 100, (160, 160))], SMALL).dictionary


def scan(image, views=16, arc=180, noise=0.01, rays=None, **geometry):
    angles = Angles(stop=arc, count=views, unit="deg")
    return simulate(image, Geometry(angles=angles, **geometry), Simulation(noise=noise, rays=rays))


def with_dictionary(measured, learned, **options):
    return reconstruct(measured, DictionaryMethod(dictionary="d", **options), {"d": learned})


def system_matrix(layout):
    """From the definition: each line clipped against each pixel's square."""
    angle, offset = (part.ravel()[:, None] for part in layout.lines())
    rows, columns = layout.shape
    y, x = np.mgrid[:rows, :columns].reshape(2, -1)
    x, y = (x - (columns - 1) / 2) * layout.pixel_size, ((rows - 1) / 2 - y) * layout.pixel_size
    half = layout.pixel_size / 2 * np.array([-1, 1])[:, None, None]
    with np.errstate(divide="ignore"):
        across = np.sort((x + half - offset * np.cos(angle)) / -np.sin(angle), axis=0)
        up = np.sort((y + half - offset * np.sin(angle)) / np.cos(angle), axis=0)
    return np.maximum(np.minimum(across[1], up[1]) - np.maximum(across[0], up[0]), 0)

"""Generated volumes and scans of them, small enough to reconstruct in about a second."""

from functools import cache

import numpy as np
from scipy.ndimage import gaussian_filter

from core.projection import Geometry, Simulation, simulate

CONE = {"beam": "cone", "source_origin": 100, "source_detector": 200, "detector_spacing": 2}


@cache
def foam(seed=1, shape=(24, 40, 40)):
    field = gaussian_filter(np.random.default_rng(seed).standard_normal(shape), 2, mode="wrap")
    return 0.5 + 0.4 * np.tanh(3 * field / field.std())


def geometry(views, beam=None):
    return {"angles": {"stop": 360 if beam else 180, "count": views, "unit": "deg"}, **(beam or {})}


def scan(volume, views=9, beam=None, noise=0.01, **detector):
    return simulate(volume, Geometry(**geometry(views, beam)), Simulation(noise=noise, **detector))


def request(volume, views=9, beam=None, **options):
    """The projections as a scanner writes them, and the options that give `volume`'s grid."""
    image = {"shape": volume.shape[1:]} | ({"slices": len(volume)} if beam else {})
    projections = scan(volume, views, beam, **options).sinogram.swapaxes(0, 1)
    return projections, {"geometry": geometry(views, beam), "image": image}


def decibels(worse, better):
    return 20 * np.log10(worse / better)

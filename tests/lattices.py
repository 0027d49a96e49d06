"""A fine lattice in a plain body, and a TV weight so large that it erases the lattice."""

import numpy as np

from tests.core import volumes

SIDE = 48
LATTICE = np.s_[..., 10:26, 20:36]
PLAIN = np.s_[..., 32:42, 12:30]
ERASING = {"type": "tv", "weight": 30, "iterations": 100}
GENTLE = ERASING | {"weight": 0.01}


def body(slices=1, with_lattice=(0,)):
    """A cylinder as (slice, y, x), which has the lattice in some slices."""
    y, x = np.mgrid[:SIDE, :SIDE]
    volume = np.tile(1.0 * (np.hypot(y - 23.5, x - 23.5) < 21), (slices, 1, 1))
    for z in with_lattice:
        volume[z][LATTICE] = 2 * ((y // 2 + x // 2) % 2)[LATTICE]
    return volume


def request(slices=1, with_lattice=(0,), beam=None):
    """The projections, and all options but the method."""
    views, options = volumes.request(body(slices, with_lattice), 120 if beam else 60, beam, noise=0.002)
    return views.astype(np.float32), options | {"preparation": {"stripes": False, "zingers": False}}


def marks_the_lattice(missed):
    return missed[LATTICE].mean() > 5 * missed[PLAIN].mean()

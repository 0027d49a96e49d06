"""A small scan whose values are those of a turning object, for readers that look at them."""

import numpy as np

from tests.scans import phantoms

DISCS = ((1, 0, 9, 0.06), (4, 3, 3, 0.15), (-4, -3, 2.5, -0.05))
DEGREES = phantoms.degrees(24)


def integrals(degrees=DEGREES, rows=3, discs=DISCS):
    return phantoms.sinogram(degrees, discs, rays=28)[:, None] * np.linspace(1, 0.7, rows)[:, None]


def counts(*arguments, **options):
    """With an even beam and no dark level."""
    return (50_000 * np.exp(-integrals(*arguments, **options))).round().astype(np.uint16)


VIEWS, FLATS, DARKS = phantoms.counted(integrals())
OTHER = phantoms.counted(integrals(discs=((0, 2, 8, 0.04), (-3, 3, 3, 0.2))), photons=30_000)

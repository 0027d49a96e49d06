"""Objects made of discs, whose line integrals have a closed form and so owe nothing to the projector."""

import numpy as np

# Each disc is (x, y, radius, attenuation), in detector pixels at the axis. Where discs overlap, they add.
ROCK = ((2, -1, 30, 0.02), (12, 8, 8, 0.02), (-12, -10, 6, -0.02), (-6, 16, 4, 0.03))
RAYS = 96


def degrees(views, arc=180):
    return np.arange(views) * arc / views


def sinogram(angles, discs=ROCK, rays=RAYS, centre=None, source=None):
    """Line integrals, each the mean over its pixel. A fan's `source` is that many pixels from the axis."""
    centre = (rays - 1) / 2 if centre is None else centre
    position = np.arange(rays)[:, None] - centre + np.linspace(-0.4, 0.4, 5)
    tilt = np.arctan2(position, source) if source else 0
    offset = source * np.sin(tilt) if source else position
    angle = np.deg2rad(angles)[:, None, None] - tilt
    total = 0
    for x, y, radius, value in discs:
        distance = offset - x * np.cos(angle) - y * np.sin(angle)
        total = total + 2 * value * np.sqrt(np.maximum(radius**2 - distance**2, 0))
    return total.mean(axis=2)


def grid(side=RAYS):
    """Each pixel's x and y."""
    axis = np.arange(side) - (side - 1) / 2
    return np.meshgrid(axis, -axis)


def image(discs=ROCK, side=RAYS):
    x, y = grid(side)
    return sum(value * np.clip(radius + 0.5 - np.hypot(x - a, y - b), 0, 1) for a, b, radius, value in discs)


def error(result, truth):
    return np.linalg.norm(result - truth) / np.linalg.norm(truth)


def noisy(values, share, seed=0):
    noise = np.random.default_rng(seed).standard_normal(values.shape)
    return values + noise * share * np.linalg.norm(values) / np.linalg.norm(noise)


def counted(integrals, photons=40_000, dark=500):
    """(view, row, column) line integrals as an uneven detector counts them: projections, flats, darks."""
    rng = np.random.default_rng(0)
    beam = photons * rng.uniform(0.8, 1.2, integrals.shape[1:])
    offset = dark * rng.uniform(0.8, 1.2, integrals.shape[1:])
    frames = (beam * np.exp(-integrals), np.stack([beam] * 3), np.zeros((2, *beam.shape)))
    return [(each + offset).round().astype(np.uint16) for each in frames]


def photons(integrals, beam=20_000, dark=300, uneven=0.05, seed=0):
    """As `counted`, with photon noise, and clipped as a 16-bit detector clips."""
    rng, blank = np.random.default_rng(seed), np.zeros((6, *integrals.shape[1:]))
    light = beam * rng.uniform(1 - uneven, 1 + uneven, blank.shape[1:])
    shares = (np.exp(-integrals), blank + 1, blank)
    return [rng.poisson(light * each + dark).clip(0, 65535).astype(np.uint16) for each in shares]


def geometry(angles, source=None, **rest):
    """The request's geometry for `sinogram`, with a fan's detector twice as far as the axis."""
    fan = {
        "beam": "fan",
        "source_origin": source,
        "source_detector": 2 * (source or 0),
        "detector_spacing": 2,
    }
    return {"angles": {"values": list(angles), "unit": "deg"}, **(fan if source else {}), **rest}

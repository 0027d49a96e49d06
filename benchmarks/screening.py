"""How often preparation notices a fault, and how often it raises a false alarm.

    python -m benchmarks.screening [--scans 200] [--seed 0]

Each random scan is prepared once as it is and once with each fault. Nothing is reconstructed.
"""

import argparse
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import shift

from benchmarks.output import print_table
from core.preparation import scan_from_arrays
from core.projection import Geometry
from tests.scans import phantoms

DENSE = 60  # views. With fewer, neighbouring views need not look alike, and most checks keep silent


@dataclass(frozen=True)
class Scan:
    integrals: np.ndarray
    degrees: np.ndarray  # as the request gives them
    arc: int
    endpoint: bool
    source: float | None
    centre: float
    photons: float
    damage: tuple = ()  # (place, counts as a share of the open beam's)


def random_scan(rng):
    rays, views = rng.choice([64, 96, 160, 256]), rng.choice([20, 36, 60, 90, 120, 180, 360, 720])
    source = rng.choice([None, None, rays * rng.uniform(1.5, 5)])
    arc, endpoint = 360 if source else rng.choice([180, 360]), rng.random() < 0.5
    body = rays * rng.uniform(0.2, 0.38)
    discs = [(*rng.uniform(-0.06, 0.06, 2) * rays, body, 1)]
    for _ in range(rng.choice([2, 6, 25])):
        place = body * 0.75 * np.sqrt(rng.random()) * np.exp(2j * np.pi * rng.random())
        x, y = discs[0][0] + place.real, discs[0][1] + place.imag
        discs.append((x, y, body * rng.uniform(0.04, 0.22), rng.choice([-0.4, 0.5, 2])))
    degrees, centre = np.linspace(0, arc, views, endpoint=endpoint), (rays - 1) / 2 + rng.uniform(-2, 2)
    integrals = phantoms.sinogram(degrees, discs, rays, centre, source)
    integrals *= rng.uniform(0.5, 3) / integrals.max()
    return Scan(integrals, degrees, arc, endpoint, source, centre, 10 ** rng.uniform(3.3, 5))


def wrong_range(scan, rng):
    return replace(scan, degrees=scan.degrees * (540 - scan.arc) / scan.arc)


def wrong_endpoint(scan, rng):
    return replace(scan, degrees=np.linspace(0, scan.arc, len(scan.degrees), endpoint=not scan.endpoint))


def wrong_order(scan, rng):
    """As if the files 0, 1, 10, 100, ... had been sorted as text."""
    return replace(scan, integrals=scan.integrals[sorted(range(len(scan.degrees)), key=str)])


def _shifted(scan, shifts):
    views = [shift(view, by, mode="nearest") for view, by in zip(scan.integrals, shifts, strict=True)]
    return replace(scan, integrals=np.array(views))


def jitter(scan, rng):
    return _shifted(scan, rng.normal(0, 1.5, len(scan.degrees)))


def slow_drift(scan, rng):
    return _shifted(scan, np.linspace(-2.5, 2.5, len(scan.degrees)))


def zingers(scan, rng):
    return replace(scan, damage=(tuple(rng.integers(length, size=10) for length in scan.integrals.shape), 3))


def no_beam(scan, rng):
    return replace(scan, damage=(rng.choice(len(scan.degrees), 2, replace=False), 1e-4))


def no_object(scan, rng):
    return replace(scan, damage=(rng.choice(len(scan.degrees), 2, replace=False), 1))


# Each fault, and the words that show that it was noticed.
FAULTS = {
    wrong_range: "seem to turn through|seems to turn through",
    wrong_endpoint: "The last view seems",
    wrong_order: "seem to be in another order",
    jitter: "drift",
    slow_drift: "drift",
    zingers: "zingers",
    no_beam: "no beam",
    no_object: "no object",
}


def notices_of(scan, rng):
    """The warnings, and "zingers" if any were removed."""
    expected = np.exp(-scan.integrals)
    if scan.damage:
        expected[scan.damage[0]] = scan.damage[1]
    geometry = Geometry(**phantoms.geometry(scan.degrees, scan.source, centre=scan.centre))
    flats = rng.poisson(scan.photons, (20, expected.shape[1]))
    reader = scan_from_arrays(rng.poisson(scan.photons * expected), geometry, flats=flats)
    choices = reader.choose()
    return [*choices.warnings, *(["zingers"] if next(reader.slices(choices)).zingers else [])]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--scans", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    alarms, dense, outcomes = 0, 0, Counter()
    for number in range(options.scans):
        scan = random_scan(rng := np.random.default_rng([options.seed, number]))
        if said := notices_of(scan, rng):
            alarms += 1
            print(f"Clean scan {number}: {said}")
        if len(scan.degrees) < DENSE:
            continue
        dense += 1
        for fault, words in FAULTS.items():
            said = notices_of(fault(scan, rng), rng)
            is_named = any(word in each for each in said for word in words.split("|"))
            outcomes[fault, "named" if is_named else "another warning" if said else "silent"] += 1
    kinds = ("named", "another warning", "silent")
    rows = [
        [fault.__name__.replace("_", " "), *(outcomes[fault, each] for each in kinds)] for fault in FAULTS
    ]
    print(f"{alarms} of {options.scans} clean scans raised a false alarm.")
    print_table(f"Of {dense} scans with {DENSE} views or more:", [["fault", *kinds], *rows])


if __name__ == "__main__":
    main()

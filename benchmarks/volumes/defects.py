"""Whether small defects survive: pores, cracks and dense grains, planted in the five volumes.

A defect counts as found if a filter that is matched to it responds more at its place than at all but 1 % of
the places in the same volume's reconstruction that have no defect. That is a detector who knows the shape
but not the material, and it is given every method's image alike.
"""

from collections import defaultdict
from itertools import product

import numpy as np
from scipy.ndimage import binary_dilation, gaussian_filter
from scipy.signal import fftconvolve

from benchmarks.output import Rows
from benchmarks.volumes import cases
from core.arrays import Array
from core.methods import reconstruct
from core.methods.auto import Auto
from core.methods.dictionary import DictionaryMethod
from core.methods.tv import TotalVariation
from core.projection import Angles, Geometry, Simulation, simulate

_KINDS, _SIZES = ("pore", "crack", "grain"), (2, 3, 4, 5)
_REACH = 7
_FALSE_ALARMS = 0.01
_PLACES = list(product((8, 23), range(9, 90, 15), range(9, 90, 15)))
_DENSE = 1.5  # times the volume's brightest


def _shape(kind: str, size: int, axis: int) -> Array:
    """How much of each voxel it fills. A crack is a disc one voxel thick, and twice `size` across."""
    places = np.indices([2 * _REACH + 1] * 3) - _REACH
    distance = np.linalg.norm(places, axis=0)
    if kind == "crack":
        return np.clip(size - distance + 0.5, 0, 1) * (places[axis] == 0)
    return np.clip(size / 2 - distance + 0.5, 0, 1)


def _planted(volume: Array, seed: int) -> tuple[Array, list[tuple]]:
    """Pores and cracks lie in material: each is moved to the densest spot near its place."""
    rng, volume, smooth, planted = (
        np.random.default_rng(seed),
        volume.copy(),
        gaussian_filter(volume, 1.5),
        [],
    )
    brightest, sorts = volume.max(), list(product(_KINDS, _SIZES))
    for place, sort in zip(_PLACES, rng.permutation(len(_PLACES)), strict=True):
        kind, size = sorts[sort % len(sorts)]
        near = smooth[
            *(slice(at - reach, at + reach + 1) for at, reach in zip(place, (1, 2, 2), strict=True))
        ]
        place = np.add(place, np.unravel_index(near.argmax(), near.shape)) - (1, 2, 2)
        box, axis = tuple(slice(at - _REACH, at + _REACH + 1) for at in place), int(rng.integers(3))
        volume[box] += _shape(kind, size, axis) * (
            (_DENSE * brightest if kind == "grain" else 0) - volume[box]
        )
        planted.append((tuple(place), kind, size, axis * (kind == "crack")))
    return volume, planted


def _responses(image: Array, kind: str, size: int, axis: int) -> Array:
    shape = _shape(kind, size, axis)
    around = binary_dilation(shape > 0, iterations=2) & (shape == 0)
    matched = (shape / shape.sum() - around / around.sum()) * (1 if kind == "grain" else -1)
    return fftconvolve(np.pad(image, _REACH, "symmetric"), matched, "valid")


def defects() -> Rows:
    """Per cent of planted defects that are found, and of their contrast that is kept"""
    found, kept = defaultdict(list), defaultdict(list)
    for seed, name in enumerate(cases.VOLUMES):
        truth, planted = _planted(cases.truth(name), seed)
        clean, scan = ~binary_dilation(truth != cases.truth(name), iterations=3), cases.scan_of(truth)
        for method in (TotalVariation(), DictionaryMethod()):
            image = reconstruct(scan, method).image
            for sort in {each[1:] for each in planted}:
                ours, true = _responses(image, *sort), _responses(truth, *sort)
                threshold = np.quantile(ours[clean], 1 - _FALSE_ALARMS)
                for place in (each[0] for each in planted if each[1:] == sort):
                    for key in (sort[0], f"{sort[1]} voxels", "all"):
                        found[key, method.type].append(ours[place] > threshold)
                        kept[key, method.type].append(ours[place] / true[place])
    yield ["Defects", "Planted", "Found, TV", "Found, self-taught", "Contrast, TV", "Contrast, self-taught"]
    for key in (*_KINDS, *(f"{size} voxels" for size in _SIZES), "all"):
        shares = (
            round(100 * np.mean(table[key, each])) for table in (found, kept) for each in ("tv", "dictionary")
        )
        yield [key, len(found[key, "tv"]), *shares]


def flagged() -> Rows:
    """What `missed` marks, with 5 % noise. A defect is erased if under a third of its contrast is kept"""
    yield ["Views", "Method", "Erased defects", "Marked, %", "Other voxels marked, %", "Notices, of 5"]
    methods = {"TV": TotalVariation(), "TV, sharpness −2": TotalVariation(sharpness=-2), "auto": Auto()}
    for views, (title, method) in product((16, 120), methods.items()):
        marked, others, notices = [], [], 0
        for seed, name in enumerate(cases.VOLUMES):
            truth, planted = _planted(cases.truth(name), seed)
            geometry = Geometry(angles=Angles(stop=180, count=views, unit="deg"))
            result = reconstruct(simulate(truth, geometry, Simulation(noise=0.05)), method)
            is_marked = result.missed.volume > 0
            near = binary_dilation(is_marked, iterations=2)
            for sort in {each[1:] for each in planted}:
                ours, true = _responses(result.image, *sort), _responses(truth, *sort)
                places = (each[0] for each in planted if each[1:] == sort)
                marked += [near[place] for place in places if ours[place] < true[place] / 3]
            others.append(is_marked[~binary_dilation(truth != cases.truth(name), iterations=4)].mean())
            notices += any(notice.code == "detail_lost" for notice in result.notices)
        yield [views, title, len(marked), round(100 * np.mean(marked or 0)), 100 * np.mean(others), notices]

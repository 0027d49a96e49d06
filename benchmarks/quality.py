"""How the default reconstruction compares with tuned TV: `python -m benchmarks.quality [TABLE ...]`.

Every reconstruction of ours has default options, and sees neither the truth nor the true noise level.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from skimage import data as skimage_data
from skimage.transform import downscale_local_mean

from benchmarks import measured, suite
from benchmarks.output import RESULTS, Rows, chosen_parts, print_table
from benchmarks.suite import IMAGES, SCENARIOS, Scenario, gain
from core.arrays import Array
from core.figures.pictures import side_by_side_png
from core.learning import DEFAULT_MODEL, Dictionary, learn
from core.methods import Reconstruction, reconstruct
from core.methods.dictionary import DictionaryMethod
from core.methods.fbp import FBP
from core.methods.tv import TotalVariation
from core.projection import Scan
from core.quality import relative_error

FIRST = SCENARIOS[0]
_OTHER_IMAGES = ("grass", "camera", "moon", "immunohistochemistry", "astronaut")


def ours(scan: Scan, dictionary: Dictionary, **options: object) -> Reconstruction:
    return reconstruct(scan, DictionaryMethod(dictionary="ours", **options), {"ours": dictionary})


def learned(images: Sequence[Array], pixel_size: float | None = None) -> Dictionary:
    return learn(images, DEFAULT_MODEL, pixel_size=pixel_size).dictionary


def tune_tv(scan: Scan, truth: Array, highest: float | None = 1) -> Array:
    """TV with the weight, among powers of √2, that is best against the truth."""
    usual = reconstruct(scan, TotalVariation(iterations=1)).report["method"]["weight"]

    @cache
    def image(step: int) -> Array:
        return reconstruct(scan, TotalVariation(weight=usual * 2 ** (step / 2), bounds=(0, highest))).image

    at = 0
    while (best := min((at, at - 1, at + 1), key=lambda step: relative_error(image(step), truth))) != at:
        at = best
    return image(at)


@cache
def _dictionary(image: str) -> Dictionary:
    return learned(suite.training(image))


@cache
def _default(image: str, scenario: Scenario, dictionary: str) -> Reconstruction:
    return ours(scenario.scan(suite.truth(image)), _dictionary(dictionary))


def _gain(image: str, result: Array, scenario: Scenario = FIRST) -> float:
    return gain(relative_error(result, suite.truth(image)), suite.tuned_tv(image, scenario)[0])


def _with_mean(title: object, gains: Sequence[float]) -> list[object]:
    return [title, *gains, float(np.mean(gains))]


def cases() -> Rows:
    """Gain over tuned TV, dB"""
    yield ["Views, arc, noise", *IMAGES, "mean"]
    gains = np.array([[_gain(i, _default(i, s, i).image, s) for i in IMAGES] for s in SCENARIOS])
    yield from map(_with_mean, SCENARIOS, gains)
    yield _with_mean("mean", gains.mean(axis=0))


def baselines() -> Rows:
    """Our TV against the independent tuned TV, dB: the mean, least and greatest over the 36 cases"""
    yield ["Weight", "mean", "least", "greatest"]
    for title, known in (("the tuned one", True), ("automatic", False)):
        gains = []
        for image, scenario in ((image, scenario) for image in IMAGES for scenario in SCENARIOS):
            tuned = TotalVariation(weight=suite.tuned_tv(image, scenario)[1], bounds=(0, 1))
            result = reconstruct(scenario.scan(suite.truth(image)), tuned if known else TotalVariation())
            gains.append(_gain(image, result.image, scenario))
        yield [title, np.mean(gains), min(gains), max(gains)]


def mismatch() -> Rows:
    """Gain over tuned TV in the first scenario, dB, when the training images and the scan disagree"""

    def scaled(image: str, factor: float) -> Array:
        scan = FIRST.scan(suite.truth(image))
        eight_bit = learned(suite.eight_bit(image)[0])
        return ours(replace(scan, sinogram=scan.sinogram * np.float32(factor)), eight_bit).image / factor

    def altered(image: str, change: Callable[[Array], Array], **options: object) -> Array:
        dictionary = learned([change(part) for part in suite.training(image)])
        return ours(FIRST.scan(suite.truth(image)), dictionary, **options).image

    ways: dict[str, Callable[[str], Array]] = {
        "Units agree, `gain` 1": lambda image: altered(image, np.asarray, gain=1),
        "8-bit training, sinogram × 0.0037": lambda image: scaled(image, 0.0037),
        "Training offset by 0.4": lambda image: altered(image, lambda part: part + 0.4),
        "Training inverted, `invert`": lambda image: altered(image, lambda part: 1 - part, invert=True),
        "Training on 64 × 64 pixels": lambda image: (
            ours(FIRST.scan(suite.truth(image)), learned([suite.training(image)[0][68:132, 68:132]])).image
        ),
    }
    yield ["", *IMAGES, "mean"]
    for title, way in ways.items():
        yield _with_mean(title, [_gain(image, way(image)) for image in IMAGES])

    def against_tv(truth: Array, dictionary: Dictionary, pixel_size: float | None = None) -> float:
        scan = FIRST.scan(truth, pixel_size=pixel_size)
        images = (ours(scan, dictionary).image, tune_tv(scan, truth))
        return gain(*(relative_error(image, truth) for image in images))

    disc = np.hypot(*np.mgrid[:200, :200] - 99.5) < 90
    yield _with_mean(
        "Round sample in air", [against_tv(suite.truth(i) * disc, _dictionary(i)) for i in IMAGES]
    )
    coarse = {image: downscale_local_mean(suite.truth(image), 2) for image in IMAGES}
    for title, size in (("Pixels twice as large, sizes given", 1), ("The same, sizes not given", None)):
        yield _with_mean(title, [against_tv(coarse[i], learned(suite.training(i), size), 2) for i in IMAGES])


def unseen() -> Rows:
    """Gain over tuned TV in the first scenario, dB, on other images of scikit-image"""
    gains = []
    for name in _OTHER_IMAGES:
        whole = getattr(skimage_data, name)() / 255
        whole = whole.mean(axis=2) if whole.ndim == 3 else whole
        truth = whole[156:356, 306:506]
        scan = FIRST.scan(truth)
        images = (ours(scan, learned([whole[:, :300]])).image, tune_tv(scan, truth))
        gains.append(gain(*(relative_error(image, truth) for image in images)))
    yield ["", *_OTHER_IMAGES, "mean"]
    yield _with_mean("Gain", gains)


def scans() -> Rows:
    """Measured scans: relative error in per cent against TV of the dense scan"""
    wood = learned([measured.dense("0100")])
    discs = learned([measured.dense(name) for name in ("ta", "tb", "tc")])
    yield ["Scan", "FBP", "automatic TV", "tuned TV", "ours", "strength"]
    for title, name, scan, dictionary in (
        ("Neutron wood, 30 views", "0200", measured.wood("0200", 30), wood),
        ("Helsinki disc td, 15 views", "td", measured.helsinki("td", slice(0, 720, 48)), discs),
        ("The same, 31 views over 60°", "td", measured.helsinki("td", slice(0, 121, 4)), discs),
    ):
        truth, result = measured.dense(name), ours(scan, dictionary)
        images = [reconstruct(scan, method).image for method in (FBP(), TotalVariation())]
        images += [tune_tv(scan, truth, None), result.image]
        yield [title, *(100 * relative_error(i, truth) for i in images), result.report["method"]["strength"]]


def trust() -> Rows:
    """Gain over tuned TV with each dictionary in the first scenario, dB; ! marks a warning"""
    yield ["Image \\ dictionary", *IMAGES, "ranked first"]
    bad = []
    for image in IMAGES:
        results = {name: _default(image, FIRST, name) for name in IMAGES}
        outcomes = [
            (_gain(image, each.image), not each.report["trust"]["trusted"]) for each in results.values()
        ]
        bad += [warned for value, warned in outcomes if value < -1]
        together = DictionaryMethod(dictionary=IMAGES, trust_check=False)
        ranked = reconstruct(FIRST.scan(suite.truth(image)), together, {n: _dictionary(n) for n in IMAGES})
        first = ranked.report["ranking"][0]["dictionary"]
        yield [image, *(f"{value:.1f}{' !' * warned}" for value, warned in outcomes), first]
    alarms = sum(not _default(i, s, i).report["trust"]["trusted"] for i in IMAGES for s in SCENARIOS)
    yield [f"Warned: {sum(bad)} of {len(bad)} pairs below −1 dB; {alarms} of the 36 right cases"]


def defects() -> Rows:
    """Per cent of a planted defect's contrast that survives in the first scenario, mean of six images"""
    y, x = np.mgrid[:200, :200]
    shapes = {
        "Pore, 3 pixels across": (np.hypot(y - 90, x - 110) < 1.5, 0),
        "Pore, 7 pixels across": (np.hypot(y - 90, x - 110) < 3.5, 0),
        "Dense grain, 3 pixels across": (np.hypot(y - 90, x - 110) < 1.5, 1.3),
        "Dense wire, 1 × 30 pixels": ((np.abs(x - 110 - 0.35 * (y - 90)) < 0.5) & (np.abs(y - 90) < 15), 1.3),
        "Crack, 1 × 30 pixels": ((np.abs(y - 90 - 0.35 * (x - 110)) < 0.5) & (np.abs(x - 110) < 15), 0),
    }

    def both(image: str, truth: Array) -> Array:
        scan, weight = FIRST.scan(truth), suite.tuned_tv(image, FIRST)[1]
        tv = reconstruct(scan, TotalVariation(weight=weight))
        return np.array([ours(scan, _dictionary(image)).image, tv.image])

    intact = {image: both(image, suite.truth(image)) for image in IMAGES}
    yield ["Defect", "ours", "TV", "ours, worst image", "TV, worst image"]
    for title, (mask, value) in shapes.items():
        kept = []
        for image in IMAGES:
            change = (value - suite.truth(image))[mask]
            seen = both(image, np.where(mask, value, suite.truth(image))) - intact[image]
            kept.append(100 * seen[:, mask] @ change / (change @ change))
        yield [title, *(f"{share:.0f}" for share in (*np.mean(kept, axis=0), *np.min(kept, axis=0)))]


def picture() -> Rows:
    """The picture of steel"""
    truth, path = suite.truth("steel"), RESULTS / "steel.png"
    scan, weight = FIRST.scan(truth), suite.tuned_tv("steel", FIRST)[1]
    images = {
        "FBP": reconstruct(scan, FBP()).image,
        "Tuned TV": reconstruct(scan, TotalVariation(weight=weight, bounds=(0, 1))).image,
        "Tomolex": _default("steel", FIRST, "steel").image,
    }
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(side_by_side_png(images, truth, error_maps=False))
    yield [path]


if __name__ == "__main__":
    tables = {t.__name__: t for t in (cases, mismatch, unseen, scans, trust, defects, baselines, picture)}
    for name in chosen_parts(__doc__, list(tables)):
        print_table(tables[name].__doc__, tables[name]())

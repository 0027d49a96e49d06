"""Gains over TV that is tuned against the truth. The mixture's constants were set on cortex and sand."""

import numpy as np
from skimage import data as skimage_data

from benchmarks import quality, suite
from benchmarks.output import Rows
from benchmarks.suite import gain
from benchmarks.volumes import cases, thin
from core.learning import DEFAULT_MODEL, learn
from core.methods import reconstruct
from core.methods.auto import Auto
from core.methods.dictionary import DictionaryMethod
from core.methods.tv import TotalVariation
from core.projection import Angles, Geometry, Simulation, simulate
from core.quality import relative_error
from tests.core import spheres


def five() -> Rows:
    """Gain over tuned 3-D TV on five volumes, dB"""
    yield ["Method", *cases.VOLUMES, "mean"]
    trained = DictionaryMethod(dictionary="own")
    for title, method, model in (
        ("TV, automatic weight", TotalVariation(), None),
        ("Self-taught", DictionaryMethod(), None),
        ("Trained on separate slices", trained, DEFAULT_MODEL.for_slices()),
        ("Trained on a volume", trained, DEFAULT_MODEL),
    ):
        gains, claims = [], []
        for name in cases.VOLUMES:
            own = {"own": learn(list(cases.training(name)), model).dictionary} if model else {}
            result = reconstruct(cases.scan_of(truth := cases.truth(name)), method, own)
            gains.append(gain(relative_error(result.image, truth), cases.TUNED_TV[name]))
            claims += [result.report["trust"]["advantage_db"]] if "trust" in result.report else []
        yield [title, *gains, float(np.mean(gains))]
        if title == "Self-taught":
            yield ["What its trust check claimed", *claims, float(np.mean(claims))]


def walls() -> Rows:
    """Gain on thin walls from 24 views with 0.2 % noise, over tuned TV of 400 iterations, dB"""
    yield ["Object", "Tuned TV's error, %", "TV, automatic weight", "auto", "choice"]
    for make in (thin.foam, thin.housing):
        geometry = Geometry(angles=Angles(stop=180, count=24, unit="deg"))
        scan = simulate(truth := make(), geometry, Simulation(noise=0.002))
        tv, auto = (reconstruct(scan, method) for method in (TotalVariation(), Auto()))
        finished = (
            tv.method.model_copy(update={"sharpness": each, "iterations": 400, "tolerance": 0})
            for each in range(-1, 6)
        )
        best = min(relative_error(reconstruct(scan, method).image, truth) for method in finished)
        gains = (gain(relative_error(each.image, truth), best) for each in (tv, auto))
        yield [make.__name__, 100 * best, *gains, auto.report["auto"]["choice"]]


def slices() -> Rows:
    """Gain of `auto` over tuned TV on the suite's slices, from 25 views, dB"""
    yield [*suite.IMAGES, "mean"]
    gains = []
    for image in suite.IMAGES:
        result = reconstruct(quality.FIRST.scan(truth := suite.truth(image)), Auto())
        gains.append(gain(relative_error(result.image, truth), suite.tuned_tv(image, quality.FIRST)[0]))
    yield [*gains, float(np.mean(gains))]


def others() -> Rows:
    """Gain of `auto` over our automatic TV on cases that set no constant, dB"""
    yield ["Case", "gain", "claimed", "choice"]

    images = {
        name: getattr(skimage_data, name)()[156:356, 156:356] / 255 for name in ("grass", "camera", "moon")
    }
    images["Shepp-Logan"] = skimage_data.shepp_logan_phantom()[::2, ::2]
    scans = {
        f"{name}, {each}": (image, each.scan(image))
        for name, image in images.items()
        for each in suite.SCENARIOS[::2]
    }
    volumes = {name: cases.truth(name) for name in ("cement", "fibres", "nerve")}
    volumes["spheres"] = spheres.voxels(spheres.scaled(40), cases.scan_of(volumes["nerve"]).layout)
    cone = {"beam": "cone", "source_origin": 300, "source_detector": 600, "detector_spacing": 2}
    for name, volume in volumes.items():
        for views, arc, noise, beam in ((90, 180, 0.05, {}), (20, 110, 0.01, {}), (24, 360, 0.02, cone)):
            geometry = Geometry(angles=Angles(stop=arc, count=views, unit="deg"), **beam)
            title = f"{name}, {views}, {arc}°, {100 * noise:g} %{', cone' if beam else ''}"
            scans[title] = volume, simulate(volume, geometry, Simulation(noise=noise))
    for title, (truth, scan) in scans.items():
        ours, theirs = (reconstruct(scan, method) for method in (Auto(), TotalVariation()))
        chosen = ours.report["auto"]
        errors = (relative_error(each.image, truth) for each in (ours, theirs))
        yield [title, gain(*errors), chosen.get("advantage_db"), chosen["choice"]]

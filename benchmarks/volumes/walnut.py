"""A measured walnut. Errors are against a plain FDK of all 240 views, which has noise of its own."""

import os
import tempfile
from collections.abc import Callable
from functools import cache
from unittest.mock import patch

import numpy as np
from scipy.ndimage import map_coordinates

import tomolex
from benchmarks.output import RESULTS, Rows
from benchmarks.suite import gain
from benchmarks.volumes.cases import WALNUT_SLICES, walnut
from core.arrays import Array
from core.figures import side_by_side_png
from core.quality import relative_error
from tests.service import Service

_SMALL_MEMORY = {"tv": "248MiB", "auto": "376MiB"}
_VIEWS = (25, 30, 40, 50, 60, 80, 120, 160, 200)


@cache
def reference() -> Array:
    """FDK as in Kak and Slaney, with none of the product's code."""
    views, options = walnut(240)
    origin, far, pitch, centre = (
        options["geometry"][name]
        for name in ("source_origin", "source_detector", "detector_spacing", "centre")
    )
    v, u = np.ogrid[:128, :128]
    weighted = views * far / np.sqrt(far**2 + (pitch * (u - centre)) ** 2 + (pitch * (v - 63.5)) ** 2)
    lag = np.abs(np.fft.fftfreq(512, 1 / 512))
    ramp = np.fft.rfft(np.where(lag % 2, -1 / (np.pi * np.maximum(lag, 1)) ** 2, (lag == 0) / 4)).real
    filtered, voxel = np.fft.irfft(np.fft.rfft(weighted, 512) * ramp)[..., :128], pitch * origin / far
    z, y, x = np.ogrid[-63.5:64, 51.5:-52:-1, -51.5:52]
    volume = np.zeros((128, 104, 104))
    for angle, view in zip(np.deg2rad(options["geometry"]["angles"]["values"]), filtered, strict=True):
        zoom = origin / (origin + voxel * (y * np.cos(angle) - x * np.sin(angle)))
        places = np.broadcast_arrays(63.5 + z * zoom, centre + (x * np.cos(angle) + y * np.sin(angle)) * zoom)
        volume += zoom**2 * map_coordinates(view, places, order=1)
    return volume * np.pi / 240 / voxel


def error(volume: Array) -> float:
    return relative_error(volume[WALNUT_SLICES], reference()[WALNUT_SLICES])


def reconstructed(count: int, method: object) -> tomolex.Reconstruction:
    views, options = walnut(count)
    return tomolex.reconstruct(views, method=method, progress=False, **options)


@cache
def tuned_tv(count: int) -> Array:
    """With the weight, among powers of √2, that is best against the reference."""
    usual = reconstructed(count, {"type": "tv", "iterations": 1}).report["method"]["weight"]

    @cache
    def image(step: int) -> Array:
        return reconstructed(count, {"type": "tv", "weight": usual * 2 ** (step / 2), "iterations": 60}).image

    at = 0
    while (best := min((at, at - 1, at + 1), key=lambda step: error(image(step)))) != at:
        at = best
    return image(at)


def service() -> Rows:
    """The walnut through the service. Its picture is walnut.png"""
    yield ["Views", "Method", "Error, %", "Gain over tuned TV, dB", "Seconds"]
    images, yardstick = {}, error(tuned_tv(25))
    with (
        tempfile.TemporaryDirectory() as folder,
        Service(folder) as served,
        tomolex.Client(served.url, served.key) as client,
    ):
        for count, method in ((240, "fbp"), (25, "fbp"), (25, "tv"), (25, "auto")):
            views, options = walnut(count)
            result = client.reconstruct(views, method=method, **options).wait()
            found = error(images.setdefault((count, method), result.image))
            yield [
                count,
                method,
                100 * found,
                gain(found, yardstick) if count == 25 else "",
                result.report["seconds"],
            ]
    yield [25, "tuned TV", 100 * yardstick, 0.0, ""]
    panels = {
        "FDK, 25 views": images[25, "fbp"],
        "Tuned TV, 25 views": tuned_tv(25),
        "auto, 25 views": images[25, "auto"],
        "FDK, 240 views": images[240, "fbp"],
    }
    _draw("walnut.png", panels, lambda volume: np.vstack([volume[64], volume[WALNUT_SLICES, 52]]))


def slabs() -> Rows:
    """The walnut from 25 views, whole and in slabs. walnut-slabs.png has vertical cuts"""
    yield ["Method", "Slabs", "Sweeps", "Error whole, %", "Error in slabs, %", "Loss, dB"]
    panels = {}
    for name, memory in _SMALL_MEMORY.items():
        whole = reconstructed(25, name)
        with patch.dict(os.environ, TOMOLEX_JOB_MEMORY=memory):
            cut = reconstructed(25, name)
        first, second = error(whole.image), error(cut.image)
        yield [
            name,
            cut.report["slabs"],
            cut.report["rounds"],
            100 * first,
            100 * second,
            gain(first, second),
        ]
        panels |= {f"{name}, whole": whole.image, f"{name}, {cut.report['slabs']} slabs": cut.image}
    _draw("walnut-slabs.png", panels, lambda volume: volume[:, 52])


def views() -> Rows:
    """How many views of the walnut FDK and tuned TV need to match `auto`"""
    yield ["Views for auto", "Its error, %", "Views for TV", "Views for FDK"]

    @cache
    def fdk(count: int) -> float:
        filters = ("shepp-logan", "hann")
        return min(error(reconstructed(count, {"type": "fbp", "filter": name}).image) for name in filters)

    for count in (25, 50):
        ours = error(reconstructed(count, "auto").image)
        yield [
            count,
            100 * ours,
            _needed(ours, count, lambda count: error(tuned_tv(count))),
            _needed(ours, count, fdk),
        ]


def _needed(target: float, fewest: int, error_at: Callable[[int], float]) -> int | str:
    """Interpolated between the numbers of views that are tried."""
    before = fewest
    for count in (count for count in _VIEWS if count >= fewest):
        if error_at(count) <= target:
            return round(np.interp(target, [error_at(count), error_at(before)], [count, before]))
        before = count
    return f"over {before}"


def _draw(name: str, volumes: dict[str, Array], cut: Callable[[Array], Array]) -> None:
    RESULTS.mkdir(exist_ok=True)
    (RESULTS / name).write_bytes(side_by_side_png({title: cut(each) for title, each in volumes.items()}))

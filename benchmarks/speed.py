"""Speed, as ratios to peers in one run: `python -m benchmarks.speed [PART ...]`, on an idle machine.

Times are the least of a few runs, after one to warm up.
"""

import re
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from benchmarks import peers, suite
from benchmarks.output import Rows, chosen_parts, print_table
from benchmarks.service import trivial_job_seconds, two_worker_ratio, upload_to_download, warm_service
from benchmarks.solvers import matrix_learning_against_spams
from benchmarks.suite import Scenario
from core import compute
from core.learning import DEFAULT_MODEL, Dictionary, learn
from core.learning.mixture import Mixture
from core.learning.mixture.spectra import AREA
from core.methods import reconstruct
from core.methods.dictionary import DictionaryMethod
from core.methods.mixture.denoiser import Denoiser
from core.methods.tv import TotalVariation
from core.projection import Cone, Layout, Projector
from core.quality import relative_error

CORES = psutil.cpu_count()
# In scikit-image's wheel, so that no data set is needed.
_IMAGES = ("gravel", "brick")
_SCANS = [suite.SCENARIOS[0].scan(suite.truth(image)) for image in _IMAGES]


def seconds(action: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats + 1):
        started = time.perf_counter()
        action()
        times.append(time.perf_counter() - started)
    return min(times[1:])


@contextmanager
def threads(count: int) -> Iterator[None]:
    compute.set_threads(count)
    with threadpool_limits(count):
        yield


def _ratio(work: str, peer: str, count: int, ours: float, theirs: float) -> list[object]:
    return [work, peer, count, f"{ours:.3g}", f"{theirs:.3g}", f"{theirs / ours:.1f}"]


@cache
def _dictionary(image: str) -> Dictionary:
    return learn(suite.training(image), DEFAULT_MODEL).dictionary


@cache
def _svmbir_seconds(count: int) -> float:
    return float(np.mean([seconds(peers.svmbir_defaults(scan, count), 1) for scan in _SCANS]))


def service() -> Rows:
    times = []
    with warm_service(workers=1, cores=CORES) as running:
        api = running.api
        for image, scan in zip(_IMAGES, _SCANS, strict=True):
            api.run("learn", {"name": image, "images": [api.upload(suite.training(image)[0])]})
            request = scan.layout.report() | {"method": {"type": "dictionary", "dictionary": image}}
            times.append(min(upload_to_download(api, scan.sinogram, request)[0] for _ in range(3)))
        trivial = trivial_job_seconds(api)
    work = "Default reconstruction, upload to download"
    yield _ratio(work, "svmbir's defaults", CORES, np.mean(times), _svmbir_seconds(CORES))
    yield _ratio("A trivial job, submit to result", "0.2 s", CORES, trivial, 0.2)


def mixture() -> Rows:
    if not (plain := peers.plain_mixture()):
        yield ["The mixture", "not measured: TOMOLEX_PLAIN_MIXTURE is not set"]
        return
    images, scan = suite.training(_IMAGES[0]), _SCANS[0]
    dictionaries, matrix = {"d": _dictionary(_IMAGES[0])}, peers.astra_matrix(scan.layout)
    with threads(1):
        started = time.perf_counter()
        model = plain.learn(images)
        learning = time.perf_counter() - started
        theirs = seconds(lambda: plain.reconstruct(matrix, scan.sinogram, (200, 200), model), 2)
        for title, options in (
            ("Fixed strength and gain, no trust check", {"gain": 1, "trust_check": False}),
            ("Fixed strength, gain matched, no trust check", {"trust_check": False}),
            ("Fixed strength, gain matched, trust check", {}),
        ):
            method = DictionaryMethod(dictionary="d", strength=1, **options)
            ours = seconds(lambda method=method: reconstruct(scan, method, dictionaries))
            yield _ratio(title, "the plain mixture", 1, ours, theirs)
        ours = seconds(lambda: learn(images, DEFAULT_MODEL), 2)
    yield _ratio("Learning a mixture", "the plain mixture", 1, ours, learning)


def _layout(side: int, views: int, fan: bool = False) -> Layout:
    rays, angles = int(side * 2**0.5) + 1, (np.arange(views) + 0.3) * np.pi / views
    distances = (2 * side, 4 * side) if fan else (None, None)
    return Layout(angles * (1 + fan), rays, 1 + fan, (rays - 1) / 2, (side, side), 1, *distances)


def _projection(layout: Layout) -> tuple[float, float]:
    image = np.random.default_rng(0).random(layout.shape, np.float32)
    ours, theirs = Projector(layout), peers.astra_there_and_back(layout)
    # ASTRA steps along a ray in single precision, and drifts on large images.
    assert relative_error(ours.back(ours.forward(image)), theirs(image)) < 1e-2
    return seconds(lambda: ours.back(ours.forward(image)), 7), seconds(lambda: theirs(image), 2)


def projector() -> Rows:
    with threads(1):
        for side, views in ((200, 25), (520, 50), (1024, 60)):
            for beam in ("parallel", "fan"):
                work = f"Forward + back, {beam}, {side}², {views} views"
                yield _ratio(work, "ASTRA", 1, *_projection(_layout(side, views, beam == "fan")))


def tv() -> Rows:
    times = []
    with threads(1):
        for image, scan in zip(_IMAGES, _SCANS, strict=True):
            truth = suite.truth(image)
            final = relative_error(reconstruct(scan, TotalVariation(tolerance=1e-4)).image, truth)
            assert abs(relative_error(reconstruct(scan, TotalVariation()).image, truth) / final - 1) < 0.01
            times.append(seconds(lambda scan=scan: reconstruct(scan, TotalVariation())))
    work = "TV within 1 % of its final error, weight search included"
    yield _ratio(work, "svmbir's defaults", 1, np.mean(times), _svmbir_seconds(1))


def matrix() -> Rows:
    yield _ratio("Matrix dictionary, to an equal objective", "SPAMS", 1, *matrix_learning_against_spams())


def workers() -> Rows:
    yield ["A volume on two one-core workers", "one such worker", 1, "", "", f"{two_worker_ratio():.2f}"]


def _large_slice(side: int) -> tuple[float, float]:
    compute.set_threads(CORES)
    dictionaries, method = {"d": _dictionary("gravel")}, DictionaryMethod(dictionary="d")
    reconstruct(_SCANS[0], method, dictionaries)
    scan = Scenario(180, 180, 1).scan(np.pad(suite.truth("gravel"), (0, side - 200), "symmetric"))
    taken = reconstruct(scan, method, dictionaries).report["seconds"]
    # Not getrusage's figure, which starts at the parent's.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return taken, int(peak) * 1024 / 1e9


def scaling() -> Rows:
    """The default reconstruction of one large slice from 180 views, on all cores"""
    yield ["Side", "seconds", "ns per pixel and view", "peak memory, GB"]
    for side in (512, 2048):
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            taken, peak = process.submit(_large_slice, side).result()
        yield [side, taken, 1e9 * taken / (180 * side**2), peak]


def roofline() -> Rows:
    """The hot kernels beside what one core can do"""
    square, long = np.ones((1024, 1024), np.float32), np.ones(2**26, np.float32)
    yield ["Kernel", "rate", "of the machine's"]
    with threads(1):
        gemm = 2 * 1024**3 / seconds(lambda: square @ square, 5) / 1e9
        bandwidth = 2 * long.nbytes / seconds(lambda: np.multiply(long, 1, out=long)) / 1e9
        denoise = Denoiser.of_tubes(Mixture.from_arrays(_dictionary("gravel").arrays), 0.08)
        image = np.pad(suite.truth("gravel").astype(np.float32), (0, 824), "symmetric")
        # Only the scores' matrix product counts, and the four 8 × 8 products of the two transforms.
        flops = 2 * (denoise.scorer.weights.size + 4 * 8 * AREA) * image.size / (AREA / 4)
        rate = flops / seconds(lambda: denoise(image[None], 0), 9) / 1e9
        yield ["Denoiser, 1024²", f"{rate:.0f} GFLOP/s", f"{rate / gemm:.0%} of GEMM's {gemm:.0f}"]
        cone = Cone(192, 2, 95.5, 63.5)
        layouts = {
            "Projector, one slice of 1024²": _layout(1024, 60),
            "Projector, 32 slices of 512²": replace(_layout(512, 60), slices=32),
            "Projector, cone, 128³": Layout(
                np.arange(90) / 14, 192, 2, 95.5, (128, 128), 1, 400, 800, True, 128, cone
            ),
        }
        for name, layout in layouts.items():
            ours, volume = Projector(layout), np.ones(layout.volume_shape, np.float32)
            taken = seconds(lambda ours=ours, volume=volume: ours.back(ours.forward(volume)), 5)
            rate = 2 * volume.size * layout.views / taken / 1e9
            # A stored matrix streams a weight and an index for each voxel that a ray meets.
            stored = bandwidth / (8 * 4 / np.pi)
            yield [
                name,
                f"{rate:.1f} × 10⁹ voxel-views/s",
                f"{rate / stored:.1f} × a matrix at {bandwidth:.0f} GB/s",
            ]


if __name__ == "__main__":
    ratios = {part.__name__: part for part in (service, mixture, projector, tv, matrix, workers)}
    tables = {table.__name__: table for table in (roofline, scaling)}
    chosen = chosen_parts(__doc__, [*ratios, *tables])

    def against_peers() -> Rows:
        yield ["Work", "Against", "Threads", "Ours, s", "Theirs, s", "Times faster"]
        for name in chosen:
            yield from ratios[name]() if name in ratios else ()

    print_table("Against peers", against_peers())
    for name in chosen:
        if name in tables:
            print_table(tables[name].__doc__, tables[name]())

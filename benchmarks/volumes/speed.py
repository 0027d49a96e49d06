"""Volumes beside mbirjax and svmbir, with equal threads and warm caches."""

import time
from collections.abc import Callable

import tomolex
from benchmarks import peers
from benchmarks.output import Rows
from benchmarks.speed import CORES
from benchmarks.volumes import cases
from core.arrays import Array
from core.projection import Geometry, Simulation, simulate
from core.quality import relative_error


def _row(work: str, peer: str, ours: float, theirs: float) -> list[object]:
    return [work, peer, ours, theirs, f"{theirs / ours:.1f}"]


def iterative() -> Rows:
    """Whole reconstructions of cement with 1 % noise, every choice included, on all cores"""
    yield ["Work", "Against", "Ours, s", "Theirs, s", "Times faster", "Our error, %", "Theirs, %"]
    cone = {"beam": "cone", "source_origin": 400, "source_detector": 800, "detector_spacing": 2}
    cone["angles"] = {"stop": 360, "count": 90, "unit": "deg"}
    yield _contest(
        ("`auto`, cone, 128³, 90 views of 192²", "mbirjax's defaults"),
        (128, 128, 128),
        Simulation(noise=0.01, rays=192, rows=192),
        {"geometry": cone, "method": "auto", "image": {"shape": [128, 128], "slices": 128}},
        peers.mbirjax_defaults,
    )
    parallel = {"angles": {"stop": 180, "count": 45, "unit": "deg"}}
    dictionary = tomolex.learn(cases.training("cement"), progress=False)
    yield _contest(
        ("A trained mixture, parallel, 64 × 256², 45 views", "svmbir's defaults"),
        (64, 256, 256),
        Simulation(noise=0.01, rays=256),
        {"geometry": parallel, "dictionary": dictionary, "image": {"shape": [256, 256]}},
        lambda scan: peers.svmbir_defaults(scan, CORES),
    )


def _contest(
    names: tuple[str, str],
    shape: tuple[int, int, int],
    detector: Simulation,
    options: dict,
    peer_of: Callable,
) -> list[object]:
    truth = cases.core_sample("cement", shape)
    scan = simulate(truth, Geometry(**options["geometry"]), detector)
    views, peer = scan.sinogram.swapaxes(0, 1), peer_of(scan)

    def ours(rows: slice = slice(None)) -> Array:
        return tomolex.reconstruct(views[:, rows], progress=False, **options).image

    # Short runs fill both sides' caches.
    ours(slice(8))
    peer(max_iterations=1)
    times, errors = [], []
    for work in (ours, peer):
        began = time.perf_counter()
        errors.append(100 * relative_error(work(), truth))
        times.append(time.perf_counter() - began)
    return [*_row(*names, *times), *errors]

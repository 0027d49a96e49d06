"""Tiny jobs that an idle child runs first, so that no real job waits for kernels to compile or load."""

from collections.abc import Iterator

import numpy as np
from pydantic import TypeAdapter

from core.figures import preview_png
from core.learning import DEFAULT_MODEL, learn
from core.methods import Method, reconstruct
from core.preparation import scan_from_arrays
from core.projection import Angles, Geometry, Layout, Projector, Simulation, simulate


def warm_up() -> Iterator[None]:
    """It yields wherever a real job may go first."""
    image = np.random.default_rng(0).random((32, 32)).cumsum(0)
    preview_png(image)
    geometry = Geometry(angles=Angles(stop=180, count=12, unit="deg"))
    sinogram = simulate(image, geometry, Simulation(noise=0.01)).sinogram
    yield
    reader = scan_from_arrays(sinogram, geometry)
    (piece,) = reader.slices(reader.choose())
    methods = TypeAdapter[Method](Method)
    for name in ("fbp", "tv"):
        yield
        reconstruct(piece.scan, methods.validate_python({"type": name}))
    yield
    # So many even views have kernels of their own.
    dense = Projector(Layout(np.arange(48) * np.pi / 48, 46, 1, 22.5, image.shape, 1))
    dense.back(dense.forward(image))
    yield
    small = DEFAULT_MODEL.model_copy(update={"components": 2, "patches": 400, "iterations": 1})
    dictionaries = {"tiny": learn([image], small).dictionary}
    yield
    reconstruct(
        piece.scan, methods.validate_python({"type": "dictionary", "dictionary": "tiny"}), dictionaries
    )
    volume = np.stack([image[:16, :16]] * 8)
    for beam in ({}, {"beam": "cone", "source_origin": 100, "source_detector": 100}):
        yield
        scan = simulate(volume, geometry.model_copy(update=beam), Simulation(noise=0.01))
        for method in ({"type": "fbp"}, {"type": "tv", "weight": 1, "iterations": 1}):
            yield
            reconstruct(scan, methods.validate_python(method))

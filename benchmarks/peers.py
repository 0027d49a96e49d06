"""The programs that speed is measured against. None is a dependency of Tomolex."""

import importlib.util
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

import astra
import numpy as np
import svmbir

from core.arrays import Array
from core.projection import Layout, Scan


def astra_projector(layout: Layout) -> int:
    """ASTRA's CPU projector with ray-length weights, for a centred layout with pixels of side 1."""
    volume = astra.create_vol_geom(*layout.shape)
    if not layout.is_fan:
        rays = astra.create_proj_geom("parallel", layout.spacing, layout.rays, layout.angles)
        return astra.create_projector("line", rays, volume)
    distances = layout.source_origin, layout.source_detector - layout.source_origin
    rays = astra.create_proj_geom("fanflat", layout.spacing, layout.rays, layout.angles, *distances)
    return astra.create_projector("line_fanflat", rays, volume)


def astra_there_and_back(layout: Layout) -> Callable[[Array], Array]:
    operator = astra.OpTomo(astra_projector(layout))
    return lambda image: operator.BP(operator.FP(image))


def astra_matrix(layout: Layout) -> object:
    return astra.matrix.get(astra.projector.matrix(astra_projector(layout))).astype(np.float32)


def svmbir_defaults(scan: Scan, threads: int) -> Callable[..., Array]:
    """svmbir's default reconstruction of the whole image or volume. Its first call fills its cache."""
    cache, (rows, columns) = tempfile.TemporaryDirectory(), scan.layout.shape
    return lambda **options: svmbir.recon(
        scan.sinogram.reshape(scan.layout.data_shape).swapaxes(0, 1),
        -scan.layout.angles - np.pi / 2,
        num_rows=rows,
        num_cols=columns,
        roi_radius=np.hypot(rows, columns) / 2,
        num_threads=threads,
        svmbir_lib_path=cache.name,
        verbose=0,
        **options,
    ).squeeze()


def mbirjax_defaults(scan: Scan) -> Callable[..., Array]:
    """mbirjax's default reconstruction of a centred cone, on the scan's grid. It uses every core."""
    # With a JAX device for each core, it deadlocks on two cores. One device uses them all too.
    os.environ.setdefault("MBIRJAX_NUM_CPU_DEVICES", "1")
    import mbirjax

    layout, views = scan.layout, scan.sinogram.swapaxes(0, 1)
    model = mbirjax.ConeBeamModel(views.shape, layout.angles, layout.source_detector, layout.source_origin)
    model.set_params(delta_det_channel=layout.spacing, delta_det_row=layout.cone.spacing, verbose=0)
    model.set_params(recon_shape=(*layout.shape, layout.slices), delta_voxel=layout.pixel_size)
    return lambda **options: np.asarray(
        model.recon(views, logfile_path=None, print_logs=False, **options)[0]
    ).transpose(2, 0, 1)


def plain_mixture() -> ModuleType | None:
    """The plain NumPy version of the mixture, if TOMOLEX_PLAIN_MIXTURE names its file."""
    if not (path := os.environ.get("TOMOLEX_PLAIN_MIXTURE")):
        beside = Path(os.environ.get("TOMOLEX_TEST_DATA", ".")).parent / "reference/mixture.py"
        if not beside.exists():
            return None
        path = str(beside)
    spec = importlib.util.spec_from_file_location("plain_mixture", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module

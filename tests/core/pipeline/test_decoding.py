"""A scan that is compressed by whole projections is decoded once for each job."""

import h5py
import numpy as np
import pytest

import tomolex
from tests.core import volumes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def decoded(monkeypatch):
    """Small scans count as large, and are cut into slabs. Gives how many projections each read decodes."""
    monkeypatch.setattr("core.preparation.reader.BLOCK_BYTES", 0)
    monkeypatch.setattr("core.pipeline.cutting._SHORT", 0)
    monkeypatch.setattr("core.pipeline.cutting._WHOLE_CONE", 0)
    counts, read = [], h5py.Dataset.__getitem__

    def counted(dataset, *box):
        values = read(dataset, *box)
        if dataset.name == "/exchange/data":
            counts.append(len(values))
        return values

    monkeypatch.setattr(h5py.Dataset, "__getitem__", counted)
    return counts


@pytest.mark.parametrize(
    ("beam", "method", "geometry", "choice"),
    [
        (None, "dictionary", {}, {}),
        (None, "fbp", {"tilt": 1}, {"views": {"step": 2}, "columns": {"start": 2}}),
        (volumes.CONE, "tv", {}, {}),
    ],
)
@pytest.mark.slow
def test_each_projection_is_decoded_once_and_the_image_is_the_same(
    decoded, tmp_path, beam, method, geometry, choice
):
    views, options = volumes.request(volumes.foam(1, (64, 20, 20)), 10, beam)
    options["geometry"] |= geometry
    flats = np.random.default_rng(0).uniform(20_000, 30_000, (1, *views.shape[1:])).repeat(2, 0)
    arrays = {
        "data": 100 + flats[0] * np.exp(-views / 20),
        "data_white": 100 + flats,
        "data_dark": 0 * flats + 100,
    }
    for name, storage in (
        ("plain", {}),
        ("packed", {"compression": "gzip", "chunks": (1, *views.shape[1:])}),
    ):
        with h5py.File(tmp_path / f"{name}.h5", "w") as file:
            for role, values in arrays.items():
                file.create_dataset(f"exchange/{role}", data=values.astype(">u2"), **storage)

    def run(name):
        decoded.clear()
        return tomolex.reconstruct({"file": tmp_path / f"{name}.h5", **choice}, method=method, **options)

    plain, packed = run("plain"), run("packed")
    assert packed.report["slabs"] > 1
    # Describing a file reads it too.
    assert sum(decoded) <= 2 * len(views)
    np.testing.assert_array_equal(packed.image, plain.image)

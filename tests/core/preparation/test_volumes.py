"""A volume's choices are made once, and its slices stream."""

import tracemalloc
from collections import Counter

import numpy as np
import pytest
from numpy.lib.format import open_memmap
from numpy.testing import assert_allclose, assert_array_equal

from core.formats import Limits, describe, write_array
from core.formats.base import planes
from core.formats.base.lazy import LazyArray
from core.preparation import ScanOptions, open_scan, plan_scan, scan_from_arrays
from core.projection import Geometry
from tests.scans import samples
from tests.scans.phantoms import counted, degrees, geometry, noisy, sinogram

ANGLES = degrees(24)
SINOGRAM = sinogram(ANGLES, centre=53.4)


def test_the_centre_comes_from_a_slice_with_something_in_it(prepare):
    stack = noisy(SINOGRAM[:, None] * (np.arange(20) < 5)[:, None], 0.01)
    prepared = prepare(stack, geometry(ANGLES, centre="auto"))
    (centre,) = {scan.layout.centre for scan in prepared.scans}
    assert centre == pytest.approx(53.4, abs=0.2)
    assert prepared.findings["typical_slice"] < 5


def test_chunks_and_arrays_in_memory_give_the_same_slices_as_the_file(prepare):
    stack, flats, darks = counted(SINOGRAM[:, None] * np.linspace(0.5, 1, 7)[:, None])
    whole = prepare({"a.h5": samples.data_exchange(stack, flats, darks, ANGLES)}, {"centre": "auto"})
    reader = scan_from_arrays(stack, Geometry(**geometry(ANGLES, centre="auto")), flats=flats, darks=darks)
    choices = reader.choose()
    pieces = [piece for start in (0, 3, 6) for piece in reader.slices(choices, start, start + 3)]
    assert [piece.index for piece in pieces] == list(range(7))
    assert_array_equal([piece.scan.sinogram for piece in pieces], [scan.sinogram for scan in whole.scans])


STORAGE = {
    "a.npy": samples.npy,
    "a.h5": lambda stack: samples.hdf5({"a": stack}, chunks=(1, *stack.shape[1:]), compression="gzip"),
    "a.tif": lambda stack: samples.tiff(stack, compression="lzw", rowsperstrip=16),
    "a.zip": lambda stack: samples.zipped(samples.series(stack)),
    "a.npz": lambda stack: samples.npz(a=stack),
}


@pytest.mark.parametrize("name", STORAGE)
@pytest.mark.slow
def test_ten_times_the_slices_take_the_same_memory_and_ten_times_the_reading(
    name, store, tmp_path, monkeypatch
):
    monkeypatch.setattr(planes, "BLOCK_BYTES", 2**17)
    reads, read = Counter(), LazyArray.read

    def counting(array, *box):
        values = read(array, *box)
        reads.update(values=values.size, calls=1)
        return values

    monkeypatch.setattr(LazyArray, "read", counting)

    def cost(rows):
        stack = np.repeat(SINOGRAM[:, None], rows, axis=1)
        options, files = store(
            {name: STORAGE[name](stack)}, geometry(ANGLES), preparation={"wide_object": False}
        )
        reads.clear()
        tracemalloc.start()
        try:
            with open_scan(options, files, Limits()) as reader:
                sinograms = (piece.scan.sinogram for piece in reader.slices(reader.choose()))
                write_array(tmp_path / "out", "tiff", (rows, *SINOGRAM.shape), sinograms)
            return tracemalloc.get_traced_memory()[1], reads["values"], reads["calls"], stack.nbytes
        finally:
            tracemalloc.stop()

    (memory, values, calls, _), (more_memory, more_values, more_calls, size) = cost(32), cost(320)
    assert (
        more_memory - memory < 0.4 * size
    )  # buffers and the survey fill up, and a projection is decoded whole
    assert more_values <= 11 * values
    assert more_calls <= 11 * calls


def test_a_scan_of_2048_by_2048_by_1800_is_within_the_default_limits(tmp_path):
    angles, path = degrees(1800), tmp_path / "scan.npy"
    row = (1000 * sinogram(angles[:1], [(0, 0, 800, 0.02)], 2048)).astype(np.uint16)
    start = open_memmap(path, "w+", np.uint16, (1800, 2048, 2048)).offset  # a sparse file
    with path.open("r+b") as file:
        for view in range(0, 1800, 100):
            file.seek(start + 2 * 2048 * (2048 * view + 1500))
            file.write(row.tobytes())
    options = ScanOptions(scan={"file": "a"}, geometry=geometry(angles))
    plan = plan_scan(options, {"a": describe(path, "scan.npy", Limits())}, Limits())
    assert plan.shape == (2048, 2048, 2048)
    assert plan.memory < 2**30
    options = ScanOptions(scan={"file": "a", "rows": 1500, "views": {"step": 100}}, geometry=geometry(angles))
    with open_scan(options, {"a": (path, "scan.npy")}, Limits()) as reader:
        (piece,) = reader.slices(reader.choose())
    path.unlink()
    assert_allclose(piece.scan.sinogram, np.repeat(row, 18, axis=0))

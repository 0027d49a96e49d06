"""What a request selects, the geometry that it ends up with, and what is refused before it is queued."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from core.errors import InputError, LimitError
from core.formats import write_array
from core.projection import Geometry, Simulation, simulate
from tests.scans import phantoms, samples
from tests.scans.phantoms import counted, degrees, geometry, sinogram

ANGLES = degrees(90)
SINOGRAM = sinogram(ANGLES)
STACK = SINOGRAM[:, None] * np.arange(1, 8)[:, None] / 7


@pytest.mark.parametrize(
    ("rows", "chosen", "spacing"),
    [
        (None, range(7), 0.5),
        (4, [4], None),
        ({"start": 1, "step": 2}, [1, 3, 5], 1),
        ([6, 0, 1], [0, 1, 6], None),
    ],
)
def test_rows_and_views(rows, chosen, spacing, prepare):
    prepared = prepare(STACK, geometry(ANGLES, detector_spacing=0.5), {"rows": rows, "views": {"step": 3}})
    assert_allclose([scan.sinogram for scan in prepared.scans], STACK[::3, chosen].swapaxes(0, 1), rtol=1e-6)
    assert_allclose(np.rad2deg(prepared.scans[0].layout.angles), ANGLES[::3])
    assert prepared.plan.slice_spacing == spacing


def test_binning_averages_columns_and_rows_and_keeps_the_attenuation(prepare):
    prepared = prepare(STACK, geometry(ANGLES, detector_spacing=0.5), preparation={"binning": 3})
    expected = STACK[:, :6].reshape(90, 2, 3, 32, 3).mean(axis=(2, 4)).swapaxes(0, 1)
    assert_allclose([scan.sinogram for scan in prepared.scans], expected, rtol=1e-6)
    plan = prepared.plan
    assert (plan.shape, plan.pixel_size, plan.slice_spacing) == ((2, 32, 32), 1.5, 1.5)


@pytest.mark.parametrize(
    ("options", "pixel", "unit"),
    [
        ({}, 0.0065, "mm"),
        ({"length_unit": "cm"}, 0.00065, "cm"),
        ({"geometry": {"detector_spacing": 2}, "length_unit": "um"}, 2, "um"),
    ],
)
def test_the_files_geometry_is_used_unless_the_request_overrides_it(options, pixel, unit, prepare):
    prepared = prepare({"a.nxs": samples.nxtomo(*counted(SINOGRAM[:, None]), ANGLES)}, **options)
    assert (prepared.plan.pixel_size, prepared.plan.length_unit) == (pytest.approx(pixel), unit)
    assert phantoms.error(prepared.image(), phantoms.image() / pixel) < 0.07


def test_a_fan_from_a_file_is_in_physical_units(prepare):
    angles = degrees(180, 360)
    parameters = {"distanceSourceOrigin": 15.0, "distanceSourceDetector": 45.0, "distanceUnit": "mm"}
    parameters |= {"pixelSizePost": 0.3, "angles": angles}
    struct = {"sinogram": sinogram(angles, centre=51.2, source=150), "parameters": parameters}
    prepared = prepare({"a.mat": samples.mat({"CtData": struct})}, {"centre": "auto"})
    assert prepared.plan.pixel_size == pytest.approx(0.1)
    assert phantoms.error(prepared.image(), phantoms.image() / 0.1) < 0.07


@pytest.mark.parametrize("source", [None, 150])
def test_a_simulated_sinogram_brings_its_own_geometry(source, prepare, tmp_path):
    scan = simulate(
        phantoms.image()[:, 8:-8], Geometry(**geometry(ANGLES, source, centre=70)), Simulation(rays=150)
    )
    report = scan.layout.report() | {"rays": 150}
    write_array(tmp_path / "b", "tiff", scan.sinogram.shape, [scan.sinogram], report=report)
    assert prepare({"a.tiff": (tmp_path / "b").read_bytes()}).scan.layout.report() == scan.layout.report()


def test_the_report_is_a_request_that_repeats_the_job(prepare):
    faulty = sinogram(ANGLES, centre=52)[:, None] + np.zeros((4, 1)) + 0.3 + 0.2 * (np.arange(96) == 40)
    files = {"a.nxs": samples.nxtomo(*counted(faulty), ANGLES)}
    first = prepare(files, {"centre": "auto"}, {"views": {"step": 2}}, preparation={"binning": 2})
    again = prepare(files, **{name: part for name, part in first.report.items() if name != "findings"})
    assert "auto" not in [*first.chosen.values(), first.report["geometry"]["centre"]]
    for scan, repeated in zip(first.scans, again.scans, strict=True):
        assert_array_equal(scan.sinogram, repeated.sinogram)
        assert scan.layout.key == repeated.layout.key


def test_a_cone_is_refused_as_a_fan_but_for_its_central_row(prepare):
    angles = degrees(180, 360)
    stack = np.stack([sinogram(angles, source=150)] * 21, axis=1)
    with pytest.raises(InputError, match=r'are a cone beam; set "beam": "cone".*scan\.rows to 10'):
        prepare(stack, geometry(angles, 150))
    prepared = prepare(stack, geometry(angles, 150), {"rows": 10})
    assert phantoms.error(prepared.image(), phantoms.image()) < 0.07
    assert prepared.warnings == []
    assert prepare(stack, geometry(angles, 150), {"rows": 0}).warned('"beam": "cone"')


def test_a_dangling_link_names_the_missing_file(check):
    with pytest.raises(InputError, match=r"frames\.h5, which is not in the upload; upload a zip of both"):
        check({"a.nxs": samples.linked_nexus()["scan.nxs"]})


def test_a_measured_file_with_a_dangling_link(data, check):
    with pytest.raises(InputError, match=r"pco1-24888\.hdf, which is not in the upload"):
        check({"a.nxs": (data / "savu_tiff/24888.nxs").read_bytes()})


def test_lengths_in_two_units_get_a_warning(check):
    plan = check(SINOGRAM, geometry(ANGLES, detector_spacing=0.01), image={"pixel_size": 10, "shape": [9, 9]})
    assert "same unit" in plan.notices[0].message


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"image": {"shape": [60_000] * 2}}, LimitError, "image.shape: .*60,000 pixels.*limit of 16,384"),
        ({"image": {"pixel_size": 1e-9}}, LimitError, "limit of 16,384"),
        ({"scan": {"rows": 7}}, InputError, "scan.rows: 7 is out of range; there are 7"),
        ({"scan": {"views": {"start": 5, "stop": 5}}}, InputError, "scan.views: it chooses nothing"),
        ({"scan": {"axes": ["angle", "detector"]}}, InputError, r"scan.axes: names 2 axes.*\(90, 7, 96\)"),
    ],
)
def test_refusals(options, kind, message, check):
    with pytest.raises(kind, match=message):
        check(STACK, geometry(ANGLES), **options)


def test_a_small_scan_cannot_ask_for_a_huge_volume(check):
    with pytest.raises(LimitError, match="100 GiB, past the limit of 64 GiB"):
        check(np.zeros((90, 100, 4), np.uint8), geometry(ANGLES), image={"shape": [16_384] * 2})


@pytest.mark.parametrize(
    "shape", [(1, 1), (1, 40), (2, 3), (40, 1), (9, 9), (30, 17), (30, 1, 30), (30, 30, 1)]
)
@pytest.mark.parametrize("centre", ["auto", -500])
def test_degenerate_scans_give_finite_images(shape, centre, prepare):
    for values in (
        np.zeros(shape),
        np.ones(shape, np.uint8),
        np.random.default_rng(0).normal(0, 1e25, shape),
    ):
        prepared = prepare(values, {"angles": {"stop": 180, "unit": "deg"}, "centre": centre})
        assert np.isfinite(prepared.image()).all()

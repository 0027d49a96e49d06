"""Projections, flats, darks and angles are found unaided."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from core.formats import Limits, describe
from tests.scans import samples
from tests.scans.samples import DARKS, DEGREES, FLATS, PLANE, SCANS, STACK


@pytest.mark.parametrize("name", SCANS)
def test_every_part_of_a_scan_is_found(name, upload, read):
    content = SCANS[name]()
    contents = upload(name, content)
    for role, expected in (("projections", STACK), ("flats", FLATS), ("darks", DARKS)):
        assert_array_equal(read(name, content, getattr(contents.scan, role)), expected)
    assert [(angles.array, angles.values) for angles in contents.angles] == [
        (contents.scan.angles, tuple(DEGREES))
    ]


def test_a_local_folder_is_read_like_its_zip(tmp_path, upload):
    for members in (samples.tiff_scan(), samples.linked_nexus()):
        folder = tmp_path / str(len(members))
        for name, content in members.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        local, zipped = describe(folder, "scan", Limits()), upload("a.zip", samples.zipped(members))
        assert local.scan is not None
        assert (local.scan, local.arrays, local.angles) == (zipped.scan, zipped.arrays, zipped.angles)


def test_a_file_with_a_dangling_link_yields_to_a_whole_scan_beside_it(upload):
    contents = upload(
        "a.zip", samples.zipped(samples.tiff_scan() | {"a.nxs": samples.linked_nexus()["scan.nxs"]})
    )
    assert contents.scan == upload("a.zip", samples.zipped(samples.tiff_scan())).scan
    assert "cannot be read" in contents.notes[0]


def test_nxtomo_states_its_pixel_and_its_unit(upload):
    contents = upload("a.nxs", samples.nxtomo())
    assert contents.scan.detector_spacing == pytest.approx(0.0065)
    assert (contents.scan.length_unit, contents.angles[0].unit) == ("mm", "deg")


def test_data_exchange_in_sinogram_order(upload):
    content = samples.hdf5({"exchange/data": STACK.swapaxes(0, 1)}, {"exchange/data": {"axes": "y:theta:x"}})
    assert upload("a.h5", content).scan.axes == ("row", "angle", "detector")


def test_helsinki_structs_give_a_fan_with_the_binned_pixel(upload):
    parameters = {"distanceSourceOrigin": 410.0, "distanceSourceDetector": 550.0, "distanceUnit": "mm"}
    parameters |= {"pixelSize": 0.05, "pixelSizePost": 0.2, "angles": DEGREES, "geometryType": "Cone"}
    scan = upload("a.mat", samples.mat({"CtData": {"sinogram": PLANE, "parameters": parameters}})).scan
    assert (scan.source_origin, scan.source_detector, scan.detector_spacing) == (410, 550, 0.2)
    assert (scan.projections, scan.length_unit) == ("CtData/sinogram", "mm")


def test_a_reference_image_is_not_taken_for_flats(upload):
    scan = upload("a.npz", samples.npz(sinogram=PLANE, ref=np.ones((18, 18)), angles=DEGREES)).scan
    assert (scan.projections, scan.flats) == ("sinogram", None)


def test_a_measured_folder_with_more_angles_than_views(data):
    (problem,) = describe(data / "savu_tiff", "savu", Limits()).problems
    assert all(words in problem for words in ("111 angles", "91 views", '{"start": 10, "stop": 101}'))


def test_a_measured_nexus_scan_with_no_definition(data):
    contents = describe(data / "formats/k11_diad", "k11", Limits())
    shapes = {info.name: info.shape for info in contents.arrays}
    scan = contents.scan
    assert [shapes[name][0] for name in (scan.projections, scan.flats, scan.darks)] == [3001, 100, 100]
    assert contents.angles[0].values[::3000] == pytest.approx((90, 270), abs=0.5)

"""What each reader takes from its metadata, before the data have a say."""

import json
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from core.errors import InputError
from core.formats import Limits, describe, open_file
from tests.core.formats.vendors import folders
from tests.core.formats.vendors.folders import VENDORS, edited
from tests.core.formats.vendors.rig import Rig, written
from tomolex import TomolexError

each_vendor = pytest.mark.parametrize("vendor", VENDORS)
TEXTUAL = [vendor for vendor in VENDORS if vendor is not folders.zeiss]


@each_vendor
def test_the_stated_geometry_is_the_rigs(vendor, look):
    rig = VENDORS[vendor]
    scan, angles = (found := look(vendor(rig))).scan, np.array(found.angles[0].values)
    assert (scan.beam, scan.length_unit, scan.row_spacing, found.notes) == ("cone", "mm", None, ())
    assert (scan.source_origin, scan.source_detector, scan.detector_spacing) == pytest.approx(
        (20, 60, 0.6), 1e-4
    )
    axis = ((scan.centre or 23.5) - 23.5, (scan.centre_row or 19.5) - 19.5, scan.tilt or 0)
    assert axis == pytest.approx((rig.centre, rig.level, rig.tilt), abs=0.01)
    assert np.abs((angles - rig.angles(len(angles)) + 180) % 360 - 180).max() < 0.01
    has_flats = vendor in (folders.zeiss, folders.tescan, folders.flexray)
    assert bool(scan.flats) == has_flats


@pytest.mark.parametrize("vendor", TEXTUAL)
def test_metadata_as_people_save_them(vendor, look):
    files = vendor(Rig(views=4, rows=6, columns=8, centre=1.5))
    name, text = next(iter(files.items()))
    clean = look(files)
    commas = re.sub(r"(?<!version=.)(?<!Center-Offset: )(\b\d+)\.(\d)", r"\1,\2", text)
    for saved in (
        text.replace("\n", "\r\n").encode("utf-16"),
        text.replace("\n", "\r").encode("utf-8-sig"),
        commas.encode("cp1252"),
    ):
        found = look(files | {name: saved})
        assert (found.scan, found.angles) == (clean.scan, clean.angles)


@pytest.mark.parametrize(
    ("vendor", "old", "new", "kind"),
    [
        (folders.nikon, "[XTekCT]", "[XTekHelixCT]", "helical"),
        (folders.nikon, "Units=mm", "ObjectTilt=30", "laminographic"),
        (folders.bruker, "ROUND", "SPIRAL", "helical"),
        (folders.waygate, "Active=0", "Active=1", "helical"),
        (folders.waygate, "Tilt=0.0", "Tilt=45.0", "laminographic"),
        (folders.rx_xml, "Normal", "Helicoidal", "helical"),
        (folders.diondo, "<HelixMode>false", "<HelixMode>true", "helical"),
        (folders.diondo, "<Laminography>false", "<Laminography>true", "laminographic"),
        (folders.tescan, "basename", 'scan type = "helical"\nbasename', "helical"),
        (folders.rtk, "<ProjectionO", "<OutOfPlaneAngle>30</OutOfPlaneAngle><ProjectionO", "laminographic"),
    ],
)
def test_other_paths_than_a_circle_are_refused_by_name(vendor, old, new, kind, solve):
    with pytest.raises(TomolexError, match=f"describes a {kind} scan"):
        solve(edited(vendor(Rig(views=4)), old, new))


def test_a_helix_shows_in_the_positions(solve):
    climbing = {"ImageInfo/YPosition": np.arange(0, 8000, 2000, "<f4").tobytes()}
    for files in (
        folders.rx(Rig(views=4), climb=5),
        folders.zeiss(Rig(views=4), changes=climbing),
        folders.rtk(Rig(views=4), lambda view: f"<SourceOffsetY>{view}</SourceOffsetY>"),
    ):
        with pytest.raises(TomolexError, match="describes a helical"):
            solve(files)


@pytest.mark.parametrize("name", ["upright", "sideways"])
def test_points_land_where_rtks_own_matrices_put_them(name, tmp_path):
    """RTK wrote these files. Its axis is y, and its z is minus our y."""
    text = (Path(__file__).parent / f"rtk_{name}.xml").read_text()
    views = folders.metaimage(np.ones((4, 52, 56)), corner := (-17, -15), 0.6)
    with open_file(written({"g.xml": text, "p.mha": views}, tmp_path), "scan", Limits()) as file:
        scan, angles = file.contents.scan, file.contents.angles[0].values
        shifts = [file.array(each).read() if each else 0 for each in (scan.column_shifts, scan.row_shifts)]
    points = np.random.default_rng(0).uniform(-2, 2, (9, 3))
    matrices = [each.text.split() for each in ElementTree.fromstring(text).iter("Matrix")]
    x, y, z = points.T
    # Pictures on their side are transposed, which mirrors the volume. Its middle is level with the source.
    level = 0.1 if scan.axes else 0.2
    seen = np.array(matrices, float).reshape(-1, 3, 4) @ [-x if scan.axes else x, z + level, -y, np.ones(9)]
    theirs = (seen[:, :2] / seen[:, 2:] - np.reshape(corner, (2, 1))) / 0.6

    # With these offsets, the rig's middle is the first pixel.
    views, axis = 360 / (angles[1] - angles[0]), (scan.centre, scan.centre_row, scan.tilt)
    rig = Rig(
        1, angles[0], views, 0, 0, scan.detector_spacing, scan.source_origin, scan.source_detector, *axis
    )
    for view, (source, first, across, down) in enumerate(zip(*rig.poses(4), strict=True)):
        ours = [
            np.linalg.solve(np.stack([across, down, source - each], 1), source - first) for each in points
        ]
        ours = np.array(ours)[:, :2] + [np.broadcast_to(each, 4)[view] for each in shifts]
        assert np.abs((ours[:, ::-1] if scan.axes else ours) - theirs[view].T).max() < 0.1


def test_a_txrm_is_read_in_part_across_its_folders(tmp_path):
    rig = Rig(views=102, rows=64, columns=72)
    with open_file(written(folders.zeiss(rig), tmp_path) / "seed.txrm", "seed.txrm", Limits()) as file:
        box = slice(98, 102), slice(20, 60), slice(3, 50)
        assert np.array_equal(file.array("data").read(*box), (rig.counts() * rig.gain()).round()[box])


def test_a_damaged_txrm_is_refused(upload):
    whole = folders.zeiss(Rig(views=4, rows=64, columns=72))["seed.txrm"]
    for length in range(8, len(whole) - 4096, 5000):
        with pytest.raises(InputError, match=r"seed\.txrm"):
            upload("seed.txrm", whole[:length])


def test_a_published_txrm(data):
    with open_file(data / "vendors/zeiss/txrm_test_chip_tomo.txrm", "chip.txrm", Limits()) as file:
        scan, angles = file.contents.scan, file.contents.angles[0].values
        assert file.array(scan.projections).read()[0].sum() == 4280467
        assert file.array(scan.column_shifts).read()[0] == pytest.approx(-0.2592, abs=1e-4)
    assert (scan.beam, scan.source_origin) == ("parallel", None)
    assert (scan.detector_spacing, angles[0], angles[-1]) == pytest.approx(
        (0.15578948e-3, 45.018, -44.986), 1e-4
    )


def skyscan_log(text):
    """The published log had been turned into JSON."""
    return "".join(
        f"[{section}]\n" + "".join(f"{key.replace('_', ' ')}={value}\n" for key, value in keys.items())
        for section, keys in json.loads(text).items()
    )


# Images (views, rows, columns), then the two distances, the pitch, the first angle and the step.
PUBLISHED = {
    "nikon/pillars": ((129, 2000, 2000), 137.4977, 867.5092, 0.2, 0, -2.8125),
    "nikon/balls7": ((513, 1000, 1000), 69.96471, 917.5093, 0.4, -5.211245, -0.7031701),
    "bruker": ((451, 486, 764), 98.706, 321.012, 0.2992, 0, 0.8),
    "rx/Al-part": ((1120, 2872, 1432), 306.416, 807.249, 0.15, 0.086, 0.321429),
    "diondo": ((4700, 3000, 3000), 37, 611.999, 0.139, 0, -360 / 4700),
    "helsinki": ((721, 2368, 2240), 410.66, 553.74, 0.05, 0, 0.5),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_metadata(name, data, tmp_path):
    shape, *lengths, start, step = PUBLISHED[name]
    files = {path.name: path.read_bytes() for path in (data / "vendors" / name).iterdir()}
    if name == "bruker":
        files = {"part.log": skyscan_log(*files.values())}
    # A sparse file, which takes no room.
    np.lib.format.open_memmap(written(files, tmp_path) / "views.npy", "w+", np.uint8, shape)
    found = describe(tmp_path, "scan", Limits(max_expanded_bytes=2**40))
    scan, angles = found.scan, found.angles[0].values
    assert (scan.source_origin, scan.source_detector, scan.detector_spacing) == pytest.approx(lengths, 1e-4)
    assert (angles[0], (angles[100] - angles[0]) / 100) == pytest.approx((start, step), abs=1e-3)
    assert (len(angles), scan.notes) == (shape[0], ())

"""From a vendor's folder, with no geometry in the request, to the right volume in attenuation per mm."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import tomolex
from tests.core.formats.scanners import folders
from tests.core.formats.scanners.folders import VENDORS, edited
from tests.core.formats.scanners.rig import SPHERES, Rig, error, written

# FDK with the true geometry is 0.10 to 0.12 off. The wrong sense, or a centre one pixel out, gives 0.2.
RIGHT = 0.14


@pytest.mark.parametrize("vendor", VENDORS, ids=lambda vendor: vendor.__name__)
def test_a_folder_needs_no_geometry(vendor, solve, tmp_path):
    result = solve(written(vendor(VENDORS[vendor]), tmp_path / "export" / "day 1").parent)
    assert (result.pixel_size, result.length_unit) == (pytest.approx(0.2, rel=1e-4), "mm")
    assert error(result.image, 0.2) < RIGHT
    assert list(result.warnings) == []


@pytest.mark.parametrize(
    "wrong",
    [{"centre": 3.5}, {"angles": {"values": Rig(1, 12.5).angles(), "unit": "deg"}}, {"tilt": -2}],
    ids=["centre", "sense", "tilt"],
)
def test_a_request_overrides_the_file_even_with_a_wrong_value(wrong, solve):
    wrong = wrong | ({"centre": 23.5 + wrong["centre"]} if "centre" in wrong else {})
    assert error(solve(folders.nikon(VENDORS[folders.nikon]), geometry=wrong).image, 0.2) > RIGHT


def test_lengths_follow_the_requests_unit_and_its_own_distances(solve):
    files = edited(folders.nikon(Rig(-1)), "SrcToObject=20.0", "SrcToObject=30.0")
    result = solve(files, geometry={"source_origin": 2.0}, length_unit="cm")
    assert result.pixel_size == pytest.approx(0.02)
    assert error(result.image / 10, 0.2) < RIGHT


def test_binned_and_thinned_images(solve):
    files = folders.nikon(Rig(-1, centre=1.5))
    fine = folders.nikon(Rig(-1, views=120, rows=80, columns=96, pitch=0.3, centre=3))["part.xtekct"]
    result = solve(files | {"part.xtekct": fine})
    assert error(result.image, 0.2) < RIGHT
    assert "binned by 2" in " ".join(result.warnings)
    assert "one in every 2" in " ".join(result.warnings)


def test_the_client_sends_a_folders_metadata(api, tmp_path):
    written(folders.rx(VENDORS[folders.rx]), tmp_path / "scan")
    with tomolex.Client(api.url, api.key) as client:
        result = client.reconstruct(tmp_path / "scan", method="fbp").wait()
        assert error(result.image, 0.2) < RIGHT


def test_a_txrm_by_itself(solve, tmp_path):
    written(folders.zeiss(Rig(-1, views=110, rows=64, columns=72)), tmp_path)
    assert error(solve(tmp_path / "seed.txrm").image, 0.2) < RIGHT


@pytest.mark.parametrize(("name", "roll"), [("p.mha", 2.0), ("p.mhd", -2.0), ("p.mha", 91.0)])
def test_what_rtk_itself_writes_and_projects(name, roll, solve, tmp_path):
    """RTK's axis is y, and its z is minus our y."""
    with warnings.catch_warnings(action="ignore"):
        import itk
        from itk import RTK

        kind, geometry = itk.Image[itk.F, 3], RTK.ThreeDCircularProjectionGeometry.New()
    for angle in Rig(-1, 30).angles():
        geometry.AddProjection(20, 60, float(angle), 1.5, -0.9, 0, roll, 0.1, 0.2)
    views = itk.image_from_array(np.zeros((60, 52, 56), np.float32))
    views.SetSpacing([0.6, 0.6, 1])
    views.SetOrigin([-17.0, -15.0, 0])
    for x, y, z, radius, value in SPHERES:
        step = RTK.RayEllipsoidIntersectionImageFilter[kind, kind].New()
        step.SetInput(views), step.SetGeometry(geometry), step.SetDensity(value)
        step.SetCenter([x, z + 0.2, -y]), step.SetAxis([radius] * 3)
        step.Update()
        views = step.GetOutput()
        views.DisconnectPipeline()
    (folder := tmp_path / "rtk").mkdir()
    itk.imwrite(views, str(folder / name), compression=name.endswith(".mhd"))
    writer = RTK.ThreeDCircularProjectionGeometryXMLFileWriter.New()
    writer.SetFilename(str(folder / "geometry.xml")), writer.SetObject(geometry)
    writer.WriteFile()
    volume = solve(folder, image={"shape": [48, 48], "slices": 40}).image
    # A quarter turn of the detector makes its first index run against x, which mirrors the volume.
    assert error(volume if roll < 45 else volume[:, :, ::-1], 0.2) < RIGHT


@pytest.mark.parametrize(
    "vendor", [folders.bruker, folders.waygate, folders.diondo], ids=lambda vendor: vendor.__name__
)
def test_the_data_correct_an_unconfirmed_sense_and_centre(vendor, solve):
    stated = VENDORS[vendor]
    true = replace(stated, sense=-stated.sense, centre=2.5, tilt=1.5)
    metadata = next(iter(vendor(stated).items()))
    assert error(solve(vendor(true) | dict([metadata])).image, 0.2) < RIGHT


def test_shifts_that_the_file_states_are_undone(solve):
    jitter = tuple(map(tuple, np.random.default_rng(0).uniform(-2.5, 2.5, (60, 2))))
    assert error(solve(folders.zeiss(Rig(-1), jitter)).image, 0.2) < RIGHT

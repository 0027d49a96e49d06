"""From a vendor's folder, with no geometry in the request, to the right volume in attenuation per mm."""

from dataclasses import replace

import numpy as np
import pytest

import tomolex
from tests.core.formats.scanners import folders
from tests.core.formats.scanners.folders import VENDORS, edited
from tests.core.formats.scanners.rig import Rig, error, written

# FDK with the true geometry is 0.10 to 0.12 off. The wrong sense, or a centre one pixel out, gives 0.2.
RIGHT = 0.14


@pytest.mark.parametrize("vendor", VENDORS, ids=lambda vendor: vendor.__name__)
def test_a_folder_needs_no_geometry(vendor, solve, tmp_path):
    result = solve(written(vendor(VENDORS[vendor]), tmp_path / "export" / "day 1").parent)
    assert (result.pixel_size, result.length_unit) == (pytest.approx(0.2, rel=1e-4), "mm")
    assert error(result.image, 0.2) < RIGHT
    assert list(result.warnings) == []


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

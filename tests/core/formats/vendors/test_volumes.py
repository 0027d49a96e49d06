"""From a vendor's folder, with no geometry in the request, to the right volume in attenuation per mm."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
from typer.testing import CliRunner

import tomolex
from tests.core.formats.vendors import folders
from tests.core.formats.vendors.folders import VENDORS, edited
from tests.core.formats.vendors.rig import Rig, error, tiffs, written
from tomolex.cli import cli

# FDK with the true geometry is about 0.08 off. A wrong sense, or a centre one pixel out, gives 0.2 or more.
RIGHT = 0.095


@pytest.mark.parametrize("vendor", [folders.rx, folders.diondo, folders.tescan])
def test_a_folder_needs_no_geometry(vendor, solve, tmp_path):
    result = solve(written(vendor(VENDORS[vendor]), tmp_path / "export" / "day 1").parent)
    assert (result.pixel_size, result.length_unit) == (pytest.approx(0.2, rel=1e-4), "mm")
    assert error(result.image, 0.2) < RIGHT
    assert list(result.warnings) == []
    assert result.report["findings"]["decided"]["direction"] == "as stated"


def test_the_data_correct_what_is_unconfirmed_and_the_report_says_so(solve):
    stated = VENDORS[folders.nikon]
    true = replace(stated, sense=-stated.sense, centre=-stated.centre, tilt=-stated.tilt)
    files = folders.nikon(true) | {"part.xtekct": folders.nikon(stated)["part.xtekct"]}
    result = solve(files)
    assert error(result.image, 0.2) < RIGHT
    assert result.report["geometry"]["centre"] == pytest.approx(23.5 + true.centre, abs=0.05)
    assert result.report["geometry"]["tilt"] == pytest.approx(true.tilt, abs=0.1)
    assert result.report["findings"]["decided"] == {
        "direction": "reversed by the data",
        "centre": "from the data",
        "tilt": "from the data",
    }
    (warning,) = result.warnings
    assert "turns the other way" in warning


def test_a_request_overrides_both_the_file_and_the_data(solve):
    files = edited(folders.nikon(VENDORS[folders.nikon]), "SrcToObject=20.0", "SrcToObject=30.0")
    angles = {"values": Rig(1).angles().tolist(), "unit": "deg"}
    given = {"source_origin": 2.0, "centre": 22.0, "tilt": -2.0, "angles": angles}
    result = solve(files, geometry=given, length_unit="cm")
    assert {key: result.report["geometry"][key] for key in given} == given
    assert result.pixel_size == pytest.approx(0.02)
    assert "decided" not in result.report["findings"]


JITTER = np.random.default_rng(0).uniform(-2.5, 2.5, (60, 2))
DRIFT = np.linspace(-0.5, 0.5, 60)[:, None] * (3, 2)


@pytest.mark.parametrize(
    ("moved", "stated", "outcome"),
    [(JITTER, JITTER, "were undone. "), (DRIFT, -DRIFT, "opposite sign")],
    ids=["jitter", "drift of the other sign"],
)
def test_stated_shifts_are_undone_as_the_views_prefer(moved, stated, outcome, solve, tmp_path):
    moves = {f"alignment/{axis}-shifts": -stated[:, at] for at, axis in enumerate("xy")}
    moves = {name: values.astype("<f4").tobytes() for name, values in moves.items()}
    written(folders.zeiss(Rig(-1), tuple(map(tuple, moved)), moves), tmp_path)
    result = solve(tmp_path / "seed.txrm")
    assert error(result.image, 0.2) < RIGHT
    assert [outcome in warning for warning in result.warnings] == [True, True]


def test_the_command_line_inspects_and_reconstructs_a_folder(tmp_path):
    folder, output = (
        str(written(folders.waygate(VENDORS[folders.waygate]), tmp_path / "scan")),
        tmp_path / "v.tif",
    )
    assert "Waygate phoenix" in CliRunner().invoke(cli, ["inspect", folder]).output
    CliRunner().invoke(cli, ["reconstruct", folder, "--local", "--method", "fbp", "-o", str(output)])
    assert error(tifffile.imread(output), 0.2) < RIGHT


def test_a_request_chooses_one_of_two_stacked_scans(tmp_path):
    files = folders.bruker(Rig(1, origin=30), "bone~00") | folders.bruker(Rig(1, centre=1.5), "bone~01")
    with pytest.raises(tomolex.TomolexError, match=r"2 scans, bone~00\*.tif, bone~01\*.tif; choose"):
        tomolex.reconstruct(written(files, tmp_path), method="fbp")
    result = tomolex.reconstruct({"file": tmp_path, "array": "bone~01*.tif"}, method="fbp")
    assert error(result.image, 0.2) < RIGHT
    assert list(result.warnings) == []


def test_a_measured_walnut_in_a_folder_that_states_the_wrong_sense(solve, data):
    integrals = np.load(data / "cone_walnut/walnut_cone.npz")["sinogram"][::4].astype(float)
    counts = 50_000 * np.exp(-integrals).reshape(61, 64, 4, 64, 4).mean(axis=(2, 4))
    rig = Rig(-1, rows=64, columns=64, pitch=1.6, origin=210.66, detector=553.74)
    result = solve(folders.nikon(rig) | tiffs("part_{:04d}.tif", counts.round().astype(np.uint16), 1))
    assert result.report["findings"]["decided"]["direction"] == "reversed by the data"
    assert result.report["geometry"]["centre"] == pytest.approx(31.49, abs=0.1)

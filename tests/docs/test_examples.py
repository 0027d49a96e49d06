"""The manual's examples, run as they are printed."""

import subprocess

import numpy as np
import pytest
import scipy.io
import tifffile
from skimage.transform import radon

import tomolex
from core.methods import reconstruct
from core.preparation import Choices, Preparation, scan_from_arrays
from core.preparation.checks.check import Check
from core.preparation.checks.registry import CHECKS
from core.preparation.corrections.registry import CORRECTIONS
from core.projection import Geometry, Simulation, simulate
from tests.docs.pages import examples
from tests.programs import program
from tests.samples import HALF_TURN, bricks, error
from tests.scans import phantoms

SAMPLE_FILES, WITH_CLIENT, WITHOUT_SERVICE = examples("clients.md", "python")
NEW_METHOD, NEW_CORRECTION, NEW_CHECK = examples("architecture.md", "python")


@pytest.fixture
def truth(service, tmp_path, monkeypatch):
    """The sample's image, in a folder with the sample files, and the variables that the examples read."""
    monkeypatch.chdir(tmp_path)
    for name, value in {"TOMOLEX_URL": service.url, "TOMOLEX_API_KEY": service.key, "no_proxy": "*"}.items():
        monkeypatch.setenv(name, value)
    exec(SAMPLE_FILES, made := {})
    return made["sample"]


def is_good(image, truth):
    return error(image, truth) < 0.13


def test_curl(truth, monkeypatch):
    program("curl"), program("jq")
    *_, script = examples("clients.md", "sh")
    subprocess.run(["sh", "-c", script], check=True)
    assert is_good(tifffile.imread("image.tiff"), truth)
    monkeypatch.setenv("TOMOLEX_API_KEY", "wrong")
    refused = subprocess.run(["sh", "-c", script], capture_output=True, text=True)
    assert refused.returncode != 0
    assert "unauthenticated" in refused.stderr


@pytest.mark.parametrize("script", [WITH_CLIENT, WITHOUT_SERVICE], ids=["client", "local"])
def test_python(truth, script):
    assert len(script.splitlines()) < 10
    exec(script, {})
    assert is_good(tifffile.imread("image.tiff"), truth)


@pytest.mark.slow
def test_matlab_under_octave(truth, tmp_path):
    function, script = examples("clients.md", "matlab")
    (tmp_path / "tomolex.m").write_text(function)
    subprocess.run([program("octave-cli"), "--no-init-file", "--no-history", "--eval", script], check=True)
    assert is_good(scipy.io.loadmat("image.mat")["image"], truth)


@pytest.mark.slow
def test_the_trial_of_a_dictionary(service):
    (script,), (training, held_out) = examples("training.md", "python"), bricks()
    with tomolex.Client(service.url, service.key) as client:
        exec(script, names := {"client": client, "training": training[:80, :80], "held_out": held_out})
    fbp, _, dictionary = (row["relative_error"] for row in names["table"])
    assert dictionary < fbp


def test_the_new_method():
    exec(NEW_METHOD, names := {})
    scan = simulate(
        phantoms.image(), Geometry(angles={"stop": 180, "count": 60, "unit": "deg"}), Simulation()
    )
    assert error(reconstruct(scan, names["Landweber"]()).image, phantoms.image()) < 0.1


@pytest.mark.parametrize("tilt", [0, 2])
def test_the_new_correction_gives_the_same_rows_in_any_slab(tilt):
    exec(NEW_CORRECTION, names := {})
    stack = np.repeat(phantoms.sinogram(phantoms.degrees(30))[:, None], 10, axis=1)
    banded = stack + (np.arange(10) == 5)[:, None]
    geometry = Geometry(**HALF_TURN, centre=47.5, tilt=tilt)
    plain = Preparation(air="none", wide_object=False)
    clean = scan_from_arrays(stack, geometry, preparation=plain)
    expected = clean.slab(clean.choose(), range(10)).scan.sinogram
    CORRECTIONS.insert(-2, names["Banding"]())
    try:
        reader = scan_from_arrays(banded, geometry, preparation=plain)
        choices = Choices.model_validate_json(reader.choose().model_dump_json())
        whole, part = (reader.slab(choices, rows).scan.sinogram for rows in (range(10), range(5, 7)))
    finally:
        del CORRECTIONS[-3]
    assert choices.notices == [names["BANDED"]]
    np.testing.assert_allclose(whole, expected, atol=1e-5)
    np.testing.assert_array_equal(part, whole[5:7])


def test_the_new_check(monkeypatch):
    exec(NEW_CHECK, names := {})
    monkeypatch.setattr("core.preparation.choices.CHECKS", [*CHECKS, Check(names["check_contrast"])])
    sinogram = phantoms.sinogram(phantoms.degrees(30))
    usual, faint = (scan_from_arrays(sinogram * scale, Geometry(**HALF_TURN)).choose() for scale in (1, 1e-3))
    assert (usual.notices, faint.notices) == ([], [names["FAINT"]])


def test_the_script_that_stops_at_a_bad_volume():
    (script,) = examples("notices.md", "python")
    with pytest.warns(UserWarning):
        result = tomolex.reconstruct(
            phantoms.sinogram(phantoms.degrees(90)), geometry=HALF_TURN, centre=42, method="fbp"
        )
    exec(script, names := {"result": result})
    assert names["wrong"] == result.warnings[:1]


def test_scikit_images_sinogram_as_the_geometry_page_says():
    truth = phantoms.image(side=97)
    geometry = {"angles": {"values": phantoms.degrees(90), "unit": "deg"}, "centre": 97 // 2}
    image = tomolex.reconstruct(radon(truth, phantoms.degrees(90)).T, geometry=geometry, method="fbp").image
    assert error(image, truth) < 0.08

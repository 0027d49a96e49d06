"""The manual's examples, run as they are printed."""

import subprocess

import pytest
import scipy.io
import tifffile
from skimage.transform import radon

import tomolex
from core.methods import reconstruct
from core.projection import Geometry, Simulation, simulate
from tests.docs.pages import examples
from tests.programs import program
from tests.samples import bricks, error
from tests.scans import phantoms

SAMPLE_FILES, WITH_CLIENT, WITHOUT_SERVICE = examples("clients.md", "python")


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


def test_matlab_under_octave(truth, tmp_path):
    function, script = examples("clients.md", "matlab")
    (tmp_path / "tomolex.m").write_text(function)
    subprocess.run([program("octave-cli"), "--no-init-file", "--no-history", "--eval", script], check=True)
    assert is_good(scipy.io.loadmat("image.mat")["image"], truth)


def test_the_trial_of_a_dictionary(service):
    (script,), (training, held_out) = examples("training.md", "python"), bricks()
    with tomolex.Client(service.url, service.key) as client:
        exec(script, names := {"client": client, "training": training[:80, :80], "held_out": held_out})
    fbp, _, dictionary = (row["relative_error"] for row in names["table"])
    assert dictionary < fbp


def test_the_new_method():
    (script,) = examples("architecture.md", "python")
    exec(script, names := {})
    scan = simulate(
        phantoms.image(), Geometry(angles={"stop": 180, "count": 60, "unit": "deg"}), Simulation()
    )
    assert error(reconstruct(scan, names["Landweber"]()).image, phantoms.image()) < 0.1


def test_scikit_images_sinogram_as_the_geometry_page_says():
    truth = phantoms.image(side=97)
    geometry = {"angles": {"values": phantoms.degrees(90), "unit": "deg"}, "centre": 97 // 2}
    image = tomolex.reconstruct(radon(truth, phantoms.degrees(90)).T, geometry=geometry, method="fbp").image
    assert error(image, truth) < 0.08

"""`tomolex.learn` and `tomolex.reconstruct`, held against known images and against the service."""

import subprocess
import sys
import types

import h5py
import numpy as np
import pytest

import tomolex
from tests.samples import HALF_TURN, SMALL_MODEL, error, new_name
from tests.scans import phantoms
from tests.scans.samples import data_exchange


def test_dictionary_files_pass_both_ways_and_give_the_same_image(client, wall, brick_dictionary, tmp_path):
    training, sinogram, truth = wall
    here = tomolex.learn(training, name=(name := new_name()), model=SMALL_MODEL, description="Bricks")
    imported = client.import_dictionary(here.save(tmp_path / "here.npz"))
    assert (imported["id"], imported["description"]) == (f"{name}@1", "Bricks")
    exported = client.export_dictionary(brick_dictionary, tmp_path / "there.npz")
    options = {"geometry": HALF_TURN, "method": {"sharpness": 1, "trust_check": False}}
    served = client.reconstruct(sinogram, dictionary=name, **options).wait()
    assert error(served.image, truth) < 0.2
    for dictionary in (here, exported):
        result = tomolex.reconstruct(sinogram, dictionary=dictionary, **options)
        assert error(result.image, served.image) < 1e-3
    assert set(served.report) == set(result.report)
    assert here._repr_png_()[:4] == result._repr_png_()[:4] == b"\x89PNG"


def test_several_dictionaries_of_one_name_are_all_ranked(wall):
    training, sinogram, _ = wall
    static = np.random.default_rng(0).random((100, 100))
    dictionaries = [tomolex.learn(images, model=SMALL_MODEL) for images in (static, [training])]
    report = tomolex.reconstruct(sinogram, geometry=HALF_TURN, dictionary=dictionaries).report
    assert [entry["dictionary"] for entry in report["ranking"]] == ["untitled (2)", "untitled"]


def test_a_volume_from_a_scanners_file_is_calibrated_and_equals_the_services(client, rock, tmp_path):
    sinogram, truth = rock
    shares = np.array([1, 0.5, 0.8])
    frames = phantoms.counted(sinogram[:, None] * shares[:, None])
    (path := tmp_path / "scan.h5").write_bytes(data_exchange(*frames, phantoms.degrees(90)))
    options = {"geometry": {"detector_spacing": 0.5}, "length_unit": "mm", "method": "fbp"}
    told = []
    result = tomolex.reconstruct(path, progress=lambda fraction, stage: told.append(fraction), **options)
    assert error(result.image, 2 * truth * shares[:, None, None]) < 0.06
    assert error(result.image, client.reconstruct(path, **options).wait().image) < 1e-5
    assert result.report["inputs"]["files"] == {"scan": {"name": "scan.h5"}}
    assert told == sorted(told)
    assert told[-1] == pytest.approx(1)
    with h5py.File(result.save(tmp_path / "volume.h5")) as file:
        assert np.array_equal(file["image"], result.image)
        assert dict(file["image"].attrs) == {"pixel_size": 0.5, "slice_spacing": 0.5, "length_unit": "mm"}
    assert result.save(tmp_path / "middle.png").read_bytes()[:4] == b"\x89PNG"


def test_a_reconstruction_brings_its_pixel_size_and_unit_to_a_dictionary(rock):
    def scanned(spacing, unit, **options):
        geometry = HALF_TURN | {"detector_spacing": spacing}
        return tomolex.reconstruct(rock[0], geometry=geometry, length_unit=unit, **options)

    dictionary = tomolex.learn(scanned(0.02, "mm", method="fbp"), model=SMALL_MODEL)
    assert (dictionary.report["pixel_size"], dictionary.report["length_unit"]) == (0.02, "mm")
    method = {"dictionary": dictionary, "type": "dictionary", "strength": 1, "trust_check": False}
    assert scanned(20, "um", method=method).report["training_zoom"] == 1


def test_a_support_mask_holds(rock):
    mask = np.hypot(*phantoms.grid()) < 25
    method = {"type": "tv", "weight": 0.01, "iterations": 5}
    with pytest.warns(UserWarning, match="does not explain"):  # the mask cuts the rock
        image = tomolex.reconstruct(rock[0], geometry=HALF_TURN, method=method, support=mask).image
    assert not image[~mask].any()
    assert image[mask].mean() > 0.01
    with pytest.raises(tomolex.TomolexError, match=r"support: give one image of shape \(96, 96\)"):
        tomolex.reconstruct(rock[0], geometry=HALF_TURN, support=mask[1:])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"geometry": {"angles": {"stop": 180}}},
        {"geometry": HALF_TURN | {"beam": "cone"}},
        {"geometry": HALF_TURN, "method": {"type": "fbp", "filter": "sharp"}},
        {"geometry": HALF_TURN, "image": {"shape": [60_000, 60_000]}},
    ],
)
def test_a_refusal_is_the_services_own(client, options):
    refusals = []
    for reconstruct in (tomolex.reconstruct, client.reconstruct):
        with pytest.raises(tomolex.TomolexError) as caught:
            reconstruct(np.eye(8), **options)
        refusals.append((caught.value.detail, caught.value.code, caught.value.field))
    assert refusals[0] == refusals[1]


def test_a_bad_training_image_is_named():
    with pytest.raises(tomolex.TomolexError) as caught:
        tomolex.learn([np.eye(20), np.full((20, 20), np.nan)])
    assert caught.value.field == "images.1"


def test_warnings_are_pythons(rock):
    with pytest.warns(UserWarning, match="If they are radians"):
        tomolex.reconstruct(rock[0], geometry={"angles": {"stop": np.pi, "unit": "deg"}}, method="fbp")


def test_a_bar_is_drawn_in_a_notebook_and_not_in_a_log(rock, monkeypatch, capsys):
    tomolex.reconstruct(rock[0], geometry=HALF_TURN, method="fbp")
    assert capsys.readouterr() == ("", "")
    monkeypatch.setitem(sys.modules, "ipykernel", types.ModuleType("ipykernel"))
    tomolex.reconstruct(rock[0], geometry=HALF_TURN, method="fbp")
    assert capsys.readouterr().out.split("\r")[-1].split() == ["Reconstruct", "█" * 30, "100%"]


def test_a_users_own_core_module_is_named_as_the_cause(tmp_path):
    (tmp_path / "core.py").write_text("")
    (tmp_path / "app.py").write_text("import tomolex; tomolex.Client; print('client'); tomolex.learn")
    run = subprocess.run([sys.executable, tmp_path / "app.py"], capture_output=True, text=True)
    assert run.stdout == "client\n"
    assert "core.py hides Tomolex's package 'core'; rename it" in run.stderr

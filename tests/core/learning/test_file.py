import json
from pathlib import Path

import numpy as np
import pytest

from core.errors import InputError
from core.learning import load_dictionary, save_dictionary
from core.quality import relative_error
from tests.core import volumes
from tests.core.materials import dictionary, material, scan, with_dictionary


@pytest.fixture
def saved(tmp_path):
    save_dictionary(dictionary("grains"), tmp_path / "grains.npz", {"author": "Zoë"})
    return tmp_path / "grains.npz"


def test_a_saved_dictionary_reconstructs_the_same_image(saved):
    loaded, metadata = load_dictionary(saved)
    measured = scan(material("grains", 1))
    assert metadata == {"author": "Zoë"}
    assert np.array_equal(*(with_dictionary(measured, d).image for d in (loaded, dictionary("grains"))))


@pytest.mark.parametrize("model", ["mixture", "tensor", "matrix"])
def test_files_of_format_1_keep_working(model):
    """These files stand for what users have stored. Never write them again."""
    loaded, _ = load_dictionary(Path(__file__).parent / "format_1" / f"{model}.npz")
    truth = material("grains", 1, (40, 40))
    assert loaded.model.type == model
    assert relative_error(with_dictionary(scan(truth), loaded).image, truth) < 0.12


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda a: a.update(header=json.dumps(json.loads(str(a["header"])) | {"version": 3})), "upgrade"),
        (lambda a: a.pop("header"), "not a whole"),
        (lambda a: a.pop("training_0"), "training images"),
        (lambda a: a.update(training_0=a["training_0"][:3]), "training images"),
        (lambda a: a.pop("means"), "not those of a mixture"),
        (lambda a: a.update(means=a["means"] * np.nan), "not finite"),
        (lambda a: a.update(weights=-a["weights"]), "not positive"),
        (lambda a: a.update(bases=2 * a["bases"]), "orthonormal"),
        (lambda a: a.update(means=np.array([{}], object)), "not a whole"),
    ],
)
def test_a_changed_file_is_refused_with_the_cause(saved, change, cause):
    arrays = dict(np.load(saved))
    change(arrays)
    np.savez(saved, **arrays)
    with pytest.raises(InputError, match=cause):
        load_dictionary(saved)


FORMAT_2 = Path(__file__).parent / "format_2" / "mixture.npz"


def test_files_of_format_2_keep_working():
    """A mixture of foam, with planar and cubic components. Never write it again."""
    loaded, truth = load_dictionary(FORMAT_2)[0], volumes.foam(1, (10, 32, 32))
    assert relative_error(with_dictionary(volumes.scan(truth, 12), loaded).image, truth) < 0.15


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("cubic_means", lambda array: array[:, :9], "cubic arrays"),
        ("cubic_frequencies", lambda array: array + 3, "frequencies"),
        ("planar_frequencies", lambda array: array[::-1], "frequencies"),
        ("planar_covariances", lambda array: -array, "not positive"),
        ("planar_covariances", np.triu, "not positive"),
        ("cubic_weights", lambda array: array * 1e30, "no image gives"),
    ],
)
def test_changed_full_components_are_refused(tmp_path, name, change, cause):
    arrays = dict(np.load(FORMAT_2))
    np.savez(tmp_path / "changed.npz", **arrays | {name: change(arrays[name])})
    with pytest.raises(InputError, match=cause):
        load_dictionary(tmp_path / "changed.npz")


def test_no_damage_gives_another_kind_of_error(saved):
    whole, rng, refused = saved.read_bytes(), np.random.default_rng(0), 0
    for trial in range(150):
        damaged = bytearray(whole[: rng.integers(len(whole))] if trial % 5 == 0 else whole)
        damaged[-rng.integers(1, min(400, len(damaged))) if trial % 2 else rng.integers(len(damaged))] ^= 0xFF
        saved.write_bytes(damaged)
        try:
            load_dictionary(saved)
        except InputError:
            refused += 1
    assert refused > 75

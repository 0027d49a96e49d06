import json

import numpy as np
import pytest
from pydantic import ValidationError
from skimage.data import gravel

from core.compute import set_threads, threads
from core.learning import learn, load_dictionary, save_dictionary
from core.learning.paper import MatrixModel, TensorModel
from core.learning.paper.atoms import shifted_atoms
from core.learning.patches import draw_patches
from core.notices import messages

IMAGE, OTHER = gravel()[:80, :80], gravel()[300:340, 300:340] / np.float32(gravel()[:80, :80].max())
SMALL = {"patch": (6, 5), "atoms": 20, "sparsity": 0.5, "patches": 600, "iterations": 12}
solvers = pytest.mark.parametrize("solver", ["minibatch", "admm"])


def small(kind=TensorModel, **options):
    return kind(**SMALL | options)


def atoms(model, **arguments):
    return learn([IMAGE], model, **arguments).dictionary.arrays["atoms"]


def held_out(model):
    patches = draw_patches([OTHER], model.patch, 300, np.random.default_rng(0))
    return model.measure(atoms(model), patches)["objective"]


def test_the_defaults_are_the_papers():
    model = TensorModel()
    assert (model.tensor_shape, model.sparsity, model.patches) == ((10, 300, 10), 3.1623, 52_934)
    assert MatrixModel().tensor_shape == (100, 300, 1)


@solvers
@pytest.mark.parametrize("kind", [TensorModel, MatrixModel])
def test_a_dictionary_obeys_the_constraints_and_survives_its_file(kind, solver, tmp_path):
    learned = learn([IMAGE], small(kind, solver=solver))
    save_dictionary(learned.dictionary, tmp_path / "d.npz", {})
    images = load_dictionary(tmp_path / "d.npz")[0].atom_images()
    assert np.array_equal(images, learned.dictionary.atom_images()) and images.shape == (20, 6, 5)
    assert images.min() >= 0 and np.linalg.norm(images, axis=(1, 2)).max() <= np.sqrt(30) * (1 + 1e-6)
    assert len(json.loads(json.dumps(learned.report))["history"]["objective"]) == 12
    assert not learned.notices


def test_the_two_learners_agree_on_held_out_patches_and_both_improve_on_their_start():
    start = held_out(small(iterations=1))
    fast, reference = held_out(small(iterations=60)), held_out(small(solver="admm", rho=10, iterations=200))
    assert fast == pytest.approx(reference, rel=0.02)
    assert max(fast, reference) < 0.98 * start


def test_planted_atoms_are_found_up_to_their_shift():
    rng = np.random.default_rng(0)
    planted = shifted_atoms(rng.random((6, 3, 6)) ** 4)
    images = planted[rng.integers(0, 18, 400)] * rng.uniform(0.3, 1, (400, 1))
    model = TensorModel(patch=(6, 6), atoms=8, sparsity=0.2, iterations=30)
    found = shifted_atoms(learn(list(images.reshape(-1, 6, 6)), model).dictionary.arrays["atoms"])
    planted, found = (rows / np.linalg.norm(rows, axis=1, keepdims=True) for rows in (planted, found))
    assert (planted @ found.T).max(axis=1).min() > 0.999


@solvers
def test_the_seed_alone_decides_the_dictionary(solver):
    before, results = threads(), []
    try:
        for count in (1, 3):
            set_threads(count)
            results.append(atoms(small(solver=solver)))
    finally:
        set_threads(before)
    assert np.array_equal(*results)
    assert not np.array_equal(results[0], atoms(small(solver=solver, seed=1)))


class Interrupted:
    """A checkpoint whose process dies after the fifth save."""

    state, saves = None, 0

    def load(self):
        return self.state

    def save(self, state):
        self.state, self.saves = {name: array.copy() for name, array in state.items()}, self.saves + 1
        if self.saves == 5:
            raise InterruptedError


@solvers
def test_a_resumed_run_repeats_no_step_and_ends_alike(solver):
    model, checkpoint = small(solver=solver), Interrupted()
    with pytest.raises(InterruptedError):
        learn([IMAGE], model, checkpoint=checkpoint)
    resumed, whole = learn([IMAGE], model, checkpoint=checkpoint), learn([IMAGE], model)
    assert checkpoint.saves <= 12
    assert np.array_equal(resumed.dictionary.arrays["atoms"], whole.dictionary.arrays["atoms"])
    assert resumed.report["history"]["objective"] == whole.report["history"]["objective"]


@solvers
@pytest.mark.parametrize(
    ("image", "options", "warning"),
    [
        (IMAGE - 128.0, {}, "negative values"),
        (IMAGE, {"sparsity": 1000}, "less than half"),
        (IMAGE[:6, :5], {}, "only 1 patches"),
        (np.pad([[1.0]], 30), {"sparsity": 10}, "less than half"),
    ],
)
def test_unsuitable_input_gives_a_valid_dictionary_and_a_warning(image, options, warning, solver):
    model = small(solver=solver, **options)
    learned = learn([image], model)
    assert warning in " ".join(messages(learned.notices))
    assert model.fault(learned.dictionary.arrays) is None


def test_impossible_options_and_arrays_are_named():
    with pytest.raises(ValidationError, match="cannot train 300 atoms"):
        TensorModel(patches=100)
    arrays = learn([IMAGE], small()).dictionary.arrays
    assert "shape" in small(MatrixModel).fault(arrays)
    assert "negative" in small().fault({**arrays, "atoms": -arrays["atoms"]})

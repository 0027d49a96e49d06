import pytest
from pydantic import TypeAdapter

from benchmarks.suite import SCENARIOS, gain, training, truth, tuned_tv
from core.learning import learn
from core.learning.paper import MatrixModel, TensorModel
from core.methods import Method, reconstruct
from core.quality import relative_error


def run(scan, dictionary, **options):
    method = TypeAdapter(Method).validate_python({"type": "dictionary", "dictionary": "d", **options})
    return reconstruct(scan, method, {"d": dictionary})


@pytest.mark.slow
def test_automatic_choices_come_within_1_db_of_tuned_tv_on_gravel():
    dictionary = learn(training("gravel"), TensorModel(atoms=100, iterations=40)).dictionary
    image = run(SCENARIOS[0].scan(truth("gravel")), dictionary, trust_check=False).image
    assert gain(relative_error(image, truth("gravel")), tuned_tv("gravel", SCENARIOS[0])[0]) > -1


@pytest.mark.parametrize("kind", [TensorModel, MatrixModel])
@pytest.mark.parametrize("prior", ["sparse", "sparse_nuclear"])
def test_the_fast_and_the_reference_solver_agree_on_a_learned_dictionary(kind, prior):
    dictionary = learn(
        training("gravel"), kind(patch=(5, 5), atoms=12, sparsity=0.5, iterations=8)
    ).dictionary
    scan = SCENARIOS[0].scan(truth("gravel")[:13, :15])
    options = {"prior": prior, "tau": 0.003, "delta": 0.5, "gain": 1, "trust_check": False}
    fast = run(scan, dictionary, **options)
    reference = run(scan, dictionary, solver="fista", tolerance=2e-6, **options)
    assert (reference.report["solver"], reference.report["tau"]) == ("fista", 0.003)
    assert fast.report["objective"] == pytest.approx(reference.report["objective"], rel=1e-3)
    assert relative_error(fast.image, reference.image) < 0.01
    assert fast.report["iterations"] < reference.report["iterations"] / 10

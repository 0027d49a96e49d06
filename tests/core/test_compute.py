import numpy as np
import pytest

from core import compute


@pytest.mark.parametrize("size", [0, 5, 2**20 + 3])
def test_passes_over_arrays_match_numpy_on_any_number_of_threads(size):
    (first, second), before = np.random.default_rng(0).random((2, size), np.float32), compute.threads()
    results = []
    for count in (1, 3):
        compute.set_threads(count)
        results.append((compute.dot(first, second), compute.squared_distance(first, second)))
        assert np.allclose(compute.plus_times(first, -2, second), first - 2 * second, atol=1e-6)
    compute.set_threads(before)
    assert results[0] == results[1]
    exact = first.astype(float)
    assert results[0] == pytest.approx((exact @ second, np.sum((exact - second) ** 2)))


def test_a_sum_can_overwrite_either_of_its_terms():
    for target in (0, 1):
        terms = np.float32([[1, 2], [10, 20]])
        compute.plus_times(terms[0], 3, terms[1], terms[target])
        assert terms[target].tolist() == [31, 62]

import numba
import numpy as np
import pytest

from core import vectors
from core.vectors import at_most, clipped, store, summed


@pytest.mark.parametrize(
    ("lanes", "load", "repeated"),
    [
        (vectors.LANES, vectors.load, vectors.repeated),
        (vectors.WIDE, vectors.load_wide, vectors.repeated_wide),
    ],
)
def test_instructions_take_vectors_of_either_width(lanes, load, repeated):
    @numba.njit
    def work(values, out):
        vector = load(values, 1)
        store(out, 0, clipped(vector * repeated(2) - repeated(1), repeated(3), repeated(20)) + vector)
        return summed(vector), at_most(repeated(3), vector)

    values, out = np.arange(40, dtype=np.float32), np.zeros(40, np.float32)
    own = values[1 : 1 + lanes]
    assert work(values, out) == (own.sum(), 2**lanes - 4)
    assert np.array_equal(out, np.pad((2 * own - 1).clip(3, 20) + own, (0, 40 - lanes)))

"""Which rows a volume's choices are made on."""

from contextlib import suppress

import numpy as np
import pytest

from core.pipeline import cutting, opening, sampling
from tests.core import volumes
from tests.core.pipeline.test_slabs import method_of, reader_of, run


def rows_for(volume, noise, folder, monkeypatch, beam=None):
    """`noise` is by detector row."""
    views, options = volumes.request(volume, 13, beam, noise=0)
    noise = np.interp(np.linspace(0, 1, views.shape[1]), np.linspace(0, 1, len(noise)), noise)
    views = views + noise[:, None] * np.random.default_rng(0).standard_normal(views.shape)
    found = []

    def sampled(*arguments):
        found.extend(sampling.sampled(*arguments)[0])
        raise InterruptedError

    monkeypatch.setattr(cutting, "_SAMPLE_VOXELS", 1)
    monkeypatch.setattr(opening, "sampled", sampled)
    with suppress(InterruptedError):
        run(reader_of(views, options), method_of(type="auto", across_slices=True), folder)
    return np.array(found) / views.shape[1]


def with_plate(elsewhere=1.0):
    volume = volumes.foam(1, (96, 32, 32)) * (np.hypot(*np.mgrid[:32, :32] - 15.5) < 14)
    volume[45:51] *= 1.3
    volume[:38] *= elsewhere
    volume[58:] *= elsewhere
    return volume


@pytest.mark.parametrize(
    ("noise", "elsewhere", "keeps_middle"),
    [((1, 1, 1), 1, True), ((1, 1, 4, 1, 1), 1, False), ((1, 1, 4, 1, 1), 0, True)],
    ids=["even", "noisy plate", "noisy plate in air"],
)
def test_the_fullest_rows_are_passed_over_only_if_they_are_untypical(
    noise, elsewhere, keeps_middle, tmp_path, monkeypatch
):
    first, *others = rows_for(with_plate(elsewhere), 0.1 * np.array(noise), tmp_path, monkeypatch)
    assert (abs(first - 0.5) < 0.1, len(others)) == (keeps_middle, 1 + keeps_middle)


def test_a_steep_cone_is_learned_from_both_sides_too(tmp_path, monkeypatch):
    steep = volumes.CONE | {"source_origin": 50, "source_detector": 100}
    first, below, above = rows_for(with_plate(), [0.1, 0.1], tmp_path, monkeypatch, steep)
    assert below + 0.05 < first < above - 0.05

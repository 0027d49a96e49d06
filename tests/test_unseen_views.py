"""The measured benchmark's judge, on a simulated scan whose true errors are known."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from benchmarks.unseen.cases import Case
from benchmarks.unseen.judge import Judge
from tests.core import volumes


def test_the_judge_finds_the_true_error_without_the_truth():
    radius = np.hypot(*np.mgrid[:96, :96] - 47.5)
    truth = gaussian_filter(volumes.foam(1, (96, 96)) * (radius < 40), 1)
    views = volumes.scan(truth, 240, noise=0.03, rays=96).sinogram
    case = Case(
        "foam", "foam", lambda: (views, 0.75 * np.arange(240), {}), np.arange(0, 240, 6), {"centre": 47.5}
    )
    judge = Judge(case)
    inside = judge.inside[0]
    for image in (judge.fbp[0], judge.smooth_fbp()[0], gaussian_filter(truth, 3)):
        true = np.linalg.norm((image - truth)[inside]) / np.linalg.norm(truth[inside])
        assert judge.error(image) == pytest.approx(true, rel=0.15)
    assert judge.detail_kept(truth / 2, judge.inside) == pytest.approx(0.5, abs=0.07)

"""The trust check's verdict and words follow its evidence."""

from dataclasses import replace

import numpy as np
import pytest

from core.methods import reconstruct
from core.methods.auto import Auto
from core.methods.dictionary import DictionaryMethod
from core.methods.tikhonov import Tikhonov
from core.methods.tv import TotalVariation
from core.solver.problem import pose
from core.tuning.trust import ErrorPair, judge
from core.tuning.validation import split_views
from tests.core import volumes
from tests.scans import phantoms


@pytest.mark.parametrize(
    ("ours", "theirs", "verdict", "words"),
    [
        (0.10, 0.20, "better", "The dictionary predicts"),
        (0.20, 0.10, "worse", "TV predicts"),
        (0.200, 0.201, "unclear", "cannot tell"),
        (0.64, 0.65, "unclear", "Neither explains"),
        (0.55, 0.90, "unclear", "Neither explains"),
    ],
)
def test_the_verdict_follows_the_errors(ours, theirs, verdict, words):
    split = split_views(pose(volumes.scan(phantoms.image(side=48), 90, noise=1e-4)))
    whole = split.error(np.zeros(split.fitted.shape, np.float32))
    report, notices = judge([ErrorPair(split, ours**2 * whole, theirs**2 * whole)] * 2, "steel", True)
    assert (report["verdict"], report["trusted"], bool(notices)) == (
        verdict,
        verdict != "worse",
        ours > theirs,
    )
    assert words in report["summary"]
    assert f"{ours:.1%}" in report["summary"]
    assert report["advantage_db"] == pytest.approx(20 * np.log10(theirs / ours))
    assert (report["views_left_out"], report["trials"]) == (15, 2)


@pytest.mark.parametrize(
    "method", [Auto(), DictionaryMethod(), TotalVariation(), Tikhonov()], ids=lambda method: method.type
)
def test_shuffled_views_get_an_image_and_a_plain_notice(method):
    truth = np.zeros((48, 48))
    truth[8:20, 10:30], truth[30:38, 28:36] = 1, 2
    scan = volumes.scan(truth, 30)
    shuffled = replace(scan, sinogram=np.random.default_rng(0).permutation(scan.sinogram))
    wrong, right = (reconstruct(each, method) for each in (shuffled, scan))
    assert np.isfinite(wrong.image).all()
    assert ("scan_unexplained", "error") in {(each.code, each.severity) for each in wrong.notices}
    assert "scan_unexplained" not in {each.code for each in right.notices}
    if method.type == "dictionary":
        assert (wrong.report["trust"]["verdict"], wrong.report["trust"]["trusted"]) == ("unexplained", False)
    if method.type == "auto":
        assert "no method explains" in wrong.report["auto"]["reason"]

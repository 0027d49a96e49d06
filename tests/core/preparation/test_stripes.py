"""Faulty detector pixels leave no rings, and round objects keep theirs."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.scans import phantoms
from tests.scans.phantoms import ROCK, degrees, geometry, noisy, sinogram

ANGLES = degrees(180)
CLEAN = noisy(sinogram(ANGLES), 0.005)
COLUMNS = np.arange(96)


@pytest.mark.parametrize(
    ("offsets", "share_left"),
    [
        (0.2 * (COLUMNS == 40), 0.15),
        (-0.2 * np.isin(COLUMNS, (60, 61, 62)), 0.15),
        (np.random.default_rng(0).normal(0, 0.03, 96), 0.65),
    ],
    ids=["one", "wide", "every pixel"],
)
def test_stripes_are_found_and_their_rings_removed(offsets, share_left, prepare):
    truth = prepare(CLEAN, geometry(ANGLES)).image()
    ringed = prepare(CLEAN + offsets, geometry(ANGLES), preparation={"stripes": False}).image()
    prepared = prepare(CLEAN + offsets, geometry(ANGLES))
    assert prepared.chosen["stripes"]
    assert phantoms.error(prepared.image(), truth) < share_left * phantoms.error(ringed, truth)


@pytest.mark.parametrize(
    "reads", [0.3, np.random.default_rng(0).uniform(0, 2, 180)], ids=["stuck", "erratic"]
)
def test_a_pixel_that_does_not_respond_is_left_out(reads, prepare):
    faulty = CLEAN.copy()
    faulty[:, 58] = reads
    prepared = prepare(faulty, geometry(ANGLES))
    assert_array_equal(np.flatnonzero(~prepared.scan.weights.any(axis=0)), [58])
    assert phantoms.error(prepared.image(), prepare(CLEAN, geometry(ANGLES)).image()) < 0.04


def test_a_centred_tube_survives_stripe_removal(prepare):
    discs = (*ROCK, (0, 0, 41, 0.05), (0, 0, 39, -0.05))
    prepared = prepare(noisy(sinogram(ANGLES, discs), 0.005) + 0.2 * (COLUMNS == 40), geometry(ANGLES))
    wall = np.abs(np.hypot(*phantoms.grid()) - 40) < 0.5
    assert prepared.chosen["stripes"]
    assert prepared.image()[wall].mean() == pytest.approx(0.05, rel=0.15)

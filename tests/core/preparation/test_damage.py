"""What a detector gets wrong: zingers, gaps, saturation, and frames with no beam or no object."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.scans import phantoms, samples

ANGLES = phantoms.degrees(90)
SINOGRAM = phantoms.sinogram(ANGLES)
STACK = np.stack([SINOGRAM * share for share in (1, 0.9, 0.8)], axis=1)


@pytest.fixture
def run(prepare):
    def run(views, flats, darks, **preparation):
        return prepare({"a.h5": samples.data_exchange(views, flats, darks, ANGLES)}, preparation=preparation)

    return run


def worst(prepared, views=slice(None), stack=STACK):
    """The largest error of a line integral. Noise alone makes it about 0.08."""
    return max(np.abs(scan.sinogram - stack[views, row]).max() for row, scan in enumerate(prepared.scans))


def test_a_sound_scan_is_left_as_it_is(run):
    scan = phantoms.photons(STACK)
    screened, plain = run(*scan), run(*scan, zingers=False, drop_bad_frames=False)
    assert (screened.warnings, screened.findings["zingers"]) == ([], 0)
    assert_array_equal(screened.scans[1].sinogram, plain.scans[1].sinogram)


@pytest.mark.parametrize("width", [1, 2])
def test_zingers_are_left_out_and_counted(width, run):
    views, flats, darks = phantoms.photons(STACK)
    for view, row, column in [(0, 0, 40), (17, 1, 3), (18, 1, 55), (44, 2, 94), (60, 0, 47), (89, 2, 30)]:
        views[view, row, column : column + width] = 50_000
    prepared = run(views, flats, darks)
    assert (prepared.findings["zingers"], worst(prepared) < 0.15) == (6 * width, True)
    assert prepared.scans[1].weights[18, 55] == 0
    assert prepared.warned(f"{6 * width} of", "preparation.zingers")
    assert worst(run(views, flats, darks, zingers=False)) > 1


@pytest.mark.parametrize("role", [1, 2])
def test_a_zinger_in_a_flat_or_a_dark_leaves_no_ring(role, run):
    scan = phantoms.photons(STACK)
    scan[role][2, 1, 30] = 60_000
    assert worst(run(*scan, stripes=False)) < 0.1


@pytest.mark.parametrize(("dtype", "mark"), [("u4", 2**32 - 1), ("u4", 2**32 - 2), ("u2", 65535), ("i4", -1)])
def test_columns_marked_as_a_gap_are_bad_rays(dtype, mark, run):
    views, flats, darks = (each.astype(dtype) for each in phantoms.photons(STACK))
    views[..., 40:43] = flats[..., 40:43] = mark
    prepared = run(views, flats, darks)
    assert prepared.findings["bad_rays"] == 3 * 3 * 90
    assert not prepared.scans[0].weights[:, 40:43].any()
    assert (worst(prepared) < 0.2, prepared.warned("saturated")) == (True, False)


def test_rows_marked_as_a_gap_are_made_from_those_beside_them(run):
    stack = np.stack([SINOGRAM * share for share in np.linspace(1, 0.8, 12)], axis=1)
    views, flats, darks = (each.astype("u4") for each in phantoms.photons(stack))
    views[:, 5:7] = flats[:, 5:7] = 2**32 - 1
    prepared = run(views, flats, darks)
    assert (prepared.findings["bad_rays"], worst(prepared, stack=stack) < 0.1) == (2 * 90 * 96, True)


@pytest.mark.parametrize(("beam", "top"), [(100_000, 65535), (6000, 4095), (20_000, 17_000)])
def test_saturation_is_named(beam, top, run):
    scan = [np.minimum(each, top) for each in phantoms.photons(STACK, beam)]
    assert run(*scan).warned("saturated", str(top), "exposure")


@pytest.mark.parametrize("lost", [[0], [7, 8, 9], [3, 50, 89]])
@pytest.mark.parametrize(("cause", "role"), [("no beam", 2), ("no object", 1)])
def test_views_with_no_beam_or_no_object_are_left_out_by_number(cause, role, lost, run):
    scan = phantoms.photons(STACK)
    scan[0][lost] = scan[role][: len(lost)]
    prepared, kept = run(*scan), np.setdiff1d(np.arange(90), lost)
    (warning,) = prepared.warnings
    assert f"views had {cause}" in warning
    assert ", ".join(map(str, lost)) in warning
    assert prepared.report["scan"]["views"] == kept.tolist()
    assert worst(prepared, kept) < 0.1
    assert run(*scan, drop_bad_frames=False).scans[0].layout.views == 90


@pytest.mark.parametrize(
    ("role", "source", "words"),
    [(1, 2, "flats had no beam"), (1, 0, "flats had something in the beam"), (2, 1, "darks had the beam on")],
)
def test_flats_and_darks_that_are_none_are_left_out(role, source, words, run):
    scan = phantoms.photons(STACK)
    scan[role][[1, 4]] = scan[source][:2]
    prepared = run(*scan)
    assert (prepared.warned(words, "1, 4"), len(prepared.warnings)) == (True, 1)
    assert worst(prepared) < 0.1


def test_flats_that_are_all_wrong_are_named(run):
    views, _, darks = phantoms.photons(STACK)
    assert run(views, phantoms.photons(STACK, seed=1)[2], darks).warned("flats", "no beam")
    still = phantoms.photons(STACK[[0] * 6], seed=1)[0]
    assert run(views, still, darks).warned("flats seem to show the object")

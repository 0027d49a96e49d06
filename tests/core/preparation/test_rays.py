"""From counts to line integrals: flats, darks, air, bad rays and weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from core.errors import InputError
from core.methods.tv import TotalVariation
from tests.scans import phantoms, samples
from tests.scans.phantoms import counted, degrees, geometry, noisy, sinogram

ANGLES = degrees(90)
SINOGRAM = sinogram(ANGLES)
GEOMETRY = geometry(ANGLES)


def exchange(stack, flats, darks):
    return {"a.h5": samples.data_exchange(stack, flats, darks, ANGLES)}


@pytest.mark.parametrize("name", samples.SCANS)
def test_a_scanners_file_needs_no_options(name, prepare):
    integrals = np.stack([SINOGRAM, SINOGRAM / 2], axis=1)
    prepared = prepare({name: samples.SCANS[name](*counted(integrals), ANGLES)})
    assert_allclose([scan.sinogram for scan in prepared.scans], integrals.swapaxes(0, 1), atol=3e-4)
    assert_allclose(np.rad2deg(prepared.scans[0].layout.angles), ANGLES)
    assert (prepared.chosen["values"], prepared.warnings) == ("counts", [])


@pytest.mark.parametrize("frames", [0, slice(None)], ids=["one frame", "several"])
def test_flats_and_darks_in_files_of_their_own(frames, prepare):
    stack, flats, darks = (each[:, 0] for each in counted(SINOGRAM[:, None]))
    files = {
        "a.tif": samples.tiff(stack),
        "f.npy": samples.npy(flats[frames]),
        "d.npy": samples.npy(darks[frames]),
    }
    prepared = prepare(files, GEOMETRY, {"flats": "f.npy", "darks": "d.npy"})
    assert_allclose(prepared.scan.sinogram, SINOGRAM, atol=3e-4)


def test_flats_of_another_size(check):
    files = {"a.npy": samples.npy(SINOGRAM), "f.npy": samples.npy(np.ones((3, 95)))}
    with pytest.raises(InputError, match=r"scan\.flats: .*\(3, 95\).*\(90, 96\)"):
        check(files, GEOMETRY, {"flats": "f.npy"})


def test_each_step_can_be_turned_off(prepare):
    stack, flats, darks = counted(SINOGRAM[:, None])
    off = {"air": "none", "stripes": False, "weights": False, "wide_object": False}
    prepared = prepare(exchange(stack, flats, darks), scan={"darks": False}, preparation=off)
    assert_allclose(prepared.scan.sinogram, -np.log(stack / flats[0])[:, 0], atol=1e-6)
    assert prepared.scan.weights is None
    prepared = prepare(exchange(stack, flats, darks), preparation=off | {"values": "line_integrals"})
    assert_array_equal(prepared.scan.sinogram, stack[:, 0])


@pytest.mark.parametrize("scale", [1, 30_000])
def test_counts_sent_as_line_integrals_get_a_warning_and_the_advice_works(scale, prepare):
    counts = scale * np.exp(-SINOGRAM)
    assert prepare(counts, GEOMETRY).warned('preparation.values to "counts"')
    prepared = prepare(counts, GEOMETRY, preparation={"values": "counts"})
    assert_allclose(prepared.scan.sinogram, SINOGRAM, atol=1e-6)
    assert prepared.warnings == []


def test_whole_numbers_with_bright_air_are_taken_for_counts_unless_told_otherwise(prepare):
    counts = (50_000 * np.exp(-SINOGRAM)).round().astype(np.uint16)
    prepared = prepare(counts, GEOMETRY)
    assert_allclose(prepared.scan.sinogram, SINOGRAM, atol=1e-4)
    assert prepared.warned("taken for counts", "preparation.values")
    told = prepare(counts, GEOMETRY, preparation={"values": "line_integrals"})
    assert told.warned('preparation.values to "counts"')


def test_the_reverse_mistakes_get_warnings_too(prepare):
    assert prepare(SINOGRAM + 0.1, GEOMETRY, preparation={"values": "counts"}).warned('"line_integrals"')
    assert prepare(-SINOGRAM, GEOMETRY).warned("change their sign")


@pytest.mark.parametrize("offset", [0.04, 0.39, -0.1, 3])
def test_air_that_does_not_read_zero_is_found(offset, prepare):
    prepared = prepare(noisy(SINOGRAM, 0.005) + offset, GEOMETRY)
    assert prepared.chosen["air"] == pytest.approx(offset, abs=0.001)
    assert_allclose(prepared.scan.sinogram, noisy(SINOGRAM, 0.005), atol=0.001)


def test_a_beam_that_drifts_is_followed(prepare):
    drift = np.linspace(0, 0.2, 90)[:, None] + 0.03 * np.sin(np.arange(90))[:, None]
    prepared = prepare(np.exp(-SINOGRAM - drift), GEOMETRY, preparation={"values": "transmission"})
    assert prepared.chosen["air"] == "edges"
    assert_allclose(prepared.scan.sinogram, SINOGRAM, atol=1e-6)


def test_counts_with_no_flat_and_no_air_in_view(prepare):
    integrals = sinogram(ANGLES, rays=40)
    options = {"values": "counts", "wide_object": False}
    assert prepare(1000 * np.exp(-integrals), GEOMETRY, preparation=options).warned("preparation.air")
    prepared = prepare(1000 * np.exp(-integrals), GEOMETRY, preparation=options | {"air": 1000})
    assert_allclose(prepared.scan.sinogram, integrals, atol=1e-6)


def test_bad_rays_are_left_out_and_counted(prepare):
    stack, flats, darks = counted(SINOGRAM[:, None])
    bad = np.zeros(SINOGRAM.shape, bool)
    stack[5, 0, 40], bad[5, 40] = darks[0, 0, 40], True
    stack[7, 0, 50:53], bad[7, 50:53] = 3, True  # less the dark, a uint16 would wrap to nearly 65536
    stack[20], bad[20] = 0, True
    flats[:, 0, 33], bad[:, 33] = 0, True
    flats[:, 0, 60], bad[:, 60] = darks[0, 0, 60], True
    prepared = prepare(exchange(stack, flats, darks), preparation={"drop_bad_frames": False})
    assert_array_equal(prepared.scan.weights == 0, bad)
    assert prepared.findings["bad_rays"] == bad.sum()
    assert prepared.warned(f"{bad.sum()} of 8,640 rays were left out")
    assert_allclose(prepared.scan.sinogram[~bad], SINOGRAM[~bad], atol=3e-4)
    assert phantoms.error(prepared.image(), phantoms.image()) < 0.07


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e300])
def test_values_that_are_no_numbers_never_reach_the_image(value, prepare):
    bad = np.random.default_rng(0).random(SINOGRAM.shape) < 0.02
    prepared = prepare(np.where(bad, value, SINOGRAM), GEOMETRY)
    assert_array_equal(prepared.scan.weights == 0, bad)
    assert prepared.findings["bad_rays"] == bad.sum()
    for method in (None, TotalVariation()) if np.isnan(value) else (None,):
        assert phantoms.error(prepared.image(method), phantoms.image()) < 0.08


def test_a_scan_with_no_good_ray_is_an_error_but_one_such_row_is_empty(check, prepare):
    with pytest.raises(InputError, match="every value"):
        check(SINOGRAM * np.nan, GEOMETRY)
    stack, flats, darks = counted(np.stack([SINOGRAM] * 2, axis=1))
    with pytest.raises(InputError, match="every ray"):
        prepare(exchange(stack, 0 * flats, darks))
    flats[:, 1] = 0
    lit, dead = prepare(exchange(stack, flats, darks)).scans
    assert_allclose(lit.sinogram, SINOGRAM, atol=3e-4)
    assert not dead.sinogram.any()


def test_weights_are_the_inverse_of_each_rays_variance(prepare):
    integrals, beam = 2 * SINOGRAM, np.linspace(2000, 8000, 96)
    counts = np.random.default_rng(0).poisson(beam * np.exp(-integrals))
    files = {"a.npz": samples.npz(projections=counts, flat=beam, angles=ANGLES)}
    scan = prepare(files).scan
    scaled = (scan.sinogram - integrals) ** 2 * scan.weights
    thin, thick = integrals < 0.5, integrals > 2.3
    assert np.var((scan.sinogram - integrals)[thick]) > 8 * np.var((scan.sinogram - integrals)[thin])
    assert scaled[thick].mean() == pytest.approx(scaled[thin].mean(), rel=0.15)

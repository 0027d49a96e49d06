"""Rows read together: one layout, one scale of weights, one level of air."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter

from core import compute
from core.preparation import Preparation, scan_from_arrays
from core.preparation.read import batches
from core.projection import Geometry, ImageGrid, Simulation, lay_out, simulate
from tests.core import spheres
from tests.scans.phantoms import counted, error, noisy

VIEWS, ROWS, RAYS = 48, 32, 48
ANGLES = {"stop": 360, "count": VIEWS, "unit": "deg"}
CONE = {"beam": "cone", "source_origin": 120, "source_detector": 240, "detector_spacing": 2}
SMALL = [(3, -2, 0, 13, 0.03), (-5, 4, 5, 4, 0.03)]
WIDE = [(2, -1, 0, 34, 0.02), (-5, 4, 5, 6, 0.02)]  # and taller than the detector


def stack(discs, beam=CONE, rays=RAYS):
    layout = lay_out(Geometry(angles=ANGLES, **beam), ImageGrid(), VIEWS, rays, ROWS)
    return spheres.line_integrals(discs, layout).swapaxes(0, 1)


def read(values, beam=CONE, **options):
    reader = scan_from_arrays(values, Geometry(angles=ANGLES, **beam), **options)
    choices = reader.choose()
    choices = choices.model_validate_json(choices.model_dump_json())
    return reader, choices, reader.slab(choices, range(len(reader.plan.rows)))


@pytest.mark.parametrize("beam", [{}, CONE, CONE | {"tilt": 5}, {"tilt": -2, "centre": 22}], ids=str)
def test_a_row_does_not_depend_on_the_slab_that_it_is_read_in(beam):
    counts, flats, darks = counted(stack(WIDE) + 0.2 * (np.arange(RAYS) == 15))
    counts[3, 12, 20:23] = 0
    reader, choices, whole = read(counts, beam, flats=flats, darks=darks)
    assert choices.preparation.stripes
    assert whole.bad_rays.tolist() == [3 * (row == 12) for row in range(ROWS)]
    for rows in (range(1), range(9, 14), range(29, 32)):
        slab = reader.slab(choices, rows)
        assert_array_equal(slab.scan.sinogram, whole.scan.sinogram[rows])
        assert_array_equal(slab.scan.weights, whole.scan.weights[rows])
        assert_array_equal(slab.bad_rays, whole.bad_rays[rows])
        assert slab.scan.layout.data_shape == slab.scan.sinogram.shape
        assert slab.scan.margin == choices.margin > 0
        if cone := slab.scan.layout.cone:
            assert (slab.scan.layout.slices, cone.centre_row) == (ROWS, 15.5 - rows.start)


def test_weights_follow_the_photons_from_row_to_row():
    flats = np.linspace(2000, 20_000, ROWS)[:, None] * np.ones(RAYS)
    counts = flats * np.exp(-stack(SMALL))
    ratio = read(counts, flats=flats)[2].scan.weights / counts.swapaxes(0, 1)
    assert_allclose(np.median(ratio, axis=(1, 2)), np.median(ratio), rtol=0.01)


def test_a_slab_holds_each_slice_as_it_is_prepared_alone():
    reader, choices, slab = read(stack([(2, -1, 14, 27, 0.02)], {}), {})
    pieces, whole = list(reader.slices(choices)), slab.scan.layout
    assert pieces[0].scan.layout.rays == RAYS < pieces[-1].scan.layout.rays
    for piece in pieces:
        start = round(whole.centre - piece.scan.layout.centre)
        measured = slab.scan.sinogram[piece.index, :, round(whole.centre - 23.5) :][:, :RAYS]
        own = piece.scan.sinogram[:, round(piece.scan.layout.centre - 23.5) :][:, :RAYS]
        assert_array_equal(measured, own)
        assert start >= -1
        assert slab.scan.sinogram[piece.index].sum() == pytest.approx(piece.scan.sinogram.sum(), rel=1e-3)


def test_a_wide_objects_views_are_continued_towards_the_truth():
    _, choices, slab = read(stack(WIDE))
    guessed = slab.scan.weights < 0.5
    truth = spheres.line_integrals(WIDE, slab.scan.layout)
    assert error(slab.scan.sinogram[guessed], truth[guessed]) < 0.3
    assert slab.scan.sinogram.sum() == pytest.approx(truth.sum(), rel=0.02)
    assert choices.preparation.air == "none"
    assert choices.margin >= 34 - RAYS / 2


def test_a_holder_that_is_wide_in_a_few_rows_is_allowed_for():
    values = stack(SMALL)
    values[:, 5:8] += stack(WIDE)[:, 5:8]
    assert read(values)[1].margin > 0


@pytest.mark.parametrize("drift", [0, 0.1])
def test_a_cones_air_comes_from_the_rows_that_show_it(drift):
    truth = stack(SMALL)
    truth[:, 25:] += stack(WIDE)[:, 25:]
    beam = 30_000 * (1 + drift * np.sin(np.arange(VIEWS) / 5))[:, None, None]
    counts = np.random.default_rng(0).poisson(beam * np.exp(-truth))
    _, choices, slab = read(counts, preparation=Preparation(values="counts", wide_object=False))
    assert choices.preparation.air == ("edges" if drift else pytest.approx(30_000, rel=0.002))
    assert np.abs((slab.scan.sinogram - truth.swapaxes(0, 1)).mean(axis=2)).max() < 0.01


def test_a_cones_stripes_are_removed():
    truth = stack(SMALL)
    faulty = np.isin(np.arange(RAYS), (4, 11, 18, 33))  # none mirrors another, as a round wall would
    faults = 0.05 * np.random.default_rng(0).standard_normal((ROWS, RAYS)) * faulty
    sinogram = read(noisy(truth, 0.005) + faults)[2].scan.sinogram
    assert (sinogram - truth.swapaxes(0, 1)).mean(axis=1).std() < 0.5 * faults.std()


@pytest.mark.parametrize("noise", [0, 0.02])
def test_rows_are_related_only_if_they_are_neighbours_in_one_object(noise):
    grains = 1.0 + (gaussian_filter(np.random.default_rng(0).standard_normal((96, 32, 32)), 2) > 0)

    def related(volume, **options):
        sinogram = simulate(volume, Geometry(angles=ANGLES), Simulation(noise=noise)).sinogram
        return read(sinogram.swapaxes(0, 1), {}, **options)[1].related

    assert related(grains[:12])
    assert related(grains[[0, 0]])
    assert not related(grains[::8])
    assert not related(grains[[0, 50]])
    assert not related(grains[:12], rows={"step": 2})
    assert not related(grains[:1])


@pytest.mark.parametrize("tilt", [0, 3])
def test_a_slab_needs_a_small_multiple_of_its_own_memory(tilt):
    reader, choices, _ = read(np.repeat(stack(SMALL), 4, axis=1), CONE | {"tilt": tilt})
    tracemalloc.start()
    scan = reader.slab(choices, range(40, 80)).scan
    used = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert used < (8 if tilt else 4) * scan.sinogram.nbytes


@pytest.mark.parametrize("beam", [CONE, CONE | {"tilt": 5}], ids=str)
def test_rows_that_threads_share_are_the_same(beam, monkeypatch):
    counts, flats, darks = counted(stack(SMALL) + 0.2 * (np.arange(RAYS) == 15))
    reader, choices, _ = read(counts, beam, flats=flats, darks=darks)
    monkeypatch.setattr(batches, "_LEAST_RAYS", 0)
    scans = []
    for count in (1, 3):
        monkeypatch.setattr(compute, "_threads", count)
        scans.append(reader.slab(choices, range(ROWS)).scan)
    assert_array_equal(scans[0].sinogram, scans[1].sinogram)
    assert_array_equal(scans[0].weights, scans[1].weights)

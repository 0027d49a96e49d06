"""A cone in sweeps gives what it gives in memory, and shows its drafts on the way."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from core import pipeline
from core.pipeline import cutting, opening
from core.pipeline.cutting import Cutter
from core.preparation import Preparation, scan_from_arrays
from core.progress import silent
from core.projection import Geometry, ImageGrid
from core.quality import relative_error
from core.solver.consensus import Consensus
from core.steps import SlabSlices
from tests.core import volumes
from tests.core.pipeline.test_slabs import AMPLE, TALL, measured, method_of, reader_of, run
from tests.core.volumes import CONE, decibels

STEEP = CONE | {"source_origin": 50, "source_detector": 100}


def cut_into(monkeypatch, core):
    monkeypatch.setattr(cutting, "_WHOLE_CONE", 0)
    monkeypatch.setattr(cutting, "_USUAL_CONE_CORE", core)


def watch(monkeypatch, look):
    """Call `look(kind, attempt, output)` after each step."""

    def watched(kind, step):
        def run(job, attempt):
            look(kind, attempt, output := step(job, attempt))
            return output

        return run

    for kind, step in dict(pipeline.STEPS).items():
        monkeypatch.setitem(pipeline.STEPS, kind, watched(kind, step))


@pytest.mark.parametrize(
    "options",
    [
        {"type": "tv"},
        pytest.param({"type": "tv", "across_slices": False, "bounds": (0, 0.9)}, marks=pytest.mark.slow),
        pytest.param({"type": "tikhonov"}, marks=pytest.mark.slow),
        {"type": "dictionary", "dictionary": "foam", "gain": 1.0, "offset": 0.05, "trust_check": False},
        pytest.param({"type": "dictionary"}, marks=pytest.mark.slow),
    ],
    ids=["tv", "bounded tv by slices", "tikhonov", "trained, with an offset", "self-taught"],
)
def test_rays_may_climb_through_many_slabs(options, tmp_path, monkeypatch):
    reader = reader_of(*volumes.request(TALL, 13, STEEP))
    whole, report, _ = run(reader, method_of(**options), tmp_path / "a")
    cut_into(monkeypatch, 8)
    cut, report, warnings = run(reader, method_of(**report["method"]), tmp_path / "b")
    assert report["slabs"] >= 8 and report["rounds"] > report["iterations"] > 10 and not warnings
    by_slice = [np.linalg.norm(each - TALL, axis=(1, 2))[4:-4] for each in (cut, whole)]
    assert decibels(*map(np.linalg.norm, by_slice)) < 0.3
    assert decibels(*by_slice).max() < 1  # a seam


def test_weights_and_a_support_hold_in_every_slab(tmp_path, monkeypatch):
    inside = np.hypot(*np.mgrid[:32, :32] - 15.5) < 14
    views, options = volumes.request(TALL * inside, 13, CONE, noise=0)
    counts = np.random.default_rng(0).poisson(1e5 * np.exp(-views / 5)).astype(np.float32)
    counts[2, 5::7, 20] = np.nan
    reader = reader_of(counts, options, flats=np.full((2, *counts.shape[1:]), 1e5))

    def volume(folder):
        job = pipeline.Job(reader, method_of(type="dictionary"), AMPLE, inside)
        return 5 * np.stack(list(pipeline.run_in_turn(job, tmp_path / folder, silent).slices))

    whole = volume("a")
    cut_into(monkeypatch, 16)
    cut = volume("b")
    assert not cut[:, ~inside].any()
    errors = [relative_error(each[4:-4], (TALL * inside)[4:-4]) for each in (cut, whole)]
    # With so little noise, a solve in memory has a fine start and further data steps, which sweeps lack.
    assert errors[0] < 0.1 and decibels(*errors) < 0.5


@pytest.mark.parametrize(
    ("options", "fewest", "most"),
    [({"tolerance": 0.05}, 2, 10), ({"tolerance": 5e-5}, 35, 299), ({"tolerance": 0, "iterations": 7}, 7, 7)],
)
def test_the_plan_follows_the_iterations_that_tv_needs(options, fewest, most, tmp_path, monkeypatch):
    cut_into(monkeypatch, 40)
    fractions, method = [], method_of(type="tv", weight=1, **options)
    report = run(
        reader_of(*measured("cone")), method, tmp_path, AMPLE, lambda done, _: fractions.append(done)
    )[1]
    assert fewest <= report["iterations"] <= most
    assert report["converged"] == bool(options["tolerance"])
    assert np.diff(fractions).min() > -1e-9 and 0.95 < fractions[-1] <= 1


@pytest.mark.parametrize("beam", ["parallel", "cone"])
def test_drafts_show_the_whole_result_ever_better(beam, tmp_path, monkeypatch):
    views, options = measured(beam)
    region = {"y": {"start": 3, "stop": 20}, "x": {"start": 9}}
    options = options | {"image": options["image"] | {"shape": (24, 26), "region": region}}
    rows = {"start": 9, "step": 3} if beam == "cone" else None
    reader, shown = reader_of(views, options, rows=rows), {}

    def look(kind, attempt, output):
        if "slices" not in attempt.arguments:
            return
        own = SlabSlices(**attempt.arguments["slices"])
        seen = shown.setdefault((kind, attempt.arguments.get("turn")), [])
        assert (own.first, own.is_final) == (len(seen), kind == "slab")
        values = np.fromfile(output.path, "<f4")
        for index in range(len(own.planes)):
            plane = values[own.planes[index] * np.prod(own.shape) :][: np.prod(own.shape)].reshape(own.shape)
            plane = plane.repeat(own.shrink, 0).repeat(own.shrink, 1)
            seen.append(own.scale * plane[slice(*own.rows), slice(*own.columns)])

    watch(monkeypatch, look)
    cut_into(monkeypatch, 24)
    monkeypatch.setattr(opening, "ONE_STEP", 0)
    monkeypatch.setattr("core.pipeline.planning._SHOWN_SIDE", 24)
    job = pipeline.Job(reader, method_of(type="tv", iterations=12), AMPLE, is_watched=True)
    volume = pipeline.run_in_turn(job, tmp_path, silent)
    coarse, *drafts, final = map(np.stack, shown.values())
    assert volume.report["findings"]["margin"] and next(iter(shown)) == ("coarse", None)
    np.testing.assert_array_equal(final, np.stack(list(volume.slices)))
    for axis, shift in ((0, 2), (0, -2), (1, 2), (1, -2), (2, 2), (2, -2)):
        assert relative_error(coarse, final) < relative_error(np.roll(coarse, shift, axis), final)
    errors = [relative_error(each, final) for each in (coarse, *drafts[2::5])]
    assert errors[0] < 0.3 and errors == sorted(errors, reverse=True)
    assert len(drafts) == (13 if beam == "cone" else 0)


@pytest.mark.slow
def test_errands_change_no_byte_and_leave_the_choice_no_trials(tmp_path, monkeypatch):
    monkeypatch.setattr(cutting, "_SAMPLE_VOXELS", 1)
    reader, kinds, advances = reader_of(*volumes.request(volumes.foam(1, (96, 32, 32)), 13)), [], Counter()
    monkeypatch.setattr(opening, "ONE_STEP", np.inf)
    at_once = run(reader, method_of(type="auto"), tmp_path / "a")[0]

    def counted(*arguments):
        advances[len(kinds)] += 1
        return advance(*arguments)

    advance = Consensus.advance
    monkeypatch.setattr(Consensus, "advance", counted)
    watch(monkeypatch, lambda kind, *_: kinds.append(kind))
    monkeypatch.setattr(opening, "ONE_STEP", 0)
    np.testing.assert_array_equal(run(reader, method_of(type="auto"), tmp_path / "b")[0], at_once)
    assert kinds == ["reconstruct", *["errand"] * 4, "choice", "slab", "join"]
    assert sorted(advances) == [1, 2, 3, 4, 6]


def cutter_for(rows, width, beam, room=2**62, **geometry):
    blank = np.broadcast_to(np.float32(1), (8, rows, width))
    plan = scan_from_arrays(
        blank, Geometry(**volumes.geometry(8, beam), **geometry), ImageGrid(), Preparation()
    ).plan
    return Cutter(plan, plan.layout, method_of(type="auto", across_slices=True), room)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(20, 300), st.floats(0.1, 0.9), st.floats(0.6, 2.5))
def test_each_row_has_one_slab_that_keeps_its_dual(rows, level, row_spacing):
    cutter = cutter_for(rows, 20, STEEP, 0, centre_row=level * rows, row_spacing=2 * row_spacing)
    pieces = cutter.cut().pieces
    owned = [cutter.own_rows(range(*piece.core)) for piece in pieces]
    assert [row for own in owned for row in own] == list(cutter.used_rows)
    assert all(set(own) <= set(range(*piece.rows)) for own, piece in zip(owned, pieces, strict=True))


@pytest.mark.parametrize("level", [100, 512, 900])
@pytest.mark.parametrize("row", [0, 200, 512, 800, 1023])
def test_a_steep_cones_sample_stays_in_memory_on_either_side_of_the_source(row, level):
    beam = CONE | {"source_origin": 1500, "source_detector": 3000}
    cutter = cutter_for(1024, 1024, beam, 7 * 2**30, centre_row=level)
    assert cutter.least_memory() <= cutter.room
    assert 2 * cutter.memory(sample := cutter.sample(row)) <= cutter.room
    assert len(range(*sample.slices)) <= 2 * len(range(*sample.rows))


def test_the_sample_is_no_larger_for_a_taller_volume():
    beam = CONE | {"source_origin": 4000, "source_detector": 8000}
    cutters = [cutter_for(rows, 256, beam) for rows in (64, 2048)]
    short, tall = (len(range(*each.sample(each.layout.rows // 2).slices)) for each in cutters)
    assert short == tall

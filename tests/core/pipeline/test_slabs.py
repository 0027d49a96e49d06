"""Volumes in slabs: the same image as whole, within the memory, and from a checkpoint too."""

import tracemalloc
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import TypeAdapter

from core import pipeline
from core.compute import set_threads, threads
from core.learning import learn
from core.methods import Method, reconstruct
from core.methods.inputs import SearchInputs, SolverRun, with_self_trained
from core.methods.running import choose_parameters, solve
from core.pipeline.cutting import Cutter
from core.preparation import scan_from_arrays
from core.progress import silent
from core.projection import Geometry, ImageGrid
from core.quality import relative_error
from tests.core import volumes
from tests.core.materials import SMALL
from tests.core.volumes import CONE, decibels, foam

TALL = foam(1, (64, 32, 32))
BEAMS = {"parallel": None, "cone": CONE}
AMPLE = 2**33


def method_of(**options):
    return TypeAdapter(Method).validate_python(options)


def reader_of(views, options, **more):
    return scan_from_arrays(views, Geometry(**options["geometry"]), ImageGrid(**options["image"]), **more)


@cache
def measured(beam):
    return volumes.request(TALL, 13, BEAMS[beam])


@cache
def trained():
    return learn(list(foam(2)), SMALL).dictionary


def memory_for(reader, method, slices):
    """About enough for a slab of so many slices."""
    layout = reader.plan.layout
    part = layout.part(range(slices), range(len(layout.rows_seeing(range(slices)))))
    return pipeline.IDLE_MEMORY + reader.plan.memory + method.for_slices(True, True, {}).memory(part)


def run(reader, method, folder, memory=AMPLE, progress=silent):
    volume = pipeline.run_in_turn(
        pipeline.Job(reader, method, memory, None, {"foam": trained()}), folder, progress
    )
    return np.stack(list(volume.slices)), volume.report, volume.warnings


@pytest.mark.parametrize("beam", BEAMS)
@pytest.mark.parametrize("name", ["fbp", "tv", "dictionary"])
def test_slabs_give_what_the_whole_gives(beam, name, tmp_path):
    reader, fractions = reader_of(*measured(beam)), []
    options = {"dictionary": "foam", "trust_check": False} if name == "dictionary" else {}
    if name == "tv":  # near enough to the minimum that the two paths to it do not matter
        options = {"tolerance": 2e-4}
    whole, report, _ = run(reader, method_of(type=name, **options), tmp_path / "a")
    method = method_of(**report["method"])
    memory = memory_for(reader, method, 5 if name == "fbp" else 24)
    cut, report, warnings = run(
        reader, method, tmp_path / "b", memory, lambda done, _: fractions.append(done)
    )
    assert report["slabs"] >= 3
    assert (report["rounds"] > 1) == (beam == "cone" and name != "fbp")
    assert warnings == []
    assert fractions[-1] > 0.95
    assert np.diff(fractions).min() > -0.1
    if name == "fbp":
        assert relative_error(cut, whole) < 1e-4
    by_slice = [np.linalg.norm(each - TALL, axis=(1, 2)) for each in (cut, whole)]
    assert decibels(*map(np.linalg.norm, by_slice)) < 0.2
    # A cone hardly measures the sample's two flat ends, so the solution there depends on its path.
    ends = 5 if beam == "cone" and name == "dictionary" else 1.2
    assert decibels(*by_slice)[[0, -1]].max() < ends
    assert decibels(*by_slice)[1:-1].max() < 1.2  # a seam


@pytest.mark.parametrize("beam", BEAMS)
@pytest.mark.slow
def test_threads_do_not_change_a_byte(beam, tmp_path):
    reader, before, images = reader_of(*volumes.request(foam(), 9, BEAMS[beam])), threads(), []
    try:
        for count in (1, 3):
            set_threads(count)
            images.append(run(reader, method_of(type="auto"), tmp_path / str(count))[0])
    finally:
        set_threads(before)
    np.testing.assert_array_equal(*images)


@pytest.mark.parametrize("beam", BEAMS)
@pytest.mark.parametrize("name", ["fbp", "tv"])
@pytest.mark.slow
def test_memory_follows_the_slab(beam, name, tmp_path):
    reader = reader_of(
        *volumes.request(np.tile(TALL, (2, 2, 2)), 7, BEAMS[beam] and CONE | {"source_origin": 199})
    )
    method = method_of(type=name, **{"tv": {"iterations": 3, "across_slices": True}}.get(name, {}))
    memory = memory_for(reader, method, 40)
    run(reader_of(*measured(beam)), method, tmp_path / "compiling")
    tracemalloc.start()
    try:
        pipeline.run_in_turn(pipeline.Job(reader, method, memory), tmp_path, silent)
        assert tracemalloc.get_traced_memory()[1] < memory - pipeline.IDLE_MEMORY
    finally:
        tracemalloc.stop()


def test_chosen_rows_of_a_cone_give_those_slices_of_the_whole(tmp_path):
    views, options = measured("cone")
    whole, report, _ = run(reader_of(views, options), method_of(type="tv"), tmp_path / "a")
    reader = reader_of(views, options, rows={"start": 20, "stop": 30})
    part, *_ = run(reader, method_of(**report["method"]), tmp_path / "b")
    assert len(part) == 10
    assert relative_error(part, whole[reader.plan.wanted]) < 0.03


def test_unrelated_slices_of_other_greys_and_widths_train_one_dictionary(tmp_path):
    truth = np.stack([foam(seed, (1, 40, 40))[0] * (1 + seed % 3) for seed in range(9)])
    truth[1:4] *= np.hypot(*np.ogrid[-20:20, -20:20]) < 14
    views, options = volumes.request(truth, 16)
    options["image"]["shape"] = (30, 30)
    image, report, _ = run(reader_of(views, options), method_of(type="dictionary"), tmp_path)
    assert report["method"]["across_slices"] is False
    assert relative_error(image, truth[:, 5:35, 5:35]) < 0.2


def test_a_bad_ray_counts_once_however_many_slabs_read_it(tmp_path):
    views, options = measured("cone")
    (views := views.copy())[3, ::9, 30] = np.nan
    reader, method = reader_of(views, options), method_of(type="tv", iterations=2)
    report = run(reader, method, tmp_path, memory_for(reader, method, 24))[1]
    assert report["findings"]["bad_rays"] == np.isnan(views).sum()


@pytest.mark.parametrize(
    ("rows", "options", "is_linked"),
    [
        (None, {}, True),
        (None, {"weight": 0.1}, False),
        (None, {"weight": 0.1, "across_slices": True}, True),
        ({"step": 2}, {}, False),
        ("shuffled", {}, False),
    ],
)
def test_when_a_stack_is_linked(rows, options, is_linked, tmp_path):
    views, request = volumes.request(foam(), 20, noise=0.002)
    if rows == "shuffled":
        views, rows = views[:, np.arange(24) * 7 % 24], None
    report = run(
        reader_of(views, request, rows=rows), method_of(type="tv", iterations=1, **options), tmp_path
    )[1]
    assert report["method"]["across_slices"] is is_linked


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(1, 300), st.integers(1, 300), st.floats(-0.2, 1.2), st.integers(0, 2**24), st.booleans())
def test_cores_cover_every_slice_that_a_ray_crosses_once(rows, slices, level, room, fits):
    geometry = Geometry(**volumes.geometry(2, CONE), centre_row=level * rows)
    try:
        plan = scan_from_arrays(np.ones((2, rows, 20)), geometry, ImageGrid(slices=slices)).plan
    except ValueError:
        return  # the detector misses the volume
    cutter = Cutter(plan, plan.layout, method_of(type="tv" if fits else "fbp"), room)
    cut, layout = cutter.cut(), plan.layout
    if layout.cone:
        needed = layout.slices_seen(cutter.used_rows) if fits else plan.wanted
        assert [z for piece in cut.pieces for z in range(*piece.core)] == list(needed)
        assert all(0 <= piece.rows[0] < piece.rows[1] <= rows for piece in cut.pieces)


class Interrupted(Exception):  # noqa: N818
    pass


class Fragile:
    """A checkpoint whose process dies at its so-manieth save."""

    def __init__(self, lives, saved=None):
        self.lives, self.saved, self._loaded = lives, saved, saved

    def load(self):
        return self._loaded

    def save(self, state):
        self.saved, self.lives = {name: np.array(value) for name, value in state.items()}, self.lives - 1
        if not self.lives:
            raise Interrupted


@pytest.mark.parametrize("name", ["tv", "tikhonov", "dictionary"])
@pytest.mark.slow
def test_a_search_and_a_solver_go_on_from_a_checkpoint_to_the_same_image(name):
    scan = volumes.scan(foam(1, (10, 32, 32)), noise=0.002)
    method = method_of(type=name).for_slices(True, False, {})

    def resumed(action, lives):
        with pytest.raises(Interrupted):
            action(dying := Fragile(lives))
        result, calm = action(second := Fragile(-1, dying.saved)), Fragile(-1)
        action(calm)
        assert second.lives - lives >= calm.lives  # nothing that was saved is done again
        return result

    chosen = resumed(
        lambda checkpoint: choose_parameters(scan, method, SearchInputs(checkpoint=checkpoint), silent), 3
    )
    result = resumed(
        lambda point: solve(
            scan,
            chosen.method,
            with_self_trained({}, chosen.self_trained),
            SolverRun(checkpoint=point),
            silent,
        ),
        1,
    )
    np.testing.assert_array_equal(result.image, reconstruct(scan, method).image)

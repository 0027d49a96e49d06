"""The map of what a result lacks, and notices, on their way through the slabs."""

from dataclasses import replace

import numpy as np
import pytest

from core import pipeline
from core.methods import reconstruct, running
from core.notices import Notice
from core.pipeline import cutting
from core.preparation import Preparation
from core.progress import silent
from core.tuning.missed import DETAIL_LOST, Missed
from tests import lattices
from tests.core import volumes
from tests.core.pipeline.test_slabs import AMPLE, measured, memory_for, method_of, reader_of
from tests.lattices import ERASING, GENTLE, marks_the_lattice

QUICK = {"type": "tv", "weight": 1, "iterations": 3}
ODD = Notice(code="odd", severity="error", field=None, message="It is odd.")


def run(folder, views, options, method, slab=None, **more):
    """The image, the map and the volume. `slab` is about how many slices fit in memory."""
    reader = reader_of(views, options, preparation=Preparation(**options.get("preparation", {})), **more)
    method = method_of(**method)
    memory = memory_for(reader, method, slab) if slab else AMPLE
    volume = pipeline.run_in_turn(pipeline.Job(reader, method, memory), folder, silent)
    return np.stack(list(volume.slices)), volume.missed and np.stack(list(volume.missed.slices)), volume


def map_with(monkeypatch, volume_of):
    """Every fit then says that all its slices lack `volume_of(image)`, so the map's right value is known."""
    concluded = running.concluded

    def mapping(*arguments):
        result = concluded(*arguments)
        missed = Missed(volume_of(result.image), list(range(len(result.image))))
        return replace(result, missed=result.missed and missed)

    monkeypatch.setattr(running, "concluded", mapping)


def test_an_erased_lattice_is_marked_in_its_own_slices(tmp_path):
    _, missed, volume = run(tmp_path, *lattices.request(5, [1, 2, 4]), ERASING, rows={"start": 1})
    assert [marks_the_lattice(plane) for plane in missed[[0, 1, 3]]] == [True] * 3
    assert missed[2][lattices.LATTICE].mean() < missed[1][lattices.LATTICE].mean() / 5
    (notice,) = volume.notices
    assert (notice.code, notice.severity) == ("detail_lost", "warning")
    assert notice.message.startswith("In slices 0 to ")
    assert volume.warnings.count(notice.message) == 1


def test_a_good_fit_has_no_notice_and_fbp_no_map(tmp_path):
    image, missed, volume = run(tmp_path / "a", *lattices.request(), GENTLE)
    assert (missed.shape, volume.notices) == (image.shape, [])
    _, missed, volume = run(tmp_path / "b", *lattices.request(), {"type": "fbp"})
    assert (missed, volume.notices) == (None, [])


@pytest.mark.parametrize(
    ("beam", "linked", "rows"),
    [("parallel", False, {"step": 5}), ("parallel", True, None), ("cone", True, {"start": 9, "step": 3})],
)
def test_the_map_lies_on_the_image_however_that_is_cut(beam, linked, rows, tmp_path, monkeypatch):
    map_with(monkeypatch, lambda image: image + 1)
    monkeypatch.setattr(cutting, "_SHORT", 0.001)
    views, options = measured(beam)
    region = {"y": {"start": 3, "stop": 20}, "x": {"start": 9}}
    options = options | {"image": options["image"] | {"shape": (24, 26), "region": region}}
    image, missed, volume = run(tmp_path, views, options, QUICK | {"across_slices": linked}, 40, rows=rows)
    assert volume.report["findings"]["margin"] and volume.report["slabs"] > 1
    assert (volume.report["rounds"] > 1) == (beam == "cone")
    np.testing.assert_array_equal(missed, image + 1)
    (notice,) = (each for each in volume.notices if each.code == DETAIL_LOST.code)
    assert notice.message == f"In slices 0 to {len(image) - 1}, counted from 0: {DETAIL_LOST.message}"


@pytest.mark.parametrize(("region", "is_lost"), [({"y": {"start": 4}}, False), ({"y": {"stop": 4}}, True)])
def test_only_the_region_counts_and_blank_slices_take_no_room(region, is_lost, tmp_path, monkeypatch):
    def at_the_top(image):
        (missed := np.zeros_like(image))[:, :4] = 1
        return missed

    map_with(monkeypatch, at_the_top)
    views, options = lattices.request(3)
    options["image"]["region"] = region
    image, missed, volume = run(tmp_path, views, options | {"preparation": {"wide_object": False}}, QUICK)
    assert (bool(volume.notices), bool(volume.warnings), missed.any()) == (is_lost,) * 3
    (slab,) = tmp_path.glob("*/slab")
    assert slab.stat().st_size - image.nbytes == volume.missed.deflated_size <= is_lost * missed.nbytes / 10


def test_the_searchs_notices_name_the_sample(tmp_path, monkeypatch):
    choose_parameters = running.choose_parameters
    monkeypatch.setattr(
        running, "choose_parameters", lambda *given: replace(choose_parameters(*given), notices=[ODD])
    )
    monkeypatch.setattr(cutting, "_SHORT", 0.001)
    views, options = volumes.request(lattices.body(3) * np.array([0.1, 0.1, 1])[:, None, None], 60)
    *_, volume = run(tmp_path, views, options, GENTLE)
    assert volume.report["slabs"] > 1
    assert volume.notices[0] == ODD.saying("Checked on slice 2, counted from 0: It is odd.")
    assert [text for text in volume.warnings if "odd" in text] == [volume.notices[0].message]
    whole = reconstruct(volumes.scan(lattices.body()[0], 60), method_of(**ERASING))
    assert whole.notices == [ODD, DETAIL_LOST]
    assert whole.warnings[-2:] == [ODD.message, DETAIL_LOST.message]


def test_a_scan_in_memory_has_its_map_without_the_margin(monkeypatch):
    map_with(monkeypatch, lambda image: image + 1)
    scan = replace(volumes.scan(lattices.body()[0]), margin=3)
    result = reconstruct(scan, method_of(**QUICK))
    np.testing.assert_array_equal(result.missed.volume, result.image + 1, strict=True)
    assert result.notices == [DETAIL_LOST]
    map_with(monkeypatch, lambda image: np.pad(0 * image[:, 3:], [(0, 0), (3, 0), (0, 0)], constant_values=1))
    assert reconstruct(scan, method_of(**QUICK)).notices == []

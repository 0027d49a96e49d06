"""Which requests are cones, which slices they give, and which are refused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from core.errors import InputError
from core.formats import Limits, write_array
from core.preparation import open_scan
from core.projection import Geometry, Simulation, simulate, simulation_report
from tests.core import spheres
from tests.scans import samples

ANGLES = {"stop": 360, "unit": "deg"}
CONE = {"beam": "cone", "source_origin": 100, "source_detector": 200, "detector_spacing": 2, "angles": ANGLES}
BLANK = np.zeros((12, 20, 32), np.float32)


@pytest.fixture
def read(store):
    """The reader's plan, its choices and all rows as one scan."""

    def read(*arguments, **request):
        with open_scan(*store(*arguments, **request), Limits()) as reader:
            choices = reader.choose()
            choices = choices.model_validate_json(choices.model_dump_json())
            return reader.plan, choices, reader.slab(choices, range(len(reader.plan.rows))).scan

    return read


@pytest.mark.parametrize(
    ("rows", "options", "wanted", "spacing"),
    [
        (None, {}, range(20), 1),
        (7, {}, [7], None),
        ({"start": 4, "stop": 9}, {}, range(4, 9), 1),
        ({"step": 6}, {}, [0, 6, 12, 18], 6),
        ({"start": 4, "stop": 10}, {"preparation": {"binning": 2}}, [2, 3, 4], 2),
        ({"start": 4, "stop": 6}, {"image": {"pixel_size": 0.5}}, range(8, 12), 0.5),
        ({"stop": 10}, {"image": {"slices": 6}}, range(3), 1),
    ],
)
def test_rows_ask_for_the_slices_level_with_them(rows, options, wanted, spacing, read):
    plan, choices, _ = read(BLANK, CONE, {"rows": rows}, **options)
    assert (plan.wanted.tolist(), plan.slices, plan.slice_spacing) == (list(wanted), len(wanted), spacing)
    assert plan.rows.ravel().tolist() == list(range(20))
    assert 0 <= choices.report["findings"]["typical_slice"] < plan.slices


def test_binning_keeps_the_sources_level(check):
    plan = check(BLANK, CONE | {"centre_row": 8.5, "row_spacing": 3}, preparation={"binning": 3})
    cone = plan.layout.cone
    assert (cone.rows, cone.spacing, cone.centre_row) == (6, 9, 2.5)


@pytest.mark.parametrize(
    ("height", "geometry", "rows", "beam"),
    [
        (20, {}, None, "cone"),
        (20, {}, 10, "fan"),
        (20, {"beam": "cone"}, 10, "cone"),
        (20, {"beam": "parallel"}, None, "parallel"),
        (1, {"beam": "cone"}, None, "fan"),
    ],
)
def test_a_file_that_states_its_distances_is_a_cone(height, geometry, rows, beam, check):
    parameters = {
        "distanceSourceOrigin": 100.0,
        "distanceSourceDetector": 200.0,
        "angles": np.arange(12) * 30.0,
    }
    struct = {"sinogram": BLANK[:, :height].transpose(2, 0, 1), "parameters": parameters}
    plan = check({"a.mat": samples.mat({"CtData": struct})}, geometry, {"rows": rows})
    assert (plan.geometry.beam, bool(plan.layout.cone)) == (beam, beam == "cone")


@pytest.mark.parametrize(
    ("geometry", "options", "message"),
    [
        ({"source_origin": 10, "source_detector": 20}, {}, "source_origin: .*passes through the image"),
        ({"source_detector": 50}, {}, "source_detector: .*measure it from the source"),
        ({"source_detector": None}, {}, "source_detector: a cone beam needs both"),
        ({"centre_row": 900}, {}, "centre_row: .*miss the volume; give the row"),
        ({"centre_row": 30}, {"image": {"slices": 4}}, "centre_row: .*miss the volume"),
        ({}, {"image": {"slices": 4}, "scan": {"rows": 0}}, "scan.rows: none of the 4 slices"),
        ({}, {"image": {"slices": 60_000}}, "image.slices: .*limit"),
    ],
)
def test_bad_geometry_is_refused_with_its_fix(geometry, options, message, check):
    with pytest.raises(InputError, match=message):
        check(BLANK, CONE | geometry, **options)


@pytest.mark.parametrize(
    "beam",
    [
        {},
        {"row_spacing": 2},
        CONE | {"beam": "fan"},
        CONE | {"centre": 20.5, "centre_row": 15, "row_spacing": 2.5},
    ],
)
@pytest.mark.parametrize("tilt", [None, 2])
def test_a_simulated_stack_brings_its_own_geometry(beam, tilt, read, tmp_path):
    geometry = Geometry(**beam | {"angles": ANGLES | {"count": 10}, "tilt": tilt})
    simulated = simulate(np.random.default_rng(0).random((20, 24, 28)), geometry, Simulation())
    stack, report = simulated.sinogram.swapaxes(0, 1), simulation_report(simulated.layout, geometry)
    write_array(tmp_path / "b", "tiff", stack.shape, stack, report=report)
    plan, choices, scan = read({"a.tiff": (tmp_path / "b").read_bytes()})
    assert scan.layout.report() == simulated.layout.report()
    assert (plan.shape, choices.tilt, choices.warnings) == ((20, 24, 28), tilt or 0, [])
    assert plan.geometry.row_spacing == beam.get("row_spacing")
    if not tilt:
        assert_array_equal(scan.sinogram, simulated.sinogram)


def test_a_cones_report_repeats_the_job(read, check):
    layout = check(np.zeros((40, 40, 48), np.uint8), CONE | {"centre": 25.2, "centre_row": 18}).layout
    stack = spheres.line_integrals(spheres.scaled(20), layout, tilt=3).swapaxes(0, 1) + 2
    geometry = CONE | {"centre": "auto", "centre_row": 18, "tilt": "auto"}
    plan, choices, scan = read(stack, geometry, {"rows": {"start": 9}}, preparation={"binning": 2})
    again = read(stack, **{name: part for name, part in choices.report.items() if name != "findings"})
    assert_array_equal(again[0].wanted, plan.wanted)
    assert again[2].layout.report() == scan.layout.report()
    assert_allclose(again[2].sinogram, scan.sinogram)

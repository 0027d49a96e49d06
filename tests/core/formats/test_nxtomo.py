"""NXtomo as the `nxtomo` library writes it, and as beamlines link it together."""

import h5py
import numpy as np
import pint
import pytest
from numpy.testing import assert_allclose
from nxtomo import NXtomo
from silx.io.url import DataUrl

from core.errors import InputError
from core.formats import Limits, open_file
from tests.core.formats.rock import DARKS, DEGREES, FLATS, OTHER, VIEWS
from tests.scans import samples

UNITS = pint.get_application_registry()
SCAN = (VIEWS, FLATS, DARKS, DEGREES)
FRAMES, KEYS, ANGLES = samples.frames_and_keys(*SCAN)


def entry(frames=FRAMES, keys=KEYS, angles=ANGLES):
    made = NXtomo()
    made.instrument.detector.data = frames
    made.instrument.detector.image_key_control = keys
    made.sample.rotation_angle = angles * UNITS.degree
    return made


def with_pixel(holder, size):
    holder.x_pixel_size = holder.y_pixel_size = size * UNITS.micrometer


@pytest.fixture
def saved(tmp_path):
    def saved(*entries, **options):
        for number, each in enumerate(entries):
            each.save(str(tmp_path / "rock.nx"), f"entry{number:04}", overwrite=True, **options)
        return (tmp_path / "rock.nx").read_bytes()

    return saved


@pytest.mark.parametrize("version", [None, 1.0, 1.2, 1.4])
def test_a_scan_with_alignment_shots(version, saved, scan):
    made = entry(np.concatenate((FRAMES, VIEWS[[12, 0]])), [*KEYS, -1, -1], np.append(ANGLES, (90, 0)))
    with_pixel(made.instrument.detector, 6.5)
    read = scan(saved(made, nexus_path_version=version), "a.nx")
    read.has(*SCAN)
    assert (read.plan.pixel_size, read.plan.length_unit) == (pytest.approx(0.0065), "mm")
    assert read.messages == []


def test_a_beamline_s_pixel_is_that_at_the_sample(saved, scan):
    made = entry()
    with_pixel(made.instrument.detector, 6.5)
    with_pixel(made.sample, 0.65)
    made.instrument.source.distance = -145 * UNITS.meter
    made.instrument.detector.distance = 50 * UNITS.millimeter
    plan = scan(saved(made), "a.nx").plan
    assert (plan.geometry.beam, plan.pixel_size) == ("parallel", pytest.approx(0.00065))


@pytest.mark.parametrize("holders", [["detector"], ["sample"], ["detector", "sample"]])
def test_a_cone_needs_no_geometry_in_the_request(holders, saved, scan):
    made = entry()
    for holder in holders:
        with_pixel(*((made.sample, 50) if holder == "sample" else (made.instrument.detector, 200)))
    made.instrument.source.distance = -0.1 * UNITS.meter
    made.instrument.detector.distance = 30 * UNITS.centimeter
    geometry = scan(saved(made), "a.nx").plan.geometry
    assert geometry.beam == "cone"
    lengths = (geometry.source_origin, geometry.source_detector, geometry.detector_spacing)
    assert lengths == pytest.approx((100, 400, 0.2))


@pytest.mark.parametrize("sideways", [False, True])
@pytest.mark.parametrize("upside_down", [False, True])
def test_flips_are_undone(sideways, upside_down, saved, scan):
    made = entry(FRAMES[:, :: -1 if upside_down else 1, :: -1 if sideways else 1])
    made.instrument.detector.set_transformation_from_lr_flipped(sideways)
    made.instrument.detector.set_transformation_from_ud_flipped(upside_down)
    read = scan(saved(made), "a.nx")
    read.has(*SCAN)
    assert read.says("flipped") == (sideways or upside_down)


@pytest.mark.parametrize("flag", [True, 1, "True"])
def test_the_older_flag_for_a_flip(flag, scan):
    detector = {"data": FRAMES[..., ::-1], "image_key": KEYS, "x_flipped": flag, "y_flipped": False}
    tree = {f"entry/instrument/detector/{name}": value for name, value in detector.items()}
    scan(samples.hdf5(tree | {"entry/sample/rotation_angle": ANGLES}), "a.nx").has(*SCAN)


def test_the_other_entry_is_named_and_can_be_chosen(saved, scan):
    content = saved(entry(), entry(*samples.frames_and_keys(*OTHER, DEGREES + 1)))
    read = scan(content, "a.nx")
    read.has(*SCAN)
    assert read.says("entry0001", "scan.array")
    for array in ("entry0001", "entry0001/instrument/detector/data", "entry0001/data/data"):
        read = scan(content, "a.nx", array=array)
        read.has(*OTHER, DEGREES + 1)
        assert read.messages == []


def test_frames_that_stay_in_the_camera_s_files(saved, scan, tmp_path):
    members = {
        f"scan{number:04}/camera_0000.h5": samples.hdf5({"frames": part})
        for number, part in enumerate(np.split(FRAMES, [2, 3, 27]))
    }
    for name, content in members.items():
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_bytes(content)
    urls = [DataUrl(file_path=str(tmp_path / name), data_path="/frames", scheme="silx") for name in members]
    members["rock.nx"] = saved(entry(urls))
    read = scan(members)
    read.has(*SCAN)
    assert read.messages == []
    del members["scan0001/camera_0000.h5"]
    with pytest.raises(InputError, match=r"scan0001/camera_0000\.h5, which is not in the upload"):
        scan(members)


def test_a_moving_sample_gives_shifts_and_a_climbing_one_is_refused(saved, scan, tmp_path):
    made, steps = entry(), np.resize([0.0, 2, -1], len(KEYS))
    with_pixel(made.sample, 10)
    made.sample.x_translation = 0.01 * steps * UNITS.millimeter
    found = scan(saved(made), "a.nx").plan.found
    with open_file(tmp_path / "rock.nx", "a.nx", Limits()) as file:
        assert_allclose(file.array(found.column_shifts).read(), -steps[KEYS == 0])
    made.sample.y_translation = np.linspace(0, 0.2, len(KEYS)) * UNITS.millimeter
    with pytest.raises(InputError, match="helical"):
        scan(saved(made), "a.nx")


def test_an_axis_that_leans_towards_the_beam_is_refused(saved, scan, tmp_path):
    saved(entry())
    with h5py.File(tmp_path / "rock.nx", "a") as file:
        file["entry0000/sample/tilt_angle"] = 30.0
        file["entry0000/sample/tilt_angle"].attrs["units"] = "degree"
    with pytest.raises(InputError, match="laminographic"):
        scan((tmp_path / "rock.nx").read_bytes(), "a.nx")


def linked(link, **members):
    return {"rock.nx": samples.nxtomo(*SCAN, data=h5py.ExternalLink(link, "/data"))} | {
        f"{folder}/camera.h5": samples.hdf5({"data": frames}) for folder, frames in members.items()
    }


@pytest.mark.parametrize("link", ["two/camera.h5", "/raw/rock/two/camera.h5", "D:\\raw\\two\\camera.h5"])
def test_a_link_leads_to_its_own_folder_and_never_to_a_namesake(link, scan):
    scan(linked(link, one=FRAMES + 1, two=FRAMES)).has(*SCAN)
    with pytest.raises(InputError, match=r"two.camera\.h5, which is not in the upload"):
        scan(linked(link, one=FRAMES + 1))


def test_a_linked_file_that_was_zipped_without_its_folder(scan):
    scan(samples.linked_nexus(*SCAN, link="../raw/scan7/frames.h5")).has(*SCAN)

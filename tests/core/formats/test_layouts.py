"""However a scan is spread over files and arrays, all of it is read, and what is left out is named."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from core.errors import InputError
from tests.core.formats.rock import DARKS, DEGREES, FLATS, OTHER, VIEWS, counts, integrals
from tests.scans import samples
from tests.scans.samples import hdf5, lines, npy, series, tiff


def named(form, labels, frames):
    return {form.format(label): tiff(frame) for label, frame in zip(labels, frames, strict=True)}


@pytest.mark.parametrize(
    ("name", "write"), [("a.h5", hdf5), ("a.mat", samples.mat), ("a.npz", lambda tree: samples.npz(**tree))]
)
def test_choosing_an_array_keeps_its_flats_darks_and_angles(name, write, scan):
    tree = {"first": VIEWS, "second": OTHER[0], "flat": FLATS, "dark": DARKS, "theta": DEGREES}
    read = scan(write(tree), name, array="second")
    read.has(OTHER[0], FLATS, DARKS, DEGREES)
    assert read.messages == []


@pytest.mark.parametrize("groups", [("rock", "bone"), ("scan1", "scan2")])
def test_each_group_keeps_its_own_flats_and_angles(groups, scan):
    scans = {groups[0]: (VIEWS, FLATS, DARKS, DEGREES), groups[1]: (*OTHER, DEGREES + 3)}
    tree = {
        f"{group}/{key}": part
        for group, parts in scans.items()
        for key, part in zip(("proj", "flat", "dark", "theta"), parts, strict=True)
    }
    for group, parts in scans.items():
        read = scan(hdf5(tree), "a.h5", array=f"{group}/proj")
        read.has(*parts)
        assert read.messages == []


def test_a_second_array_beside_data_exchange_shares_the_flats_unless_it_is_normalised(scan):
    entries = {"data": VIEWS, "data_white": FLATS, "data_dark": DARKS, "theta": DEGREES}
    entries |= {"aligned": VIEWS + 1, "normalised": integrals()}
    content = hdf5({f"exchange/{name}": entry for name, entry in entries.items()})
    assert scan(content, "a.h5").says("exchange/aligned", "scan.array")
    scan(content, "a.h5", array="exchange/aligned").has(VIEWS + 1, FLATS, DARKS, DEGREES)
    scan(content, "a.h5", array="exchange/normalised").has(integrals(), degrees=DEGREES)


@pytest.mark.parametrize("array", ["entry/instrument/detector/data", "/entry/data/data", "entry"])
def test_naming_the_frames_of_a_nexus_scan_keeps_its_key(array, scan):
    read = scan(samples.nxtomo(VIEWS, FLATS, DARKS, DEGREES), "a.nx", array=array)
    read.has(VIEWS, FLATS, DARKS, DEGREES)
    assert read.messages == []


@pytest.mark.parametrize(
    "names",
    [
        ("rock.tif", "rock_1.tif", "rock_2.tif"),
        ("rock.ome.tif", "rock_1.ome.tif", "rock_2.ome.tif"),
        ("rock7.tif", "rock7_1.tif", "rock7_2.tif"),
        ("run_2024_03.tif", "run_2024_03_1.tif", "run_2024_03_2.tif"),
        ("a_Pos0.ome.tif", "a_Pos0_1.ome.tif", "a_Pos0_2.ome.tif"),
        ("rock.tif", "rock (2).tif", "rock (3).tif"),
        ("rock.tif", "rock@0001.tif", "rock@0002.tif"),
        ("rock.tif", "rock_X2.tif", "rock_X3.tif"),
        ("rock.tif", "rock-1.tif"),
        ("rock_a.tif", "rock_b.tif", "rock_c.tif"),
        ("part9.npy", "part10.npy", "part11.npy"),
        ("rock.h5", "rock_1.h5", "rock_2.h5"),
        ("rock_000001.h5", "rock_000002.h5"),
    ],
    ids=lambda names: names[1],
)
def test_a_stack_that_is_split_over_files_is_joined(names, scan):
    writers = {"tif": tiff, "npy": npy, ".h5": lambda part: hdf5({"entry/frames": part})}
    pieces = zip(names, np.array_split(VIEWS, len(names)), strict=True)
    members = {name: writers[name[-3:]](piece) for name, piece in pieces}
    scan(members | {"flat.tif": tiff(FLATS)}, stop=180).has(VIEWS, FLATS)


def test_data_exchange_files_that_each_hold_part_of_a_turn_are_joined(scan):
    halves = {"a_1.h5": slice(12), "a_2.h5": slice(12, None)}
    members = {name: samples.data_exchange(VIEWS[s], FLATS, DARKS, DEGREES[s]) for name, s in halves.items()}
    scan(members).has(VIEWS, np.tile(FLATS, (2, 1, 1)), np.tile(DARKS, (2, 1, 1)), DEGREES)


def test_two_whole_scans_are_not_joined(scan):
    members = {"a_1.h5": samples.data_exchange(VIEWS, FLATS, DARKS, DEGREES)}
    read = scan(members | {"a_2.h5": samples.data_exchange(*OTHER, DEGREES)})
    read.has(VIEWS, FLATS, DARKS, DEGREES)
    assert read.says("a_2.h5", "scan.array")
    with pytest.raises(InputError, match=r"a_1.*a_2"):
        scan({"a_1.npy": npy(VIEWS), "a_2.npy": npy(VIEWS + 1)}, stop=180)


@pytest.mark.parametrize("form", ["images/{:04}", "view{}", "scan/{}/image", "proj_{}"])
def test_one_data_set_for_each_view(form, scan):
    tree = {form.format(view): frame for view, frame in enumerate(VIEWS)}
    tree |= {f"flats/{index}": frame for index, frame in enumerate(FLATS)}
    read = scan(hdf5(tree | {"theta": DEGREES}), "a.h5")
    read.has(VIEWS, FLATS, degrees=DEGREES)
    assert read.messages == []


def test_data_sets_that_are_named_by_their_angles(scan):
    angles = np.arange(-10.5, 20, 1.25)
    tree = {f"views/{angle:g}": frame for angle, frame in zip(angles, counts(angles), strict=True)}
    scan(hdf5(tree), "a.h5").has(counts(angles), degrees=angles)


def test_views_that_each_carry_their_angle(scan):
    order = np.random.default_rng(0).permutation(24)
    tree = {f"v{index}/image": VIEWS[view] for index, view in enumerate(order)}
    attributes = {name: {"angle": DEGREES[view]} for name, view in zip(tree, order, strict=True)}
    scan(hdf5(tree, attributes), "a.h5").has(VIEWS[order], degrees=DEGREES[order])
    tree |= {f"v{index}/angle": DEGREES[view] for index, view in enumerate(order)}
    scan(hdf5(tree), "a.h5").has(VIEWS[order], degrees=DEGREES[order])


@pytest.mark.parametrize(
    ("flat", "dark"), [("gain", "offset"), ("io", "di"), ("empty", "black"), ("air", "bg"), ("bg", "dark")]
)
def test_flats_and_darks_by_other_names(flat, dark, scan):
    members = series(VIEWS, "rock_{}.tif") | series(FLATS, flat + "{}.tif") | series(DARKS, dark + "{}.tif")
    read = scan(members, stop=180)
    read.has(VIEWS, FLATS, DARKS)
    assert read.says(flat, "scan.flats")
    assert not scan(members, stop=180, flats=False).says("scan.flats")


def test_pictures_that_are_not_used_are_named(scan):
    members = series(VIEWS, "proj_{}.tif") | {"dark.tif": tiff(DARKS)}
    read = scan(members | series(FLATS, "kalib_{}.tif"), stop=180)
    read.has(VIEWS, darks=DARKS)
    assert read.says("kalib_*.tif", "scan.flats")
    read = scan(members | {"gain.tif": tiff(np.ones((3, 28), np.float32))}, stop=180)
    read.has(VIEWS, darks=DARKS)  # a map of gains near 1 is no flat
    assert read.says("gain.tif", "not used")
    assert scan(members | {"preview.png": samples.pillow(VIEWS[:, 0], "png")}, stop=180).messages == []


@pytest.mark.parametrize("form", ["sino_{}.tif", "Sinograms/{}.tif", "rock_slice{}.tif", "sino_{}.npy"])
def test_a_series_of_sinograms(form, scan):
    stack, write = integrals(rows=5).astype(np.float32), npy if form.endswith("npy") else tiff
    members = {form.format(row): write(stack[:, row]) for row in range(5)}
    read = scan(members, stop=180)
    read.has(stack)
    assert read.says("sinograms", "scan.axes")
    assert scan(members, stop=180, axes=["row", "angle", "detector"]).messages == []


def test_sinograms_with_no_telling_name(scan):
    stack = counts(rows=6)
    members = series(stack.swapaxes(0, 1), "rock_{}.tif")
    assert scan(members, stop=180).says("sinograms", "scan.axes")
    with pytest.raises(InputError, match=r'scan.axes to \["row", "angle"'):
        scan(members | {"angles.txt": lines(DEGREES)})


def test_projections_in_a_folder_called_sinogram_stay_projections(scan):
    scan(series(counts(rows=20), "sinogram/{}.tif"), stop=180).has(counts(rows=20))


TILTS = np.arange(-60, 61, 7.5)
SPELLINGS = {
    "signed": lambda angle: f"rock_{angle:+.1f}",
    "padded": lambda angle: f"rock_{angle:+06.1f}deg",
    "no separator": lambda angle: f"tilt{angle:+.1f}",
    "bracketed": lambda angle: f"rock[{angle:.2f}]",
    "letters": lambda angle: f"rock_{'m' if angle < 0 else 'p'}{abs(angle):.1f}",
    "letters only": lambda angle: f"rock_{'m' if angle < 0 else 'p'}{abs(angle):.1f}".replace(".", "p"),
    "words": lambda angle: f"rock_{'neg' if angle < 0 else 'pos'}{abs(angle):g}",
    "zero with no sign": lambda angle: f"rock_{angle:+g}".replace("+0", "0"),
    "decimal comma": lambda angle: f"rock_{angle:+.1f}".replace(".", ","),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_tilt_series_that_is_named_by_signed_angles(spelling, scan):
    stack = counts(TILTS)
    members = named("{}.tif", map(SPELLINGS[spelling], TILTS), stack)
    read = scan(members | {"rock.rawtlt": lines(TILTS)})
    read.has(stack, degrees=TILTS)
    assert read.messages == []
    read = scan(members)
    read.has(stack, degrees=TILTS)
    assert read.says("names", "geometry.angles")


GOLDEN = np.round(np.arange(24) * 111.2461 % 180, 3)


@pytest.mark.parametrize(
    ("labels", "listed"),
    [
        ([f"{angle:07.3f}" for angle in GOLDEN], GOLDEN),
        ([f"{angle:.1f}deg" for angle in GOLDEN], GOLDEN),
        ([f"{angle:.2f}".replace(".", "p") for angle in GOLDEN], GOLDEN),
        ([f"{angle:06.2f}".replace(".", "_") for angle in GOLDEN], GOLDEN),
        ([f"{100 * angle:05.0f}" for angle in GOLDEN], GOLDEN),
        ([f"{angle:.2f}" for angle in GOLDEN], np.deg2rad(GOLDEN)),
        ([f"{view:03}_{angle:.2f}" for view, angle in enumerate(GOLDEN)], GOLDEN),
        ([f"{view:03}_{angle:.2f}" for view, angle in enumerate(GOLDEN)], np.sort(GOLDEN)),
        ([f"{angle:.2f}_{view:03}" for view, angle in enumerate(GOLDEN)], GOLDEN),
        ([f"{view:03}" for view in range(24)], GOLDEN),
    ],
)
def test_each_file_gets_its_own_angle_whatever_the_order_of_the_list(labels, listed, scan):
    members = named("rock_{}.tif", labels, counts(GOLDEN))
    read = scan(members | {"angles.txt": "\n".join(map(str, listed))})
    assert_allclose(np.sort(read.degrees), np.sort(GOLDEN), atol=1e-6)
    assert_allclose(read.projections, counts(read.degrees), atol=1)


def test_a_full_turn_listed_with_the_other_sign_keeps_its_order(scan):
    """A report lists the angles so, if the data show that the scan turns the other way."""
    angles = np.arange(0, 360, 15.0)
    members = named("{}.tif", [f"rock{angle:g}" for angle in angles], counts(angles))
    scan(members | {"rock.rawtlt": lines(-angles)}).has(counts(angles), degrees=-angles)


def test_a_counter_is_not_taken_for_the_angle(scan):
    shuffled = np.random.default_rng(0).permutation(24).astype(float)
    members = named("rock_{}.tif", range(24), counts(shuffled))
    scan(members | {"angles.txt": lines(shuffled)}).has(counts(shuffled), degrees=shuffled)


def test_a_table_of_files_and_angles_is_matched_by_name(scan):
    rows = [f"C:\\data\\p{view + 1}.tif,{DEGREES[view]}" for view in np.random.default_rng(0).permutation(24)]
    table = "\n".join(["file,angle", "C:\\data\\flat_1.tif,0", *rows])
    members = series(VIEWS) | series(FLATS, "scan/flat_{}.tif") | {"scan/log.csv": table}
    scan(members).has(VIEWS, FLATS, degrees=DEGREES)


@pytest.mark.parametrize("name", ["rock.csv", "rock.log"])
def test_angles_in_a_log_beside_the_views(name, scan):
    log = "kV,80\n\nangle,time\n" + "".join(f"{angle},10:00\n" for angle in DEGREES)
    read = scan(series(VIEWS) | {name: log, "temperature.log": "20.1\n20.3\n20.2\n"})
    read.has(VIEWS, degrees=DEGREES)
    assert read.messages == []


def test_angles_that_do_not_fit_the_views_are_pointed_out_on_inspection(upload):
    padded = lines(np.pad(DEGREES, 4, "edge"))
    contents = upload("a.zip", samples.zipped(series(VIEWS) | {"angles.txt": padded}))
    (note,) = contents.problems
    assert note in contents.notes
    assert all(words in note for words in ("32 angles", "24 views", '{"start": 4, "stop": 28}'))
    assert upload("a.zip", samples.zipped(series(VIEWS) | {"angles.txt": lines(DEGREES)})).problems == ()

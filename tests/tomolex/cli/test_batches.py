"""Many scans in one command, settings files, and where the results go."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
import yaozarrs
import zarr
from typer.testing import CliRunner

from tests.samples import HALF_TURN, error
from tests.scans import phantoms
from tests.scans.samples import data_exchange
from tests.service import variables
from tomolex import TomolexError
from tomolex.cli import cli
from tomolex.cli.flags.request import request_from
from tomolex.cli.flags.settings import Requests
from tomolex.cli.places import targets_for

SETTINGS = {"geometry": HALF_TURN, "method": {"type": "fbp"}}


@pytest.fixture(autouse=True)
def folder(rock, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", rock[0])
    Path("s.json").write_text(json.dumps(SETTINGS))


def invoke(line, status=0, **settings):
    result = CliRunner().invoke(cli, shlex.split(line), env=variables(**settings), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def here(line, status=0):
    return invoke(f"reconstruct --local {line}", status)


@pytest.fixture(params=["here", "on the service"])
def run(request):
    if request.param == "here":
        return here
    api = request.getfixturevalue("api")
    return lambda line, status=0: invoke(f"reconstruct {line}", status, url=api.url, api_key=api.key)


def test_files_folders_and_zips_pass_a_bad_scan(run, rock):
    Path("bad.h5").write_bytes(data_exchange()[:500])
    Path("day.2").mkdir()
    for number, view in enumerate(rock[0].astype(np.float32)):
        tifffile.imwrite(f"day.2/view_{number}.tif", np.stack([2 * view, 2 * view]))
    shutil.make_archive("a", "zip", "day.2")
    result = run("a.npy bad.h5 day.2/ gone.h5 a.zip --settings s.json --rows 0 -o out/ --json", 2)
    items = json.loads(result.stdout)["items"]
    saved = ["out/a-npy.tiff", None, "out/day.2.tiff", None, "out/a-zip.tiff"]
    assert [item.get("output") for item in items] == saved
    assert [item["scan"] for item in items if item.get("error")] == ["bad.h5", "gone.h5"]
    assert "Error: bad.h5: " in result.stderr
    assert result.stderr.endswith("2 of 5 scans gave no result: bad.h5, gone.h5\n")
    assert len(list(Path("out").iterdir())) == 3
    for name, factor in zip(saved[::2], (1, 2, 2), strict=True):
        assert error(tifffile.imread(name), factor * rock[1]) < 0.06


def test_a_report_passes_on_what_was_asked_and_not_what_was_found(run, rock):
    for name, (views, centre) in {"one": (90, 44), "two": (120, 51)}.items():
        angles = phantoms.degrees(views)
        counts, flats, darks = phantoms.counted(phantoms.sinogram(angles, centre=centre)[:, None])
        Path(f"{name}.h5").write_bytes(data_exchange(counts, flats, darks, angles))
    np.save("flat.npy", flats)
    job = json.loads(
        run("one.h5 --center auto --flats flat.npy --method fbp --filter hann -o one.tiff --json").stdout
    )
    Path("job.json").write_text(json.dumps(job), encoding="utf-16")  # as PowerShell redirects it
    Path("report.json").write_text(json.dumps(job["result"]["report"]), encoding="utf-8-sig")
    for settings in ("job.json", "report.json", "one.tiff"):
        report = json.loads(run(f"two.h5 --settings {settings} -o two.npy --json").stdout)["result"]["report"]
        assert report["geometry"]["centre"] == pytest.approx(51, abs=0.3)
        assert report["method"]["filter"] == "hann"
        assert len(report["inputs"]["files"]) == 2
        assert error(np.load("two.npy"), rock[1]) < 0.2


def test_a_region_is_saved_with_its_place(run):
    options = "a.npy --settings s.json --detector-spacing 0.5 --length-unit mm"
    here(f"{options} -o whole.npy")
    assert (
        "20 x 56 pixels of 0.5 mm from row 10, column 40"
        in run(f"{options} --region 10:30,40: -o part.zarr").stdout
    )
    part = np.load("whole.npy")[10:30, 40:]
    np.testing.assert_allclose(zarr.open_array("part.zarr/0")[:], part, atol=1e-6)
    (image,) = yaozarrs.validate_zarr_store("part.zarr").ome_metadata().multiscales
    assert image.datasets[0].translation_transform.translation == [5, 20]
    run("a.npy --settings part.zarr --format tiff16 -o slices")
    facts = json.loads(Path("slices/scale.json").read_text())
    assert error(facts["offset"] + facts["scale"] * tifffile.imread("slices/slice_0000.tif"), part) < 1e-4


def test_a_report_that_keeps_no_settings_gives_only_the_set_up():
    report = json.loads(here("a.npy --angles 0:180deg --centre 47 --method fbp --json").stdout)["result"][
        "report"
    ]
    del report["settings"]
    report["method"] = {"type": "tv", "weight": 3}
    Path("old.json").write_text(json.dumps(report))
    Path("own.h5").write_bytes(data_exchange())
    requests = Requests({}, Path("old.json"), True)
    assert requests.of("own.h5")["geometry"] == {"centre": "auto", "beam": "parallel"}
    assert requests.of("a.npy")["geometry"]["angles"] == report["geometry"]["angles"]
    assert requests.of("a.npy")["method"] == {"type": "tv"}


def test_files_are_found_beside_the_settings():
    Path("lab").mkdir()
    Path("lab/flat.tif").touch()
    Path("lab/s.json").write_text(
        '{"scan": {"file": "x", "flats": "flat.tif", "darks": {"file": "x"}, "rows": null}}'
    )
    scan = Requests({}, Path("lab/s.json"), True).of("a.npy")["scan"]
    assert scan == {"file": "a.npy", "flats": {"file": "lab/flat.tif"}, "darks": {}}


@pytest.mark.parametrize(
    ("flags", "section", "expected"),
    [
        ({"sharpness": "1"}, "method", {"type": "tv", "weight": 2, "sharpness": 1}),
        ({"method": "TV"}, "method", {"type": "tv", "weight": 2}),
        ({"method": "fbp"}, "method", {"type": "fbp"}),
        ({"dictionary": ["steel"]}, "method", {"type": "dictionary", "dictionary": "steel"}),
        ({"rows": "5:"}, "scan", {"rows": {"start": 5}}),
        ({"angles": "0,1rad"}, "geometry", {"angles": {"values": [0, 1], "unit": "rad"}}),
        ({"angles": "angles.txt"}, "geometry", {}),
        ({"angles-unit": "rad"}, "geometry", {"angles": {"stop": 180, "unit": "rad"}}),
    ],
)
def test_flags_override_settings(flags, section, expected):
    settings = {"geometry": HALF_TURN, "scan": {"rows": {"stop": 3}}, "method": {"type": "tv", "weight": 2}}
    assert request_from("reconstruct", flags, settings)[section] == expected
    assert HALF_TURN == {"angles": {"stop": 180, "unit": "deg"}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"method": "fbp",}', "is not JSON"),
        ("[" * 100_000, "is not JSON"),
        ("[1]", "neither a request"),
        ('{"error": {}}', "neither a request"),
        ('{"geometry": 3}', "geometry should be an object"),
        ('{"geometry": {"angles": 3}}', "--angles"),
        ('{"method": {"type": [], "dictionary": 3}}', "--method"),
        ('{"geometry": {"center": 3}}', "center"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_settings_are_told_once(text, message):
    Path("s.json").write_text(text)
    (line,) = here("a.npy a.npy --settings s.json -o out/", 2).stderr.splitlines()
    assert message in line
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("scans", "output", "format", "names"),
    [
        ("a.h5 b.h5", "out", None, "out/a.tiff out/b.tiff"),
        ("a.h5", "out/", "zarr", "out/a.zarr"),
        ("a.h5", ".", "npy", "a-2.npy"),
        ("1/s.h5 2/s.h5 2/t.h5", "out", "tiff16", "out/1-s out/2-s out/t"),
        ("s.h5 S.h5 s-2.h5", "out", None, "out/s.tiff out/S-2.tiff out/s-2-2.tiff"),
        ("a.h5 a.h5", None, None, "a-tv.tiff a-tv-2.tiff"),
    ],
)
def test_no_result_takes_anothers_name(scans, output, format, names):
    assert [str(each.path) for each in targets_for(scans.split(), output, format, "tv", [])] == names.split()


@pytest.mark.parametrize(
    ("scans", "output", "format", "message"),
    [
        ("a.h5 b.h5", "a.tiff", None, "several scans"),
        ("a.h5", "a.tiff", "tiff16", "name a folder"),
        ("a.h5", "out/", "jpeg", "should be one of"),
        ("a.h5", ".", "tiff16", "not just an earlier"),
        ("a.h5 b.h5", "a.npy/out", None, "cannot be written"),
    ],
)
def test_a_place_that_will_not_do_is_refused(scans, output, format, message):
    with pytest.raises(TomolexError, match=message):
        targets_for(scans.split(), output, format, "tv", [])


def test_a_folder_is_replaced_whole_unless_it_holds_something_else():
    here("a.npy --settings s.json --shape 200,200 -o a.zarr")
    here("a.npy --settings s.json -o a.zarr/")
    assert sorted(path.name for path in Path("a.zarr").iterdir()) == ["0", "1", "zarr.json"]
    Path("a.zarr/labels").mkdir()
    assert "choose another name" in here("a.npy --settings s.json -o a.zarr", 2).stderr
    assert not list(Path().glob(".tomolex*"))


def test_a_batch_can_be_left_and_a_wrong_key_ends_it(api):
    line = "reconstruct a.npy a.npy --settings s.json"
    ids = invoke(f"{line} --no-wait", url=api.url, api_key=api.key).stdout.split()
    assert len(set(ids)) == 2
    invoke(f"jobs wait {ids[1]} -o late.zip --format tiff16", url=api.url, api_key=api.key)
    shutil.unpack_archive("late.zip", "late")
    assert tifffile.imread("late/slice_0000.tif").shape == (96, 96)
    assert invoke(line, 3, url=api.url, api_key="wrong").stderr.count("Error") == 1

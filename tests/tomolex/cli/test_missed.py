"""--missed, and how notices and the trust check are printed."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
import typer

from tests import lattices
from tests.lattices import ERASING, marks_the_lattice
from tests.tomolex.cli.test_batches import here, invoke, run  # noqa: F401
from tomolex.cli.output import print_findings

TRUST = {"dictionary_error": 0.64, "tv_error": 0.65, "advantage_db": 0.1, "trusted": True}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    views, options = lattices.request()
    for name in "ab":
        np.save(name, views[:, 0])
    Path("s.json").write_text(json.dumps(options | {"method": ERASING}))


def names():
    return {str(path) for path in Path().rglob("*.*")} - {"a.npy", "b.npy", "s.json"}


def test_the_map_is_saved_only_when_it_is_asked_for(run):  # noqa: F811
    plain = run("a.npy --settings s.json --json")
    job = json.loads(plain.stdout)
    assert [notice["code"] for notice in job["result"]["notices"]] == ["detail_lost"]
    assert "missed_output" not in job and names() == {"a-tv.tiff"}
    assert plain.stderr.count("Warning: The scan shows") == 1 and "--sharpness" in plain.stderr
    assert "missed volume as map.npy" in run("a.npy --settings s.json -o x.h5 --missed map.npy").stdout
    assert marks_the_lattice(np.load("map.npy"))


def test_a_batch_names_each_map_after_its_result(run):  # noqa: F811
    Path("out").mkdir()
    Path("out/b-missed.tiff").write_text("kept")
    items = json.loads(run("a.npy b.npy --settings s.json -o out/ --missed out --json").stdout)["items"]
    assert [item["missed_output"] for item in items] == ["out/a-missed.tiff", "out/b-missed-2.tiff"]
    assert all(marks_the_lattice(tifffile.imread(item["missed_output"])) for item in items)
    assert Path("out/b-missed.tiff").read_text() == "kept"


def test_fbp_says_that_it_has_no_map(run):  # noqa: F811
    result = run("a.npy --angles 0:180deg --method fbp --missed map.tiff --json")
    assert json.loads(result.stdout)["missed_output"] is None
    assert "map.tiff was not written" in result.stderr and names() == {"a-fbp.tiff"}


def test_a_finished_jobs_map_is_fetched(api):
    def command(line):
        return invoke(line, url=api.url, api_key=api.key).stdout

    job_id = command("reconstruct a.npy --settings s.json --no-wait").strip()
    job = json.loads(command(f"jobs wait {job_id} --missed map.npy --json"))
    assert job["missed_output"] == "map.npy" and marks_the_lattice(np.load("map.npy"))
    command(f"jobs wait {job_id} -o late.zarr.zip --missed maps/")
    assert names() == {"map.npy", "late.zarr.zip", "maps/late-missed.zarr.zip"}


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("b.npy --missed map.tiff", "several scans"),
        ("-o x.tiff --missed ./x.tiff", "where a result goes"),
        ("-o x.zarr --missed x.zarr/map.tiff", "where a result goes"),
        ("--missed a.npy", "is an input"),
        ("--missed map.jpg", "no known format"),
        ("--missed map.tiff --no-wait", "cannot go with"),
    ],
)
def test_a_bad_place_is_refused_before_the_work(flags, complaint):
    said = here(f"a.npy --settings s.json {flags}", 2).stderr
    assert complaint in said and "--missed" in said
    assert not names()


def printed(monkeypatch, trust, *severities, warnings=()):
    lines = []
    monkeypatch.setattr(typer, "secho", lambda text, fg, err: lines.append((text, fg)))
    notices = [{"severity": severity, "message": f"{severity}."} for severity in severities]
    warnings = [*warnings, *(notice["message"] for notice in notices)]
    print_findings({"report": {"trust": trust}, "warnings": warnings, "notices": notices}, str)
    return lines


@pytest.mark.parametrize(
    ("verdict", "severities", "colour"),
    [
        ("better", ["info"], "green"),
        ("better", ["warning"], None),
        ("better", ["error"], None),
        *((verdict, [], None) for verdict in ("unclear", "worse", "unexplained")),
    ],
)
def test_only_a_better_dictionary_with_no_notice_is_green(monkeypatch, verdict, severities, colour):
    trust = TRUST | {"verdict": verdict, "summary": "So it went."}
    assert printed(monkeypatch, trust, *severities)[0] == ("Trust check: So it went.", colour)


def test_an_old_report_gives_its_measurements_and_the_gravest_notice_comes_first(monkeypatch):
    assert printed(monkeypatch, TRUST, "info", "error", warnings=["Plain."]) == [
        (
            "Trust check: On views left out of the fit, the dictionary is off by 64.00% and TV by 65.00%.",
            None,
        ),
        ("Probably wrong: error.", "red"),
        ("Warning: Plain.", "yellow"),
        ("Note: info.", None),
    ]

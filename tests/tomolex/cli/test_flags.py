"""The flags that are derived from the request models."""

import subprocess
import sys
from functools import reduce

import pytest

from core.requests import CompareRequest, LearnRequest, ReconstructRequest
from tests.typed_values import TYPED_VALUES
from tomolex import TomolexError
from tomolex.cli.flags.request import flags_of, in_flags, request_from


def test_help_imports_nothing_heavy():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "tomolex", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in run.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "pydantic", "httpx", "store", "app", "worker"}
    assert "reconstruct" in run.stdout


@pytest.mark.parametrize(
    ("job_type", "model", "arguments"),
    [
        ("learn", LearnRequest, set()),
        ("reconstruct", ReconstructRequest, set()),
        ("compare", CompareRequest, {"methods"}),
    ],
)
def test_every_field_of_a_request_has_flags(job_type, model, arguments):
    assert {flag.option.path[0] for flag in flags_of(job_type).values()} == set(
        model.model_fields
    ) - arguments
    assert all(flag.help.strip() for flag in flags_of(job_type).values())


@pytest.mark.parametrize(("path", "text", "value"), TYPED_VALUES)
def test_a_value_is_read_as_it_was_meant(path, text, value):
    request = request_from("reconstruct", {path.split(".")[-1].replace("_", "-"): text})
    assert reduce(dict.get, path.split("."), request) == value


@pytest.mark.parametrize(
    ("given", "angles"),
    [
        ({"angles": "0:180deg"}, {"start": 0, "stop": 180, "unit": "deg"}),
        (
            {"angles": "-60:60°", "angles-endpoint": True},
            {"start": -60, "stop": 60, "unit": "deg", "endpoint": True},
        ),
        ({"angles": "0, .5,1 RAD"}, {"values": [0, 0.5, 1], "unit": "rad"}),
        ({"angles": "0:360 degrees"}, {"start": 0, "stop": 360, "unit": "deg"}),
        ({"angles-unit": "deg", "angles": "0:360"}, {"start": 0, "stop": 360, "unit": "deg"}),
        ({"angles": '{"stop": 3, "unit": "rad"}'}, {"stop": 3, "unit": "rad"}),
    ],
)
def test_angles_in_the_command(given, angles):
    request = request_from("reconstruct", given)
    assert request["geometry"]["angles"] == angles
    assert not request.get("scan", {}).get("angles")


def test_flags_nest_as_the_request_does():
    given = {
        "angles-entries": "10:101",
        "angles": "run-7",
        "flats": "false",
        "darks": "1.tif",
        "raw-shape": "4,5",
    }
    given |= {"method": "TV", "bounds": "0,none", "wide-object": False, "labels": ["a=b=c, d"]}
    assert request_from("reconstruct", given) == {
        "scan": {
            "angles": {"file": "run-7", "entries": {"start": 10, "stop": 101}},
            "flats": False,
            "darks": {"file": "1.tif"},
            "raw": {"shape": [4, 5]},
        },
        "method": {"type": "tv", "bounds": [0, None]},
        "preparation": {"wide_object": False},
        "labels": {"a": "b=c, d"},
    }


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"angles": "0:180"}, "with their unit"),
        ({"angles": "180"}, "both its ends"),
        ({"angles": "0-180deg"}, "both its ends"),
        ({"angles": "0:180:2deg"}, "only START:STOP"),
        ({"angles": "0:180deg", "angles-unit": "rad"}, "two units"),
        ({"centre": "295,5"}, "decimal point"),
        ({"views": "{step: 6}"}, "is not JSON"),
        ({"views": "[" * 100_000}, "is not JSON"),
        ({"labels": ["sample"]}, "NAME=VALUE"),
        ({"flats": "false", "flats-array": "white"}, "contradicts --flats"),
        ({"flats-array": "white", "flats": "false"}, "contradicts --flats"),
    ],
)
def test_what_could_be_misread_is_refused(given, message):
    with pytest.raises(TomolexError, match=message):
        request_from("reconstruct", given)


@pytest.mark.parametrize(
    ("message", "reworded"),
    [
        (
            'if it is transposed, set scan.axes to ["detector", "angle"]',
            "if it is transposed, set --axes to detector,angle",
        ),
        ("scan.views.step: should be 1 or more", "--views (step): should be 1 or more"),
        ('Set geometry.centre to "auto".', 'Set --centre to "auto".'),
        ('scan.angles.entries, such as {"start": 10, "stop": 101}', "--angles-entries, such as 10:101"),
        (
            "length_unit: the method needs support from scan.h5",
            "--length-unit: the method needs support from scan.h5",
        ),
        ("'scan.rows' is in /data/image.shape", "'scan.rows' is in /data/image.shape"),
    ],
)
def test_messages_name_flags(message, reworded):
    assert in_flags(message, "reconstruct") == reworded

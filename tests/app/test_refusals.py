"""What is wrong with a request is said before a job is queued, with the field at fault."""

import json

import numpy as np
import pytest

from tests.samples import HALF_TURN, refusal

SCAN = {"scan": {"file": "SINOGRAM"}, "geometry": HALF_TURN}
LEARN = {"name": "refused", "images": ["IMAGE"]}
SIMULATE = {"image": "IMAGE", "geometry": {"angles": {"stop": 180, "count": 9, "unit": "deg"}}}
FBP = {"type": "fbp"}


def cone(**lengths):
    return {"scan": {"file": "STACK"}, "geometry": HALF_TURN | {"beam": "cone", **lengths}}


CASES = [
    ("reconstruct", {}, 422, "scan", "required"),
    ("reconstruct", SCAN | {"metod": FBP}, 422, "metod", "not a known field"),
    ("reconstruct", SCAN | {"scan": {"file": "nothing"}}, 422, "scan.file", "no file with the id"),
    ("reconstruct", SCAN | {"geometry": {}}, 422, "geometry.angles", "no angles"),
    ("reconstruct", SCAN | {"geometry": {"angles": {"stop": 180}}}, 422, "geometry.angles.unit", "required"),
    (
        "reconstruct",
        SCAN | {"geometry": {"angles": {"values": [0, 1], "unit": "deg"}}},
        422,
        "geometry.angles",
        "12",
    ),
    (
        "reconstruct",
        SCAN | {"geometry": HALF_TURN | {"centre": float("nan")}},
        422,
        "geometry.centre",
        "finite",
    ),
    (
        "reconstruct",
        SCAN | {"geometry": HALF_TURN | {"beam": "cone"}},
        422,
        "geometry.source_origin",
        "needs both",
    ),
    (
        "reconstruct",
        cone(source_origin=5, source_detector=5),
        422,
        "geometry.source_origin",
        "through the image",
    ),
    (
        "reconstruct",
        cone(source_origin=90, source_detector=60),
        422,
        "geometry.source_detector",
        "from the source",
    ),
    ("reconstruct", cone(source_origin=90), 422, "geometry.source_detector", "needs both"),
    (
        "compare",
        SCAN | {"methods": [{"type": "auto", "save_as": "a"}]},
        422,
        "methods",
        "keeps no dictionary",
    ),
    (
        "reconstruct",
        SCAN | {"method": {"type": "sirt"}},
        422,
        "method",
        "type should be one of 'auto', 'fbp'",
    ),
    (
        "reconstruct",
        SCAN | {"scan": {"file": "STACK", "rows": -1}},
        422,
        "scan.rows",
        "rows: should be greater",
    ),
    ("reconstruct", SCAN | {"scan": "SINOGRAM"}, 422, "scan", "should be an object"),
    ("reconstruct", SCAN | {"method": FBP | {"filter": "x"}}, 422, "method.filter", "shepp"),
    (
        "reconstruct",
        SCAN | {"method": {"type": "dictionary", "dictionary": "no"}},
        422,
        "method.dictionary",
        "'no'",
    ),
    ("reconstruct", SCAN | {"support": "IMAGE"}, 422, "support", "(40, 40)"),
    ("reconstruct", SCAN | {"image": {"shape": [60_000, 60_000]}}, 413, "image.shape", "16,384"),
    ("reconstruct", SCAN | {"image": {"shape": [16_000, 16_000]}}, 413, "image", "the limit is 8 GiB"),
    ("reconstruct", SCAN | {"support": "ZEROS"}, 422, "support", "0 everywhere"),
    ("learn", LEARN | {"images": ["BLANK", "ZEROS"]}, 422, "images", "blank"),
    ("learn", LEARN | {"name": "a/b"}, 422, "name", "letters, digits"),
    ("learn", LEARN | {"images": []}, 422, "images", "at least 1"),
    ("learn", LEARN | {"images": ["IMAGE", "TINY"]}, 422, "images.1", "smaller than a patch"),
    ("learn", LEARN | {"images": ["HOLES"]}, 422, "images.0", "NaN"),
    ("learn", LEARN | {"images": [{"file": "STACK", "slices": 99}]}, 422, "images.0.slices", "out of range"),
    ("learn", LEARN | {"images": ["STACK"] * 1000}, 413, "images", "20,000"),
    (
        "learn",
        LEARN | {"model": {"type": "tensor", "solver": "admm", "patches": 2_000_000}},
        413,
        "images",
        "memory",
    ),
    ("simulate", SIMULATE | {"geometry": HALF_TURN}, 422, "geometry.angles.count", "number of views"),
    ("simulate", SIMULATE | {"image": "STACK", "rows": 3}, 422, "rows", "one detector row"),
    ("simulate", SIMULATE | {"image": "HOLES"}, 422, "image", "NaN"),
    ("compare", SCAN | {"methods": [FBP], "reference": "IMAGE"}, 422, "reference", "(20, 20)"),
    (
        "compare",
        SCAN | {"methods": [FBP, {"type": "dictionary", "dictionary": "no"}]},
        422,
        "methods.1.dictionary",
        "no",
    ),
    ("sweep", {"images": ["IMAGE"], "reference": "TINY"}, 422, "reference", "smaller than a patch"),
]


@pytest.fixture(scope="module")
def api(service):
    with service.api.member() as api:
        yield api


@pytest.fixture(scope="module")
def files(api):
    noise = np.random.default_rng(0).random
    arrays = {"SINOGRAM": noise((12, 20)), "IMAGE": noise((40, 40)), "TINY": noise((3, 3))}
    arrays |= {"STACK": noise((30, 12, 12)), "HOLES": np.where(np.eye(40), np.nan, noise((40, 40)))}
    arrays |= {"BLANK": np.full((20, 20), 7), "ZEROS": np.zeros((20, 20))}
    return {word: api.upload(array) for word, array in arrays.items()}


@pytest.mark.parametrize(
    ("type", "body", "status", "field", "cause"), CASES, ids=[f"{c[0]} {c[3]}" for c in CASES]
)
def test_a_bad_request_is_refused_before_it_is_queued(api, files, type, body, status, field, cause):
    text = json.dumps(body)
    for word, file in files.items():
        text = text.replace(word, file)
    problem = refusal(api.post(f"/v1/jobs/{type}", content=text), status)
    assert problem["field"] == field
    assert problem["detail"].startswith(field)
    assert cause in problem["detail"]
    assert "or should" not in problem["detail"]
    assert api.get("/v1/jobs").json()["items"] == []


@pytest.mark.parametrize(
    ("body", "status"),
    [
        (b'{"scan": ', 400),
        (b'{"name": "\xff"}', 400),
        (b"[" * 100_000, 400),
        (b'{"labels": ' + b"9" * 10_000 + b"}", 400),
        (b'{"\\ud800": 1}', 422),
        (b"[]", 422),
        (b"", 422),
        (b" " * 9 * 2**20, 413),
    ],
    ids=["cut", "not UTF-8", "deep", "long number", "half a character", "list", "empty", "large"],
)
def test_a_body_that_is_no_request_is_refused(api, body, status):
    refusal(api.post("/v1/jobs/reconstruct", content=body), status)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_request_saved_by_a_windows_editor_is_read(service, encoding):
    body = json.dumps({"name": "from-notepad"}, indent=1).replace("\n", "\r\n").encode(encoding)
    assert service.api.post("/v1/keys", content=body).json()["name"] == "from-notepad"


def test_unknown_routes_and_parameters_are_problems(api):
    refusal(api.get("/v1/nothing"), 404)
    refusal(api.put("/v1/files"), 405)
    assert refusal(api.get("/v1/jobs?stat=failed"), 422)["field"] == "stat"

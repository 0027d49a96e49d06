"""The overlay of what a result lacks, the notices and the trust check, in Chromium."""

import json
import re

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from tests import lattices
from tests.app.web.steps import button, visit
from tests.app.web.test_results import MARKUP, point_in
from tests.lattices import ERASING, GENTLE, SIDE
from tests.samples import fbp_request
from tests.servers import eventually

pytestmark = pytest.mark.slow

# How much redder than green the canvas is at a point, given in CSS pixels from its middle.
PINK = """(canvas, [x, y]) => {
    const at = [canvas.width / 2 + x, canvas.height / 2 + y];
    const [red, green] = canvas.getContext("2d").getImageData(...at, 1, 1).data;
    return red - green;
}"""
MARKED, PLAIN = (28, 18), (20, 38)  # as (x, y)
TRUST = {"dictionary_error": 0.64, "tv_error": 0.65, "advantage_db": 0.1, "trusted": True}


def open_job(page, api, method, slices=1, with_lattice=(0,)):
    views, options = lattices.request(slices, with_lattice)
    job_id = api.submit("reconstruct", {"scan": {"file": api.upload(views)}, "method": method, **options})
    visit(page, f"#/jobs/{job_id}")
    expect(page.locator(".viewer[data-index]")).to_be_visible()
    return api.download(api.result(job_id)["files"]["missed"])


def becomes(page, is_pink, cell, axis=0, size=(SIDE, SIDE), zoom=1, shift=0):
    canvas, _, (x, y) = point_in(page, axis, cell, size)
    eventually(lambda: (canvas.evaluate(PINK, [zoom * x, zoom * y + shift]) > 20) == is_pink, 60)


def saved_pink(page):
    with page.expect_download() as download:
        page.get_by_role("button", name="PNG").click()
    pixels = np.asarray(Image.open(download.value.path()), int)
    return pixels[..., 0] - pixels[..., 1] > 20


def test_the_overlay_of_a_slice_follows_its_switch_the_zoom_and_the_wipe_and_is_saved(page, api):
    missed = open_job(page, api, ERASING)
    switch, legend = page.get_by_label("Show missing detail"), page.get_by_text("Pink marks where")
    expect(switch).to_be_checked()
    expect(legend).to_be_visible()
    expect(page.locator(".notice.warning")).to_have_count(1)
    becomes(page, True, MARKED)
    becomes(page, False, PLAIN)
    np.testing.assert_array_equal(saved_pink(page), missed > 0)

    switch.uncheck()
    becomes(page, False, MARKED)
    expect(legend).to_be_hidden()
    assert not saved_pink(page).any()
    switch.check()

    canvas = page.locator(".axis-0 canvas")
    for key in ("+", "+", "ArrowDown"):
        canvas.press(key)
    column = missed[:, MARKED[0]] > 0
    edge = MARKED[1] + int(column[MARKED[1] :].argmin())
    for y in (edge - 1, edge):
        becomes(page, column[y], (MARKED[0], y), zoom=2.25, shift=-40)
    canvas.press("0")

    page.get_by_role("radio", name="FBP").check()
    for key, is_pink in (("Home", False), ("End", True)):
        page.get_by_role("slider", name="Wipe").press(key)
        becomes(page, is_pink, MARKED)

    page.get_by_role("radio", name="Missing detail").check()
    with page.expect_download() as download:
        button(page, "NumPy").click()
    assert download.value.suggested_filename == "array-tv-missed.npy"
    np.testing.assert_array_equal(np.load(download.value.path()), missed)


def test_the_overlay_lies_on_all_three_cuts(page, api):
    open_job(page, api, ERASING, 12, range(4))
    page.get_by_role("radio", name="Three cuts").check()
    slider = page.get_by_role("slider", name="Slice")
    for key, is_pink in (("End", False), ("Home", True)):
        slider.press(key)
        becomes(page, is_pink, MARKED)
    canvas, position, _ = point_in(page, 0, MARKED, (SIDE, SIDE))
    canvas.click(position=position)
    for axis, across in enumerate(MARKED, 1):
        becomes(page, True, (across, 1), axis, (SIDE, 12))
        becomes(page, False, (across, 10), axis, (SIDE, 12))


def test_the_overlay_is_off_with_no_notice_and_its_failure_leaves_the_image(page, api):
    open_job(page, api, GENTLE)
    switch = page.get_by_label("Show missing detail")
    expect(switch).not_to_be_checked()
    (job,) = api.get("/v1/jobs").json()["items"]
    api.delete(f"/v1/files/{api.result(job['id'])['files']['missed']}")
    switch.check()
    expect(page.get_by_text("The map cannot be shown")).to_be_visible()
    assert saved_pink(page).shape == (SIDE, SIDE)
    visit(page, f"#/jobs/{api.submit('reconstruct', fbp_request(api))}")
    expect(page.locator(".facts")).to_contain_text("FBP")
    expect(switch).to_have_count(0)


@pytest.mark.parametrize(
    ("trust", "severities", "kinds"),
    [
        ({"verdict": "better"}, ["info"], ["plain", "good"]),
        ({"verdict": "better"}, ["info", "warning", "error"], ["bad", "warning", "plain", "plain"]),
        ({"verdict": "unclear"}, [], ["plain"]),
        ({"verdict": "unexplained"}, [], ["bad"]),
        ({}, [], ["plain"]),
        ({"trusted": False}, [], ["bad"]),
    ],
)
def test_notices_come_by_severity_and_the_trust_check_claims_no_more_than_it_found(
    page, api, trust, severities, kinds
):
    job = api.job(api.submit("reconstruct", fbp_request(api)), wait=280)
    notices = [
        {"code": "any", "severity": each, "field": None, "message": each + MARKUP} for each in severities
    ]
    job["result"] |= {"notices": notices, "warnings": [notice["message"] for notice in notices]}
    job["result"]["report"]["trust"] = TRUST | trust | ({"summary": MARKUP} if "verdict" in trust else {})
    page.route(re.compile(f"/v1/jobs/{job['id']}$"), lambda route: route.fulfill(body=json.dumps(job)))
    visit(page, f"#/jobs/{job['id']}")
    shown = page.locator(".findings .notice")
    expect(shown).to_have_class([f"notice {kind}" for kind in kinds])
    measured = "On views left out of the fit, the dictionary is off by 64.00 % and TV by 65.00 %."
    expect(shown.last).to_have_text(f"Trust check{MARKUP if 'verdict' in trust else measured}")
    expect(page.locator("main b")).to_have_count(0)

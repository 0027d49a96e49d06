"""Jobs, results and dictionaries, in Chromium against the real service."""

import io
import re
import zipfile

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from tests.app.web.steps import button, choose, tab_to, visit
from tests.samples import (
    ENDLESS_MODEL,
    HALF_TURN,
    SMALL_MODEL,
    bricks,
    fbp_request,
    hdf5,
    learn_request,
    sinogram_of,
)
from tests.scans import phantoms
from tests.servers import eventually

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=alert(1)><b>bold"
# The grey that the canvas shows at a point, given in CSS pixels from its middle.
GREY = """(canvas, [x, y]) =>
    canvas.getContext("2d").getImageData(canvas.width / 2 + x, canvas.height / 2 + y, 1, 1).data[0]"""


def volume_job(api, rows=3, **options):
    """Row k holds the rock with k + 1 times its attenuation. Pixels are 0.5 mm."""
    sinogram = phantoms.sinogram(phantoms.degrees(90)) / 2
    scan = {
        "file": api.upload(sinogram[:, None] * np.arange(1, rows + 1)[:, None]),
        **options.pop("scan", {}),
    }
    request = {"scan": scan, "geometry": HALF_TURN | {"detector_spacing": 0.5}, "length_unit": "mm"}
    return api.submit("reconstruct", {**request, "method": {"type": "fbp"}, **options})


def set_window(page, black, white):
    for name, value in (("White value", white), ("Black value", black)):
        page.get_by_label(name).fill(str(value))
        page.keyboard.press("Enter")


def shows(canvas, point, grey):
    return eventually(lambda: abs(canvas.evaluate(GREY, point) - grey) <= 4, 60)


def test_the_viewer_shows_the_right_values_through_slices_contrast_and_zoom(page, api):
    visit(page, f"#/jobs/{(job_id := volume_job(api))}")
    expect(page.locator(".viewer[data-index]")).to_be_visible()
    canvas, slider = page.locator(".axis-0 canvas"), page.get_by_role("slider", name="Slice")
    set_window(page, 0, 0.1)
    for key, attenuation in (("Home", 0.02), ("End", 0.06), ("ArrowLeft", 0.04)):
        slider.press(key)
        shows(canvas, [0, 0], 2550 * attenuation)
    set_window(page, 0.02, 0.06)
    shows(canvas, [0, 0], 127)

    # The dense disc lies 12 pixels right of the axis and 8 above it.
    box = canvas.bounding_box()
    pixel = box["height"] / 96
    canvas.hover(position={"x": box["width"] / 2 + 12.5 * pixel, "y": box["height"] / 2 - 8.5 * pixel})
    place, value = page.locator(".axis-0 .readout").inner_text().split(": ")
    volume = api.download(api.result(job_id)["files"]["image"])
    assert (place, float(value)) == ("x 60, y 39", pytest.approx(volume[1, 39, 60], rel=1e-3))
    assert float(value) == pytest.approx(0.08, rel=0.05)
    scale = page.locator(".axis-0 .scale")
    assert scale.bounding_box()["width"] == pytest.approx(
        float(scale.inner_text().removesuffix(" mm")) / 0.5 * pixel, abs=1
    )
    far = [round(27 * pixel), round(-18 * pixel)]
    shows(canvas, far, 0)
    canvas.press("+")
    canvas.press("+")
    shows(canvas, far, 255)
    button(page, "Fit").click()
    shows(canvas, far, 0)

    with page.expect_download() as download:
        button(page, "NumPy").click()
    assert download.value.suggested_filename == "array-fbp.npy"
    assert np.array_equal(np.load(download.value.path()), volume)
    assert "/v1/links/" in download.value.url
    assert api.key not in download.value.url
    for label, ending, entry in (
        ("OME-Zarr", "zarr", "zarr.json"),
        ("16-bit slices", "tiff16", "scale.json"),
    ):
        with page.expect_download() as download:
            button(page, label).click()
        assert download.value.suggested_filename == f"array-fbp.{ending}.zip"
        assert entry in zipfile.ZipFile(download.value.path()).namelist()


def point_in(page, axis, cell, size, tallness=1):
    """The canvas of a cut of `size`, and where on it a cell is. Both are (across, down)."""
    canvas = page.locator(f".axis-{axis} canvas")
    box, stretch = canvas.bounding_box(), np.array([1, tallness])
    room = np.array([box["width"], box["height"]])
    x, y = room / 2 + (np.add(cell, 0.5) - np.divide(size, 2)) * stretch * min(room / (size * stretch))
    return canvas, {"x": x, "y": y}, [round(x - room[0] / 2), round(y - room[1] / 2)]


def test_three_cuts_meet_where_one_is_clicked_and_are_saved_and_wiped(page, api):
    # The rows are 4 pixels apart, and the image is not square.
    geometry = HALF_TURN | {"detector_spacing": 0.5, "row_spacing": 2}
    options = {"image": {"region": {"y": {"start": 10, "stop": 90}}}, "preparation": {"beam_hardening": 0.01}}
    job_id = volume_job(api, 9, geometry=geometry, method={"type": "fbp", "filter": "hann"}, **options)
    visit(page, f"#/jobs/{job_id}")
    volume = api.download(api.result(job_id)["files"]["image"])
    page.get_by_role("radio", name="Three cuts").check()
    expect(page.locator(".pane[data-index]")).to_have_count(3)
    expect(page.locator(".facts")).to_contain_text("x 0 to 95, y 10 to 89, of 96 × 96")
    expect(page.locator(".facts")).to_contain_text("Beam hardeningremoved with strength 0.01")
    set_window(page, 0, 0.51)

    canvas, position, _ = point_in(page, 0, (60, 29), (96, 80))
    canvas.click(position=position)
    canvas, position, _ = point_in(page, 1, (60, 7), (96, 9), 4)
    canvas.click(position=position)
    expect(page.locator(".voxel")).to_have_text(f"x 60, y 29, slice 7: {volume[7, 29, 60]:.4g}")
    canvas, position, point = point_in(page, 2, (45, 2), (80, 9), 4)
    shows(canvas, point, 500 * volume[2, 45, 60])
    canvas.hover(position=position)
    expect(page.locator(".axis-2 .readout")).to_have_text(f"y 45, slice 2: {volume[2, 45, 60]:.4g}")

    page.get_by_role("slider", name="x", exact=True).press("ArrowLeft")
    expect(page.locator(".axis-2")).to_have_attribute("data-index", "59")
    with page.expect_download() as download:
        button(page, "PNG of x 59").click()
    assert download.value.suggested_filename == "array-fbp-x-59.png"
    saved = np.asarray(Image.open(download.value.path()).convert("L").resize((80, 9), Image.Resampling.BOX))
    np.testing.assert_allclose(saved[1:-1], (500 * volume[1:-1, :, 59]).clip(0, 255), atol=12)

    page.get_by_role("radio", name="FBP").check()
    button(page, "Reconstruct all slices by FBP").first.click()
    expect(page.get_by_role("slider", name="Wipe")).to_have_count(3)
    (whole,) = api.get("/v1/jobs", params={"label": f"compared-with={job_id}-fbp"}).json()["items"]
    sharper = api.download(api.result(whole["id"])["files"]["image"])
    edge = np.abs(sharper - volume)[8, :, 59].argmax()
    canvas, position, _ = point_in(page, 2, (edge, 8), (80, 9), 4)
    for key, values in (("Home", sharper), ("End", volume)):
        page.get_by_role("slider", name="Wipe").first.press(key)
        canvas.hover(position=position)
        expect(page.locator(".axis-2 .readout")).to_contain_text(f": {values[8, edge, 59]:.4g}")

    page.get_by_role("link", name="Jobs").click()
    row = page.locator("tbody tr").last
    expect(row).to_contain_text("FBP9 × 80 × 96succeeded")
    eventually(lambda: row.locator("img").evaluate("(image) => image.naturalWidth") == 96)
    for words, name in (("this scan", "job"), ("another scan", "settings")):
        expect(row.get_by_role("link", name=words)).to_have_attribute(
            "href", f"#/reconstruct?{name}={job_id}"
        )


def test_a_coarse_cut_stands_in_while_the_full_one_is_slow(page, api):
    request = {"scan": {"file": api.upload(np.random.default_rng(0).random((9, 32, 16)))}}
    held = []
    page.route(re.compile("max_side=4096&axis=2"), lambda route: held.append(route))
    visit(page, f"#/jobs/{api.submit('reconstruct', fbp_request(api) | request)}")
    page.get_by_role("radio", name="YZ").check()
    message = page.locator(".axis-2 .message")
    expect(message).to_contain_text("Coarse for now")
    page.get_by_role("slider", name="x", exact=True).press("Home")
    expect(page.locator(".axis-2")).to_have_attribute("data-index", "0")
    page.locator(".axis-2 canvas").hover()
    expect(page.locator(".axis-2 .readout")).to_be_empty()
    assert len(held) == 1
    with page.expect_request(re.compile("max_side=4096&axis=2&index=0")):
        held[0].continue_()
    page.wait_for_timeout(600)  # a network that stays slow must not keep the cut coarse
    held[1].continue_()
    expect(page.locator(".axis-2 .readout")).to_contain_text("slice")
    expect(message).to_be_empty()


def test_a_running_volume_shows_its_time_left_and_its_slices_so_far(page, api):
    method = {"type": "tv", "weight": 0.01, "across_slices": False}
    sinogram = phantoms.sinogram(phantoms.degrees(90)).astype(np.float32)
    scan = {"file": api.upload(sinogram[:, None] * np.linspace(1, 2, 600, dtype=np.float32)[:, None])}
    request = {"scan": scan, "geometry": HALF_TURN, "method": method}
    visit(page, f"#/jobs/{(job_id := api.submit('reconstruct', request))}")
    try:
        expect(page.locator(".running")).to_contain_text(re.compile(r"left · [1-9]\d* of 600 slices done"))
        expect(page.locator(".viewer[data-index]")).to_be_visible()
        slider = page.get_by_role("slider", name="Slice")
        slider.press("End")
        expect(page.locator(".message")).to_contain_text("not done yet")
        running = api.job(job_id)
    finally:
        api.post(f"/v1/jobs/{job_id}/cancel")
    assert running["slices_done"] == sum(stop - start for start, stop in running["slices_ready"])
    assert running["seconds_left"] > 0
    assert api.job(job_id)["seconds_left"] is None
    last = running["slices_ready"][-1][1] - 1
    seen = api.get(f"/v1/jobs/{job_id}/preview", params={"index": last, "format": "npy"}).content
    alone = api.download(api.run("reconstruct", request | {"scan": scan | {"rows": last}})["files"]["image"])
    np.testing.assert_allclose(np.load(io.BytesIO(seen)), alone, atol=2e-5)


@pytest.mark.parametrize(
    ("rows", "binning", "last"), [({"start": 2}, 2, 0.11), ({"step": 2}, 2, 0.10), ([5, 0, 3], 1, 0.12)]
)
def test_the_wipe_shows_the_same_slice_by_another_method(page, api, rows, binning, last):
    # So heavy a weight leaves next to nothing of the image.
    method = {"type": "tikhonov", "weight": 1e6}
    job_id = volume_job(api, 6, scan={"rows": rows}, preparation={"binning": binning}, method=method)
    visit(page, f"#/jobs/{job_id}")
    expect(page.locator(".viewer[data-index]")).to_be_visible()
    page.get_by_role("slider", name="Slice").press("End")
    set_window(page, 0, 0.15)
    page.get_by_label("Show missing detail").uncheck()  # or all that the weight erased would be tinted
    page.get_by_role("radio", name="FBP").check()
    canvas, wipe = page.locator(".axis-0 canvas"), page.get_by_role("slider", name="Wipe")
    expect(wipe).to_be_visible()
    shows(canvas, [5, 0], 1700 * last)
    shows(canvas, [-5, 0], 0)
    wipe.drag_to(canvas, target_position={"x": 20, "y": 100})
    shows(canvas, [-5, 0], 1700 * last)
    page.get_by_role("link", name="Jobs").click()
    expect(page.locator("tbody tr")).to_have_count(1)


def test_a_wrong_dictionary_is_the_first_thing_on_the_page(page, api):
    stripes = np.tile([0.0, 0.0, 1.0, 1.0], (80, 20))
    dictionary = api.run("learn", learn_request(api, images=[api.upload(stripes)]))["dictionary"]
    request = {"scan": {"file": api.upload(sinogram_of(bricks()[1], 12))}, "geometry": HALF_TURN}
    request["method"] = {"type": "dictionary", "dictionary": dictionary}
    visit(page, f"#/jobs/{api.submit('reconstruct', request)}")
    expect(page.get_by_role("alert").filter(has_text="Trust check")).to_be_in_viewport()
    warning = page.get_by_text("Do not rely on this image").first
    expect(warning).to_be_in_viewport()
    assert warning.bounding_box()["y"] < page.locator(".viewer").bounding_box()["y"]


def test_progress_is_live_and_a_job_is_cancelled_retried_and_deleted(page, api):
    job_id = api.submit("learn", learn_request(api, ENDLESS_MODEL))
    page.get_by_role("link", name="Jobs").click()
    expect(page.locator("tbody")).to_contain_text("running")
    page.locator("tbody .name a").click()
    bar = page.get_by_role("progressbar")
    first = bar.evaluate("(bar) => bar.value")
    eventually(lambda: bar.evaluate("(bar) => bar.value") > first)
    tab_to(page, button(page, "Cancel"))
    page.keyboard.press("Enter")
    expect(page.get_by_text("The job was cancelled")).to_be_visible()
    assert api.job(job_id)["state"] == "cancelled"
    button(page, "Retry").click()
    button(page, "Cancel").click()
    page.once("dialog", lambda dialog: dialog.accept())
    button(page, "Delete").click()
    expect(page.get_by_text("There are none")).to_be_visible()


def test_a_broken_stream_of_progress_is_taken_up_again(page, api):
    job_id = api.submit("learn", learn_request(api, ENDLESS_MODEL))
    page.route("**/events", lambda route: route.fulfill(body='data: {"cut": '), times=1)
    with page.expect_request("**/events"):
        visit(page, f"#/jobs/{job_id}")
    api.post(f"/v1/jobs/{job_id}/cancel")
    expect(page.get_by_text("The job was cancelled")).to_be_visible()


def test_a_failure_a_comparison_and_an_unknown_job_are_shown(page, api):
    blank = {"scan": {"file": api.upload(np.zeros((8, 8)))}, "preparation": {"values": "counts"}}
    visit(page, f"#/jobs/{api.submit('reconstruct', fbp_request(api) | blank)}")
    expect(page.get_by_role("alert")).to_contain_text("every ray is")
    request = fbp_request(api)
    visit(page, f"#/jobs/{api.submit('compare', {'methods': [request.pop('method')], **request})}")
    expect(page.get_by_role("cell", name="fbp")).to_be_visible()
    expect(page.get_by_alt_text("Comparison")).to_be_visible()
    visit(page, "#/jobs/..%2Fkeys%2Fcurrent")
    expect(page.get_by_role("heading", name="This cannot be shown")).to_be_visible()


def test_the_gallery_and_users_text_that_stays_text(page, api, tmp_path):
    about = {"description": MARKUP, "tags": [MARKUP], "labels": {"note": MARKUP}}
    request = learn_request(api, SMALL_MODEL, images=[api.upload(bricks()[0], f"{MARKUP}.npy")], **about)
    api.run("learn", request)

    def is_text(times):
        expect(page.locator("main").get_by_text(MARKUP).locator("visible=true")).to_have_count(times)
        expect(page.locator("main b, main img[src=x]")).to_have_count(0)

    choose(page, f"{MARKUP}.h5", hdf5(**{MARKUP: np.eye(9), "other": np.arange(3)}))
    is_text(2)
    page.get_by_role("link", name="Jobs").click()
    is_text(1)
    page.get_by_role("link", name="Dictionaries").click()
    page.get_by_label("Search").fill(request["name"])
    expect(page.locator(".tile")).to_have_count(1)
    is_text(2)
    eventually(lambda: page.locator(".tile img").evaluate("(image) => image.naturalWidth") > 100)
    page.locator(".tile").click()
    is_text(3)

    with page.expect_download() as download:
        button(page, "Export").click()
    button(page, "Retire").click()
    expect(button(page, "Restore")).to_be_visible()
    assert api.get("/v1/dictionaries", params={"q": request["name"]}).json()["items"] == []
    page.get_by_role("link", name="Dictionaries").click()
    with page.expect_file_chooser() as chooser:
        button(page, "Import").click()
    chooser.value.set_files(download.value.path())
    expect(page.get_by_role("heading", name=f"{request['name']}@2")).to_be_visible()


def test_the_words_for_a_volume_of_many_rounds_say_what_can_be_seen(page):
    visit(page, "#/jobs")
    job = {"shape": [64, 8, 8], "progress": 0.5, "stage": "choosing", "seconds_left": 600, "rounds": 40}

    def words(turn, ready, done=0):
        now = job | {"round": turn, "slices_ready": [[0, ready]] * bool(ready), "slices_done": done}
        script = "async (job) => (await import('/static/pages/progress.js')).progressWords(job)[1]"
        return page.evaluate(script, now)

    assert words(1, 0) == "choosing"
    assert words(1, 16) == "round 1 of 40, 16 of 64 slices drafted"
    assert words(7, 64) == "round 7 of 40, refining the whole volume"
    assert words(40, 64, 32) == "round 40 of 40, 32 of 64 slices done"

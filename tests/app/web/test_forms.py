"""Signing in, dropping files and submitting, in Chromium against the real service."""

import io
import json
import subprocess
import zipfile

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.app.web.steps import button, choose, drop, field, opened_job, tab_to, visit
from tests.core import volumes
from tests.programs import program
from tests.samples import bricks, error, new_name, sinogram_of
from tests.scans import phantoms, samples
from tests.servers import clean_environment
from tests.typed_values import TYPED_VALUES

DEGREES = phantoms.degrees(90)
SINOGRAM, TRUTH = phantoms.sinogram(DEGREES), phantoms.image()


def submitted_image(page, api):
    page.get_by_role("radio", name="FBP").check()
    button(page, "Reconstruct").click()
    return api.download(api.result(opened_job(page))["files"]["image"])


def test_the_page_is_served_with_its_policy_and_nothing_beside_it(api):
    for path in ("/", "/static/main.js"):
        assert "default-src 'none'" in api.get(path).headers["content-security-policy"]
    assert api.get("/static/%2e%2e/__init__.py").status_code == 404


def test_signing_in_and_out(visitor, service):
    page, reader = visitor, service.api.member("read")
    page.get_by_label("API key").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("key")
    page.get_by_label("API key").fill(f" {reader.key} ")
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="Dictionaries")).to_be_visible()
    assert page.evaluate("localStorage.length") == 0
    page.get_by_role("link", name="Learn", exact=True).click()
    page.reload()
    expect(page.get_by_text("This key can only look")).to_be_visible()
    service.api.post(f"/v1/keys/{reader.get('/v1/keys/current').json()['id']}/revoke")
    page.get_by_role("link", name="Jobs").click()
    expect(page.get_by_label("API key")).to_be_focused()
    assert page.evaluate("sessionStorage.length") == 0
    reader.close()


@pytest.mark.slow
def test_a_file_with_too_many_angles_is_not_called_complete(page):
    drop(page, {"rock.h5": samples.data_exchange(angles=np.pad(samples.DEGREES, 2, "edge"))})
    expect(page.locator(".notice.warning")).to_contain_text("16 angles, but exchange/data has 12 views")
    expect(page.get_by_text("The file says all that is needed")).to_have_count(0)


def test_a_scanners_file_needs_no_typing_and_no_mouse(page, api):
    frames = phantoms.counted(np.stack([phantoms.sinogram(DEGREES, centre=50)] * 2, axis=1))
    content = samples.data_exchange(*frames, DEGREES)
    tab_to(page, button(page, "Choose files"))
    with page.expect_file_chooser() as chooser:
        page.keyboard.press("Enter")
    chooser.value.set_files({"name": "rock.h5", "mimeType": "application/x-hdf5", "buffer": content})
    expect(page.get_by_text("The file says all that is needed")).to_be_visible()
    expect(page.locator(".facts")).to_contain_text("90, 0 to 178°")
    expect(page.locator(".sinogram")).to_have_attribute("data-index", "1")
    tab_to(page, page.get_by_role("radio", name="Auto"))
    page.keyboard.press("ArrowRight")
    tab_to(page, button(page, "Reconstruct"))
    page.keyboard.press("Enter")
    job_id = opened_job(page)
    assert error(api.download(api.result(job_id)["files"]["image"])[0], TRUTH) < 0.08
    request = api.job(job_id)["request"]
    assert (request["geometry"], request["method"]) == ({"centre": "auto"}, {"type": "fbp"})
    tab_to(page, page.get_by_role("radio", name="Off"))
    page.keyboard.press("ArrowRight")
    tab_to(page, wipe := page.get_by_role("slider", name="Wipe"))
    page.keyboard.press("End")
    expect(wipe).to_have_attribute("aria-valuenow", "100")


@pytest.mark.slow
def test_what_is_missing_is_asked_for_and_refusals_land_on_their_field(page, api):
    choose(page, "fan.npy", samples.npy(phantoms.sinogram(phantoms.degrees(180, 360), source=200).T))
    field(page, "scan.axes").select_option("96 detector pixels × 180 views")
    expect(page.locator(".sinogram")).to_contain_text("180 views down, 96 detector pixels across")
    button(page, "Reconstruct").click()
    expect(field(page, "geometry.angles.stop")).to_be_focused()
    page.keyboard.type("360")
    field(page, "geometry.beam").select_option("Fan")
    for name, value in {"detector_spacing": "2", "source_origin": "200", "source_detector": "100"}.items():
        field(page, f"geometry.{name}").fill(value)
    page.keyboard.press("Enter")
    expect(page.locator(".error:visible")).to_contain_text("100 is less than source_origin")
    field(page, "geometry.source_detector").fill("400")

    page.get_by_text("Preparation options").click()
    field(page, "preparation.binning").fill("0")
    page.get_by_text("Preparation options").click()
    button(page, "Reconstruct").click()
    expect(field(page, "preparation.binning")).to_be_focused()
    field(page, "preparation.binning").fill("")
    assert error(submitted_image(page, api), TRUTH) < 0.08


@pytest.mark.slow
def test_many_files_go_as_one_zip(page, api):
    projections, flats, darks = phantoms.counted(np.stack([SINOGRAM] * 2, axis=1))
    files = {f"é{number}.tif": samples.tiff(projection) for number, projection in enumerate(projections)}
    files |= {"flat.tif": samples.tiff(flats[0]), "dark.tif": samples.tiff(darks[0])}
    drop(page, files | {".DS_Store": b"clutter"})
    page.get_by_role("radio", name="A list").check()
    # As a spreadsheet with decimal commas gives them.
    field(page, "geometry.angles.values").fill(
        "".join(f"{angle:.1f}\n".replace(".", ",") for angle in DEGREES)
    )
    assert error(submitted_image(page, api)[1], TRUTH) < 0.08
    with zipfile.ZipFile(
        io.BytesIO(api.content(api.job(opened_job(page))["request"]["scan"]["file"]))
    ) as sent:
        assert {name: sent.read(name) for name in sent.namelist()} == files


@pytest.mark.slow
def test_one_of_several_arrays_with_angles_from_another_file(page, api):
    choose(page, "both.npz", samples.npz(first=np.eye(9), second=SINOGRAM))
    field(page, "scan.array").select_option("second (90 × 96)")
    expect(page.locator(".sinogram")).to_contain_text("90 views down")
    page.get_by_role("radio", name="From a file").check()
    angles = {
        "name": "angles.txt",
        "mimeType": "text/plain",
        "buffer": "\n".join(map(str, [0, 0, *DEGREES])).encode(),
    }
    page.locator("[data-path='scan.angles.file'] input").set_input_files(angles)
    button(page, "Reconstruct").click()
    expect(page.locator(".error:visible")).to_contain_text("choose among them with “Entries”, such as 2:92")
    page.keyboard.type("2:92")
    assert error(submitted_image(page, api), TRUTH) < 0.08


@pytest.mark.slow
def test_an_unreadable_file_gets_the_services_reason(page):
    choose(page, "scan.h5", b"not what it says")
    expect(page.get_by_role("alert")).to_contain_text("scan.h5 is")


@pytest.mark.slow
def test_a_job_is_adjusted_from_its_own_request(page, api):
    request = {
        "scan": {"file": api.upload(SINOGRAM.T), "axes": ["detector", "angle"], "views": {"step": 2}},
        "geometry": {"angles": {"values": np.deg2rad(DEGREES).tolist(), "unit": "rad"}, "centre": 47.5},
        "image": {"shape": [80, 90]},
        "preparation": {"stripes": False, "wide_object": False, "air": "none"},
        "support": {"file": api.upload(np.ones((80, 90)))},
        "length_unit": "um",
        "labels": {"sample": "a, b"},
        "method": {"type": "tv", "weight": 0.5, "bounds": [None, 1], "iterations": 2},
    }
    visit(page, f"#/jobs/{api.submit('reconstruct', request)}")
    page.get_by_role("link", name="Adjust and run again").click()
    button(page, "Reconstruct").click()
    assert api.job(opened_job(page))["request"] == request

    counted = {**request, "geometry": {"angles": {"stop": 180, "count": 45, "unit": "deg"}}}
    visit(page, f"#/reconstruct?job={api.submit('reconstruct', counted)}")
    button(page, "Reconstruct").click()
    angles = api.job(opened_job(page))["request"]["geometry"]["angles"]
    assert angles == {"values": DEGREES[::2].tolist(), "unit": "deg"}


def test_learn_then_reconstruct_with_it(page, api):
    (training, truth), name = bricks(), new_name()
    page.get_by_role("link", name="Learn", exact=True).click()
    button(page, "Learn").click()
    expect(page.get_by_role("alert")).to_contain_text("at least one training image")
    drop(page, {"wall.tif": samples.tiff(training), "stray.npy": samples.npy(np.eye(3))})
    expect(page.locator(".training")).to_have_count(2)
    field(page, "name").fill(name)
    page.get_by_text("Mixture options").click()
    field(page, "model.components").fill("8")
    field(page, "model.patches").fill("4000")
    button(page, "Learn").click()
    expect(page.get_by_role("alert")).to_contain_text("stray.npy: is 3 x 3, smaller than a patch")
    button(page, "Remove stray.npy").click()
    button(page, "Learn").click()
    page.get_by_role("link", name="Reconstruct with it").click()
    choose(page, "few.npy", samples.npy(sinogram_of(truth, 12)))
    field(page, "geometry.angles.stop").fill("180")
    field(page, "geometry.centre").fill("")
    page.keyboard.press("Enter")
    result = api.result(opened_job(page))
    assert result["report"]["method"]["dictionary"] == f"{name}@1"
    check, trust = page.locator(".notice", has_text="Trust check"), result["report"]["trust"]
    expect(check).to_contain_text(trust.get("summary") or f"TV by {100 * trust['tv_error']:.2f} %")


@pytest.mark.slow
def test_the_copied_curl_command_sends_users_text_as_text(page, api, tmp_path):
    program("curl")
    labels = {"note": "it's '; touch made; $(touch made) `touch made` \\ \"é\" !! \u202e"}
    choose(page, "rock.npy", samples.npy(SINOGRAM))
    field(page, "geometry.angles.stop").fill("180")
    page.get_by_role("radio", name="FBP").check()
    page.get_by_text("Job options").click()
    field(page, "labels").fill(json.dumps(labels, ensure_ascii=False))
    button(page, "Copy as curl").click()
    expect(page.get_by_text("Copied to the clipboard")).to_be_visible()
    command = page.evaluate("navigator.clipboard.readText()")
    assert api.key not in command
    assert command.isascii()
    environment = clean_environment() | {"TOMOLEX_API_KEY": api.key, "no_proxy": "*"}
    run = subprocess.run(
        ["sh", "-c", command], cwd=tmp_path, env=environment, capture_output=True, check=True
    )
    assert json.loads(run.stdout)["labels"] == labels
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_values_are_read_as_on_the_command_line(visitor):
    read = visitor.evaluate(
        """async (cases) => {
            const options = await (await import("./static/form/schema.js")).requestOf("reconstruct");
            const { parse, spell } = await import("./static/form/values.js");
            return cases.map(([path, text]) => {
                const [option, value] = [options.at(path), parse(text, options.at(path))];
                return [value, parse(spell(value, option), option)];
            });
        }""",
        [list(case[:2]) for case in TYPED_VALUES],
    )
    assert read == [[value, value] for _, _, value in TYPED_VALUES]


@pytest.mark.slow
@pytest.mark.parametrize("width", [360, 820])
def test_a_narrow_screen_needs_no_sideways_scrolling_and_every_control_has_a_name(page, width):
    page.set_viewport_size({"width": width, "height": 700})
    choose(page, f"{'long-name-' * 12}.npy", samples.npy(samples.STACK))
    expect(page.locator(".sinogram[data-index]")).to_be_visible()
    page.evaluate("document.querySelectorAll('details').forEach((box) => (box.open = true))")
    assert page.evaluate("document.documentElement.scrollWidth") == width
    unnamed = "(all) => all.filter((one) => !one.labels.length && !one.ariaLabel).map((one) => one.outerHTML)"
    assert page.locator("input:visible, select:visible, textarea:visible").evaluate_all(unnamed) == []


@pytest.mark.slow
def test_a_cone_goes_through_auto_and_wipes_against_fdk(page, api):
    views, _ = volumes.request(volumes.foam(), 15, volumes.CONE, rays=60, rows=36)
    np.save(buffer := io.BytesIO(), views)
    choose(page, "foam.npy", buffer.getvalue())
    field(page, "geometry.angles.stop").fill("360")
    field(page, "geometry.beam").select_option("Cone")
    for name in ("source_origin", "source_detector", "detector_spacing"):
        field(page, f"geometry.{name}").fill(str(volumes.CONE[name]))
    button(page, "Reconstruct").click()
    result = api.result(opened_job(page))
    volume = api.download(result["files"]["image"])
    assert error(volume[6:30, 10:50, 10:50], volumes.foam()) < 0.2
    expect(page.get_by_text(result["report"]["auto"]["reason"])).to_be_visible()
    page.get_by_role("radio", name="FBP").check()
    expect(page.get_by_role("slider", name="Wipe")).to_be_visible()
    few = api.result(api.get("/v1/jobs").json()["items"][0]["id"])["report"]
    assert few["slices"] < 6
    assert 0 <= result["report"]["findings"]["typical_slice"] - few["first_slice"] < few["slices"]

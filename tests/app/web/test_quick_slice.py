"""The quick slice, the sample, another job's settings and the manual, in Chromium."""

import re
from urllib.parse import urldefrag, urljoin

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.app.web.steps import button, choose, field, opened_job, visit
from tests.samples import error
from tests.scans import phantoms, samples

pytestmark = pytest.mark.slow

DEGREES = phantoms.degrees(90)


def value_at(page, x, y):
    """What the quick slice reads under the pointer, at these shares of its side."""
    box = page.locator(".quick .stage > canvas").bounding_box()
    side = min(box["width"], box["height"])
    page.mouse.move(
        *(box[a] + box[b] / 2 + (c - 0.5) * side for a, b, c in (("x", "width", x), ("y", "height", y)))
    )
    return page.locator(".quick .readout").inner_text()


def test_the_slice_follows_the_form_and_a_trial_centre_and_a_region_go_into_the_job(page, api):
    quick = page.locator(".quick")
    choose(page, "rock.npy", samples.npy(phantoms.sinogram(DEGREES, centre=50)))
    expect(quick).to_contain_text("No slice yet. “Stop”")
    field(page, "geometry.centre").fill("47")
    field(page, "geometry.angles.stop").fill("180")
    expect(quick).to_contain_text("FBP of 90 views, centre 47. 1 warning below.")
    expect(page.locator(".quick-slice .notice.bad")).to_contain_text("set “Centre” to")

    page.get_by_role("radio", name="Centre").check()
    for _ in range(3):
        button(page, "Higher").click()
    expect(quick).to_contain_text("centre 50.")
    button(page, "Use centre 50").click()
    expect(field(page, "geometry.centre")).to_have_value("50")
    expect(page.locator(".quick-slice .findings .notice")).to_have_count(0)
    assert abs(float(value_at(page, 60.5 / 96, 40.5 / 96).removeprefix("x 60, y 40: ")) - 0.04) < 0.002

    button(page, "Draw a region").click()
    value_at(page, 0.5, 0.25)
    page.mouse.down()
    value_at(page, 0.75, 0.625)
    page.mouse.up()
    expect(quick).to_contain_text("24 × 36 pixels")
    assert api.get("/v1/jobs").json()["items"] == []
    page.get_by_role("radio", name="FBP").check()
    button(page, "Reconstruct").click()
    job_id = opened_job(page)
    assert error(api.download(api.result(job_id)["files"]["image"]), phantoms.image()[24:60, 48:72]) < 0.05

    visit(page, f"#/reconstruct?settings={job_id}")
    expect(page.get_by_text("It will get the settings of the job on rock.npy")).to_be_visible()
    choose(page, "other.npy", samples.npy(np.ones((60, 96))))
    button(page, "Reconstruct").click()
    first, second = (api.job(each)["request"] for each in (job_id, opened_job(page)))
    assert first.pop("scan") != second.pop("scan")
    assert first == second


def test_a_new_member_is_offered_a_sample_and_later_their_own_scans(page):
    button(page, "Try a sample scan").click()
    expect(page.get_by_text("The file says all that is needed")).to_be_visible()
    expect(page.locator(".quick")).to_contain_text(
        re.compile(r"FBP of 48 views, centre 65\.[789]\d*\.(?! \d)")
    )
    page.get_by_role("slider", name="View").fill("30")
    expect(page.locator(".projections")).to_have_attribute("data-index", "30")
    page.get_by_role("radio", name="Tilt").check()
    button(page, "Lower").click()
    expect(page.locator(".quick")).to_contain_text("tilt -0.2°")
    expect(page.locator(".quick")).to_have_attribute("data-index", "10")
    page.reload()
    page.get_by_label("Earlier scans").select_option(index=1)
    expect(page.locator(".facts")).to_contain_text("sample.nxs")


def test_the_manual_is_served_and_all_its_links_lead_somewhere(page, api):
    page.get_by_role("link", name="Manual").click()
    page.get_by_role("link", name="Preparation").first.click()
    expect(page.get_by_role("heading", name="Beam hardening")).to_be_visible()
    texts, waiting = {}, ["/manual/README.md"]
    for address, fragment in map(urldefrag, waiting):
        if address not in texts:
            reply = api.get(address)
            assert reply.status_code == 200, address
            texts[address] = reply.text
            links = re.findall(r'(?:href|src)="([^":]+)"', reply.text) if address.endswith(".md") else []
            waiting += [urljoin(address, link) for link in links]
        assert not fragment or f'id="{fragment}"' in texts[address], (address, fragment)
    assert len(texts) > 15
    assert api.get("/manual/docs/options.py").status_code == 404

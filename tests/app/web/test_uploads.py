import io

import numpy as np
import pytest

from tests.app.web.steps import button
from tests.servers import eventually

pytestmark = pytest.mark.slow

np.save(_buffer := io.BytesIO(), np.random.default_rng(0).random((1100, 1000)))
CONTENT = _buffer.getvalue()


def test_a_large_upload_goes_on_after_a_break_and_after_a_reload(page, api, tmp_path):
    (path := tmp_path / "large.npy").write_bytes(CONTENT)
    offsets = []

    def deliver_a_part(route):
        request = route.request
        if request.method != "PATCH":
            return route.continue_()
        offsets.append(start := int(request.headers["upload-offset"]))
        if len(offsets) > 2:
            return route.continue_()
        names = ("tus-resumable", "upload-offset", "content-type")
        part = CONTENT[start : start + 3_000_000]
        api.patch(request.url, content=part, headers={name: request.headers[name] for name in names})
        return route.abort() if len(offsets) == 1 else None  # the second hangs

    def choose_and_wait(is_over):
        with page.expect_file_chooser() as chooser:
            button(page, "Choose files").click()
        chooser.value.set_files(path)
        return eventually(lambda: page.wait_for_timeout(50) or is_over())

    page.route("**/v1/uploads/*", deliver_a_part)
    choose_and_wait(
        lambda: [each["offset"] for each in api.get("/v1/uploads").json()["items"]] == [6_000_000]
    )
    page.reload()
    (file,) = choose_and_wait(lambda: api.get("/v1/files").json()["items"])
    assert offsets == [0, 3_000_000, 6_000_000]
    assert api.content(file["id"]) == CONTENT

"""Schemathesis makes requests from the OpenAPI document. None may give a 5xx, or a reply outside it."""

from contextlib import suppress

import numpy as np
import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis.errors import Unsatisfiable
from schemathesis import GenerationMode, checks

from tests.samples import fbp_request, learn_request

EXAMPLES = 10
TUS = {"Tus-Resumable": "1.0.0"}
FILE_FIELDS = {"file", "image", "images", "support", "reference", "flats", "darks"}
CHECKS = [
    checks.not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
]
schemathesis.serializer.alias("application/offset+octet-stream", "application/octet-stream")


def with_real_ids(value, ids, field=None):
    """Random ids would all be refused at the first look, so they are replaced by ones that exist."""
    if isinstance(value, dict):
        return {name: with_real_ids(part, ids, name) for name, part in value.items()}
    if isinstance(value, list):
        return [with_real_ids(part, ids, field) for part in value]
    if isinstance(value, str) and field in FILE_FIELDS:
        return ids["file_id"]
    return ids["reference"] if isinstance(value, str) and field == "dictionary" else value


@pytest.mark.slow
@pytest.mark.parametrize("mode", GenerationMode)
def test_no_request_gives_a_server_error_or_an_undocumented_reply(service, api, mode):
    ids = {
        "file_id": api.upload(np.random.default_rng(0).random((16, 16))),
        "upload_id": api.post("/v1/uploads", headers=TUS | {"Upload-Length": "9"}).headers["location"][-32:],
        "job_id": (job := api.submit("reconstruct", fbp_request(api))),
        "reference": api.run("learn", learn_request(api, private=True))["dictionary"],
    }
    api.result(job)
    schema = schemathesis.openapi.from_dict(api.get("/openapi.json").json())
    operations = sorted(
        (result.ok() for result in schema.get_all_operations()), key=lambda o: o.method == "delete"
    )
    statuses = set()

    for operation in operations:
        key = service.key if operation.path == "/v1/keys" else api.key

        @settings(
            max_examples=EXAMPLES,
            derandomize=True,
            deadline=None,
            database=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        )
        @given(operation.as_strategy(generation_mode=mode))
        def attempt(key, case):
            case.path_parameters = {name: ids.get(name, own) for name, own in case.path_parameters.items()}
            if case.path.startswith("/v1/jobs/"):
                case.body = with_real_ids(case.body, ids)
            reply = case.call(
                base_url=service.url, headers={"Authorization": f"Bearer {key}", **TUS}, timeout=200
            )
            statuses.add(reply.status_code)
            if reply.status_code == 202:
                api.post(f"/v1/jobs/{reply.json()['id']}/cancel")
            case.validate_response(reply, checks=CHECKS)

        with suppress(Unsatisfiable):  # a route without parameters has no wrong request
            attempt(key)
    assert {200, 422} <= statuses

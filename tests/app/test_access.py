"""Every route against every role, and against another member's things."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.samples import ENDLESS_MODEL, HALF_TURN, fbp_request, learn_request, refusal
from tests.servers import eventually
from tests.service import Api, checked

ROLES = [None, "read", "submit", "admin"]
LEAST_ROLE = {
    None: ["GET /health", "GET /ready", "GET /v1/links/{token}"],
    "read": [
        "GET /metrics",
        "GET /v1/keys/current",
        "GET /v1/usage",
        "GET /v1/uploads",
        "OPTIONS /v1/uploads",
        "HEAD /v1/uploads/{upload_id}",
        *(f"GET /v1/files{rest}" for rest in ("", "/{file_id}", "/{file_id}/content", "/{file_id}/preview")),
        "POST /v1/files/{file_id}/links",
        *(f"GET /v1/jobs{rest}" for rest in ("", "/{job_id}", "/{job_id}/events", "/{job_id}/preview")),
        *(
            f"GET /v1/dictionaries{rest}"
            for rest in ("", "/{reference}", "/{reference}/content", "/{reference}/atoms")
        ),
    ],
    "submit": [
        "POST /v1/files",
        "POST /v1/files/register",
        "POST /v1/previews",
        "POST /v1/uploads",
        "PATCH /v1/uploads/{upload_id}",
        "DELETE /v1/uploads/{upload_id}",
        "DELETE /v1/files/{file_id}",
        *(f"POST /v1/jobs/{type}" for type in ("learn", "reconstruct", "simulate", "compare", "sweep")),
        "POST /v1/jobs/{job_id}/cancel",
        "POST /v1/jobs/{job_id}/retry",
        "DELETE /v1/jobs/{job_id}",
        "POST /v1/dictionaries",
        "PATCH /v1/dictionaries/{reference}",
    ],
    "admin": ["POST /v1/keys", "GET /v1/keys", "POST /v1/keys/{key_id}/revoke"],
}
ROUTES = {route: role for role, routes in LEAST_ROLE.items() for route in routes}


def call(api, route, **ids):
    method, path = route.split()
    body = {"json": {}} if method in ("POST", "PATCH") else {}
    path = re.sub(r"{(\w+)}", lambda match: ids.get(match[1], "none"), path)
    return api.request(method, path, headers={"Tus-Resumable": "1.0.0"}, **body)


@pytest.fixture(scope="module")
def owner(service):
    with service.api.member() as api:
        yield api


@pytest.fixture(scope="module")
def private(owner):
    job = owner.submit("learn", learn_request(owner, private=True))
    result = owner.result(job)
    return {"job_id": job, "file_id": result["files"]["atoms"], "reference": result["dictionary"]}


def test_the_table_has_every_route(service):
    paths = service.api.get("/openapi.json").json()["paths"]
    assert {f"{method.upper()} {path}" for path in paths for method in paths[path]} == set(ROUTES)


@pytest.mark.parametrize("role", ROLES)
def test_a_role_opens_its_routes_and_no_others(service, role):
    with service.api.member(role) if role else Api(service.url, "wrong") as api:
        for route, least in ROUTES.items():
            status = call(api, route).status_code
            if ROLES.index(role) >= ROLES.index(least):
                assert status not in (401, 403, 500), route
            else:
                assert status == (403 if role else 401), route


def test_a_request_without_a_key_is_told_how_to_send_one(service):
    with Api(service.url, "") as api:
        del api.headers["Authorization"]
        reply = api.post("/v1/files", content=b"bytes")
    assert "Authorization: Bearer" in refusal(reply, 401)["detail"]
    assert reply.headers["www-authenticate"] == "Bearer"


def test_another_members_private_things_do_not_exist(service, api, owner, private):
    for route in ROUTES:
        if re.search("{(job_id|file_id|reference)}", route):
            refusal(call(api, route, **private), 404)
            if route.startswith("GET") and route != "GET /v1/jobs/{job_id}/preview":  # it has ended
                checked(call(owner, route, **private))
                checked(call(service.api, route, **private))
    name = private["reference"].partition("@")[0]
    author = owner.get("/v1/keys/current").json()["name"]
    for url in ("/v1/files", "/v1/jobs", f"/v1/jobs?owner={author}", f"/v1/dictionaries?q={name}"):
        assert api.get(url).json()["items"] == []
        assert owner.get(url).json()["items"]


def test_a_job_cannot_use_another_members_private_things(api, private):
    theirs, own = private["file_id"], fbp_request(api)
    method = {"type": "dictionary", "dictionary": private["reference"]}
    scan = {"scan": own["scan"], "geometry": HALF_TURN}
    for type, request in [
        ("reconstruct", own | {"scan": {"file": theirs}}),
        *(
            ("reconstruct", own | {"scan": own["scan"] | {part: theirs}})
            for part in ("flats", "darks", "angles")
        ),
        ("reconstruct", own | {"support": theirs}),
        ("reconstruct", own | {"method": method}),
        ("compare", scan | {"methods": [method]}),
        ("compare", scan | {"methods": [own["method"]], "reference": theirs}),
        ("learn", {"name": "borrowed", "images": [theirs]}),
        ("sweep", {"images": [theirs]}),
        ("simulate", {"image": theirs, "geometry": HALF_TURN}),
    ]:
        detail = refusal(api.post(f"/v1/jobs/{type}", json=request), 422)["detail"]
        assert re.search("no (file with the id|dictionary)", detail)


def test_a_shared_dictionary_is_changed_only_by_its_author(api, owner):
    name = owner.run("learn", learn_request(owner))["dictionary"].partition("@")[0]
    refusal(api.patch(f"/v1/dictionaries/{name}", json={"retired": True}), 403)
    refusal(api.post("/v1/jobs/learn", json=learn_request(api) | {"name": name}), 409)
    refusal(api.post("/v1/dictionaries", content=api.get(f"/v1/dictionaries/{name}/content").content), 409)
    checked(owner.patch(f"/v1/dictionaries/{name}", json={"private": True}))
    refusal(api.get(f"/v1/dictionaries/{name}"), 404)


def test_a_key_stops_when_it_is_revoked_or_expires_and_its_member_keeps_their_things(service, api):
    key, file = api.get("/v1/keys/current").json(), fbp_request(api)["scan"]["file"]
    checked(service.api.post(f"/v1/keys/{key['id']}/revoke"))
    assert "revoked" in refusal(api.get("/v1/files"), 401)["detail"]
    with service.api.member(name=key["name"]) as renewed:
        checked(renewed.get(f"/v1/files/{file}"))

    secret = service.api.post("/v1/keys", json={"name": "guest", "expires_in": 0.05}).json()["secret"]
    with Api(service.url, secret) as guest:
        eventually(lambda: "expired" in guest.get("/v1/files").text)
    assert secret not in service.api.get("/v1/keys").text


def test_revoking_a_key_ends_its_stream_and_its_wait(service, api):
    job = api.submit("learn", learn_request(api, ENDLESS_MODEL))
    with (
        service.api.member(name=api.get("/v1/keys/current").json()["name"]) as leaver,
        leaver.stream("GET", f"/v1/jobs/{job}/events") as stream,
        ThreadPoolExecutor(1) as pool,
    ):
        waiting = pool.submit(leaver.get, f"/v1/jobs/{job}?wait=280")
        lines = stream.iter_lines()
        assert job in next(lines)
        checked(service.api.post(f"/v1/keys/{leaver.get('/v1/keys/current').json()['id']}/revoke"))
        try:
            refusal(waiting.result(), 401)
        finally:
            checked(api.post(f"/v1/jobs/{job}/cancel"))
        assert "cancelled" not in "".join(lines)

"""Errors as RFC 9457 problem documents."""

import json
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from store.errors import Code, Failure, explain_fields

MEDIA_TYPE = "application/problem+json"
STATUS: dict[Code, int] = {
    "bad_request": 400,
    "unauthenticated": 401,
    "forbidden": 403,
    "not_found": 404,
    "method_not_allowed": 405,
    "timed_out": 408,
    "conflict": 409,
    "source_changed": 409,
    "unsupported_version": 412,
    "over_limit": 413,
    "over_quota": 413,
    "unsupported_type": 415,
    "bad_range": 416,
    "invalid_input": 422,
    "too_many_requests": 429,
    "unavailable": 503,
    "disk_full": 507,
}
_USUAL_HEADERS = {
    408: {"Connection": "close"},
    401: {"WWW-Authenticate": "Bearer"},
    429: {"Retry-After": "5"},
    503: {"Retry-After": "2"},
}


class Problem(Failure):
    type: str = "about:blank"
    title: str
    status: int


def respond(failure: Failure, headers: Mapping[str, str] | None = None) -> Response:
    status = STATUS.get(failure.code, 500)
    problem = Problem.model_construct(title=HTTPStatus(status).phrase, status=status, **vars(failure))
    # The standard encoder escapes what UTF-8 cannot carry, such as half of a surrogate pair in a request.
    body = json.dumps(vars(problem))
    return Response(body, status, {**_USUAL_HEADERS.get(status, {}), **(headers or {})}, MEDIA_TYPE)


def handle_framework_errors(app: FastAPI) -> None:
    """Our own errors pass up to the gate."""

    @app.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> Response:
        return respond(_explain_request(error.errors(), error.body))

    @app.exception_handler(HTTPException)
    async def refused(request: Request, error: HTTPException) -> Response:
        route = f"{request.method} {request.url.path[:200]}"
        match error.status_code:
            case 404:
                failure = Failure(code="not_found", detail=f"there is no {route}; /docs lists the routes")
            case 405:
                failure = Failure(code="method_not_allowed", detail=f"there is no {route}; see /docs")
            case _:
                failure = Failure(code="bad_request", detail="the body cannot be read; send JSON in UTF-8")
        return respond(failure, error.headers)


def _explain_request(errors: Sequence[Any], body: Any) -> Failure:
    if errors[0]["type"] == "json_invalid":
        cause = f"{errors[0]['ctx']['error']} at character {errors[0]['loc'][-1]}"
        return Failure(code="bad_request", detail=f"the body is not JSON: {cause}")
    # FastAPI starts each path with the part of the request. Outside the body, a name follows.
    source = errors[0]["loc"][0]
    own = [{**error, "loc": error["loc"][1:]} for error in errors[:100] if error["loc"][0] == source]
    return explain_fields(
        own, body if source == "body" else {error["loc"][0]: None for error in own if error["loc"]}
    )


def document_problems(schema: dict[str, Any]) -> None:
    """Replace FastAPI's own description of errors, in an OpenAPI document, with ours."""
    models = schema["components"]["schemas"]
    models["Problem"] = Problem.model_json_schema(mode="serialization")
    for unused in ("HTTPValidationError", "ValidationError"):
        models.pop(unused, None)
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    for operations in schema["paths"].values():
        for operation in operations.values():
            operation["responses"].pop("422", None)
            operation["responses"]["4XX"] = {"description": "The request is at fault.", "content": content}
            operation["responses"]["5XX"] = {"description": "The service is at fault.", "content": content}

"""Every way in which a request or a job can fail, each with a code that clients can rely on."""

import errno
from collections.abc import Sequence
from typing import Any, Literal

from pydantic import BaseModel, Field
from sqlalchemy.exc import InterfaceError, InternalError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError

from core.errors import InputError, LimitError, SolverError
from core.text import IN_WORDS

Code = Literal[
    "bad_request",
    "unauthenticated",
    "forbidden",
    "not_found",
    "method_not_allowed",
    "timed_out",
    "conflict",
    "source_changed",
    "unsupported_version",
    "over_limit",
    "over_quota",
    "unsupported_type",
    "bad_range",
    "invalid_input",
    "too_many_requests",
    "memory_limit",
    "time_limit",
    "solver_failed",
    "crashed",
    "corrupted_artifact",
    "disk_full",
    "unavailable",
    "internal",
]

DATABASE_ERRORS = (OperationalError, InterfaceError, InternalError, PoolTimeoutError)
_MAX_FIELDS = 5


class Failure(BaseModel):
    """Why a request or a job failed."""

    code: Code = Field(description="The kind of failure, for programs.")
    detail: str = Field(description="The field, the cause and the fix, for people.")
    field: str | None = Field(None, description="The part of the request at fault, as a dotted path.")


class ServiceError(Exception):
    def __init__(self, code: Code, detail: str, field: str | None = None) -> None:
        self.failure = Failure(code=code, detail=f"{field}: {detail}" if field else detail, field=field)
        super().__init__(self.failure.detail)

    @classmethod
    def of(cls, failure: Failure) -> "ServiceError":
        error = cls(failure.code, failure.detail)
        error.failure = failure
        return error


def disk_full() -> ServiceError:
    return ServiceError(
        "disk_full", "the service's disk is full; delete files or jobs, or add space, then try again"
    )


def explain(error: BaseException) -> Failure:
    """What to tell the user about any exception. The code is "internal" for those that are our bugs."""
    match error:
        case ServiceError():
            return error.failure
        case LimitError():
            return Failure(code="over_limit", detail=str(error), field=error.field)
        case InputError():
            return Failure(code="invalid_input", detail=str(error), field=error.field)
        case SolverError():
            return Failure(code="solver_failed", detail=str(error))
        case MemoryError():
            return Failure(code="memory_limit", detail="the machine ran out of memory; use a smaller image")
        case OSError(errno=errno.ENOSPC | errno.EDQUOT):
            return disk_full().failure
    if isinstance(error, DATABASE_ERRORS):
        cause = getattr(error, "orig", None)
        if (
            getattr(cause, "sqlite_errorname", "") == "SQLITE_FULL"
            or getattr(cause, "sqlstate", "") == "53100"
        ):
            return disk_full().failure
        return Failure(code="unavailable", detail="the database does not answer; try again shortly")
    return Failure(
        code="internal", detail=f"an unexpected {type(error).__name__}; the service's log has the details"
    )


def explain_fields(errors: Sequence[Any], body: Any) -> Failure:
    """What to tell the user about Pydantic's `errors` in `body`."""
    # A value that fits no member of a union has an error from each member.
    causes: dict[str, dict[str, bool]] = {}
    for error in errors[:100]:
        field = ".".join(_trail(error["loc"], body, error["type"] == "missing"))
        is_wrong_kind = error["type"].endswith(("_type", "_parsing")) or error["type"] == "literal_error"
        causes.setdefault(_printable(field) or "body", {})[_printable(_cause(error))] = is_wrong_kind
    # A member that takes this kind of value says what is wrong with it. The others only add noise.
    texts = {field: [text for text in own if not own[text]] or list(own) for field, own in causes.items()}
    # Where one member got further into the value than the others, its error is the one that helps.
    fields = [field for field in causes if not any(other.startswith(f"{field}.") for other in causes)]
    detail = "; ".join(f"{field}: {', or '.join(texts[field])}" for field in fields[:_MAX_FIELDS])
    return Failure(code="invalid_input", detail=detail, field=fields[0])


def _trail(path: Sequence[Any], value: Any, missing: bool) -> list[str]:
    """The path through what the user sent, without the names of union members that Pydantic adds."""
    trail, tagged = [], False
    for number, part in enumerate(path, 1):
        last = number == len(path)
        if isinstance(value, dict) and not (tagged or last) and part == value.get("type"):
            tagged = True
        elif (isinstance(value, dict) and part in value) or (
            isinstance(value, list | tuple) and isinstance(part, int) and part < len(value)
        ):
            trail.append(str(part))
            value, tagged = value[part], False
        elif missing and last:
            trail.append(str(part))
    return trail


def _cause(error: Any) -> str:
    match error["type"]:
        case "missing":
            return "is required"
        case "extra_forbidden":
            return "is not a known field; check its spelling against /docs"
        case "union_tag_invalid":
            return f"type should be one of {error['ctx']['expected_tags']}"
        case "union_tag_not_found":
            return 'needs a "type"'
        case "model_type" | "model_attributes_type" | "dict_type":
            return "should be an object"
        case "tuple_type" | "list_type":
            return "should be a list"
        case "string_pattern_mismatch" if error["ctx"]["pattern"] in IN_WORDS:
            return IN_WORDS[error["ctx"]["pattern"]]
    message: str = error["msg"].removeprefix("Value error, ")
    return message.replace("Input should", "should").replace("String should", "should")


def _printable(text: str) -> str:
    return text[:300].encode(errors="backslashreplace").decode()

"""Sending a large upload by the tus protocol, so that it goes on after a break."""

import base64
from collections.abc import Iterator

import httpx

from tomolex.arguments import Document
from tomolex.bars import Callback
from tomolex.client.connection import PASSING, Connection, Patience, route
from tomolex.client.uploads import Upload
from tomolex.errors import TomolexError

TUS = {"Tus-Resumable": "1.0.0"}
# A proxy that buffers a request passes on nothing of one that breaks.
PIECE_BYTES = 64 * 2**20
_MOST_BEGINNINGS = 3


def send_resumably(connection: Connection, upload: Upload, options: Document, progress: Callback) -> str:
    """Returns the file's id. The service knows an unfinished upload of the same data by its fingerprint."""
    given = {**options, "fingerprint": upload.fingerprint}
    metadata = ",".join(
        f"{name} {base64.b64encode(str(value).encode()).decode()}"
        for name, value in given.items()
        if value is not None
    )
    headers = {**TUS, "Upload-Length": str(upload.size), "Upload-Metadata": metadata}
    for _ in range(_MOST_BEGINNINGS):
        begun = connection.request("POST", route("uploads"), headers=headers)
        upload_id = begun.headers["location"].rpartition("/")[2]
        if _send_rest(connection, route("uploads", upload_id), upload, _offset(begun), progress):
            return upload_id
    raise TomolexError(
        "the service keeps losing the upload; a load balancer must send all its requests to one machine",
        "unavailable",
    )


def _send_rest(connection: Connection, path: str, upload: Upload, start: int, progress: Callback) -> bool:
    """False if the service no longer has the upload."""
    patience, furthest = Patience(connection), start
    offset: int | None = start
    while offset != upload.size:
        try:
            if offset is None:
                reply = connection.attempt("HEAD", path, TUS)
            else:
                reply = _send_piece(connection, path, upload, offset, progress)
        except httpx.TransportError as error:
            patience.pause(connection.unreachable(error), True)
            offset = None
            continue
        if reply.status_code == 404:
            return False
        if reply.is_success:
            if (offset := _offset(reply)) > furthest:
                patience, furthest = Patience(connection), offset
        elif offset is None and reply.status_code not in PASSING:
            offset = furthest  # the reply to HEAD has no body, so let PATCH hear the cause
        else:
            patience.pause(connection.refusal(reply), reply.status_code in (408, 409, *PASSING), reply)
            offset = None
    return True


def _send_piece(
    connection: Connection, path: str, upload: Upload, start: int, progress: Callback
) -> httpx.Response:
    stop = min(start + PIECE_BYTES, upload.size)
    headers = {
        **TUS,
        "Upload-Offset": str(start),
        "Content-Length": str(stop - start),
        "Content-Type": "application/offset+octet-stream",
    }
    body: Iterator[bytes] = upload.body(progress, start, stop)
    return connection.attempt("PATCH", path, headers, body)


def _offset(reply: httpx.Response) -> int:
    return int(reply.headers["upload-offset"])

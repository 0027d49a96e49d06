"""How long a cut through a stored volume takes over HTTP, with the folder store and with S3.

python -m benchmarks.cuts [folder] [s3]

The volume is 1024³ of noise, 4 GB. The peer is the same cut of the same file as an upload, which the service
reads with no knowledge of its layout. It cannot cut at one x within the default memory.
"""

import io
import os
import statistics
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import numpy as np
from sqlalchemy import select, update

from benchmarks.output import chosen_parts, print_table
from core import formats
from store import files, tables
from store.settings import Settings
from store.store import Store
from tests.samples import fbp_request
from tests.servers import S3
from tests.service import Service, checked

SIDE = 1024
NOISE = np.random.default_rng(0).standard_normal((SIDE, SIDE), np.float32)


def _store_volume(store: Store, job_id: str) -> tuple[str, str]:
    """Its ids as a job's result and as an upload. Slice z is the noise plus z."""
    with store.scratch.folder() as folder, store.artifacts.ledger.holder() as holder:
        formats.write_array(
            path := folder / "image.tiff", "tiff", (SIDE,) * 3, (NOISE + z for z in range(SIDE))
        )
        contents = formats.describe(path, path.name, formats.Limits()).model_dump(mode="json")
        new = files.NewFile(**vars(store.artifacts.put(path, holder)), name=path.name, contents=contents)
        with store.database.writing() as connection:
            return files.add(connection, "admin", new, job_id).id, files.add(connection, "admin", new).id


def _forget_checksums(store: Store, file_id: str) -> None:
    own = select(tables.files.c.sha256).where(tables.files.c.id == file_id).scalar_subquery()
    with store.database.writing() as connection:
        connection.execute(
            update(tables.artifacts).where(tables.artifacts.c.sha256 == own).values(checksums=None)
        )


def _rows(kind: str) -> Iterator[Sequence[object]]:
    with ExitStack() as stack:
        folder, places, environment = Path(stack.enter_context(tempfile.TemporaryDirectory())), {}, {}
        if kind == "s3":
            s3 = stack.enter_context(S3())
            places, environment = {"artifacts_url": s3.new_prefix()}, s3.environment
            stack.enter_context(patch.dict(os.environ, environment))
        service = stack.enter_context(Service(folder, 0, environment=environment, **places))
        store = stack.enter_context(Store(Settings(data=service.data, **places)))
        api = service.api
        result, upload = _store_volume(store, api.submit("reconstruct", fbp_request(api)))

        def seconds(file: str, axis: int, index: int, max_side: int = SIDE) -> float:
            query = {"format": "npy", "axis": axis, "index": index, "max_side": max_side}
            began = time.perf_counter()
            reply = checked(api.get(f"/v1/files/{file}/preview", params=query, timeout=1800))
            taken, step = time.perf_counter() - began, SIDE // max_side
            line, depths = NOISE.take(index, axis - 1), np.arange(SIDE, dtype=np.float32)[:, None]
            expected = line + depths if axis else NOISE + index
            np.testing.assert_array_equal(np.load(io.BytesIO(reply.content)), expected[::step, ::step])
            return taken

        def usual(axis: int) -> float:
            return statistics.median(seconds(result, axis, index) for index in range(5, SIDE, 113))

        yield "Cut", "Seconds"
        yield "A slice", usual(0)
        yield "Coarse, at one y", seconds(result, 1, 500, 64)
        yield "Coarse, at one x", seconds(result, 2, 500, 64)
        yield "The first across the slices", seconds(result, 2, 500)
        yield "Then, at one y", usual(1)
        yield "Then, at one x", usual(2)
        yield "The peer's first slice", seconds(upload, 0, 500)
        yield "The peer, at one y", seconds(upload, 1, 500)
        _forget_checksums(store, result)
        yield "The first slice of a result of release 0.1.0, which has no checksums", seconds(result, 0, 7)


if __name__ == "__main__":
    for part in chosen_parts(__doc__, ["folder", "s3"]):
        print_table(f"A volume of {SIDE}³ in the {part} store", _rows(part))

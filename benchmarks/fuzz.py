"""Truncated, mislabelled and mutated files against the readers. Each must be read or refused.

    python -m benchmarks.fuzz --cases 20000          # each file in a process of its own, under caps
    python -m benchmarks.fuzz --cases 1000 --api     # each file uploaded to a real service

A case is made from its number alone, so `--first N --cases 1` repeats one. Findings go to results/fuzz.
"""

import argparse
import io
import json
import logging
import os
import random
import resource
import signal
import struct
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil

from core.errors import InputError
from core.formats import Contents, ImageSource, Limits, convert, describe, read_images
from core.preparation import ScanOptions, open_scan, plan_scan
from tests.scans import samples
from tests.service import Service

MEMORY = 2**30  # on top of what the imports take
SECONDS = 10  # of processor time
FINDINGS = Path("results/fuzz")
FINE = ("read", "refused")
EXTENSIONS = ("npy", "npz", "tif", "png", "jpg", "bmp", "mat", "h5", "nxs", "mrc", "zip", "txt", "raw", "dat")
EXTREMES = (0, 1, 2**15, 2**16 - 1, 2**28, 2**31 - 1, 2**31, 2**32 - 1, 2**40, 2**63 - 1, 2**64 - 1)
ANGLES = {"angles": {"stop": 180, "unit": "deg"}}

Trial = Callable[[str, bytes], str]


def seeds() -> dict[str, bytes]:
    files = {name: make() for name, (make, _) in samples.ARRAYS.items()}
    files |= {name: make() for name, make in samples.SCANS.items()}
    parts = {"a.h5": samples.hdf5({"data": samples.STACK})}
    files["virtual.zip"] = samples.zipped(
        parts | {"b.h5": samples.hdf5({"exchange/data": samples.virtual("a.h5")})}
    )
    files["angles.txt"] = samples.lines(samples.DEGREES)
    files["angles.csv"] = "Nr;Winkel [°];Zeit\r\n1;0,5;1\r\n2;1,5;1\r\n3;2,5;1\r\n".encode("utf-16")
    files["log.csv"] = b"kV,80\n\nfile,angle\np1.tif,0\np2.tif,1.5\np3.tif,3\n"
    files["sinogram.csv"] = samples.written(np.savetxt, samples.PLANE, "%d", ",")
    files["signed.mrc"] = samples.mrc((samples.STACK - 2**15).view(np.int16), mapc=2, mapr=1)
    turned = [(274, "H", 1, 6, False)]
    files["white.tif"] = samples.tiff(samples.STACK, "miniswhite", extratags=turned)
    halves = {"a.tif": samples.STACK[:6], "a_1.tif": samples.STACK[6:], "gain.tif": samples.FLATS}
    files["split.zip"] = samples.zipped({name: samples.tiff(half) for name, half in halves.items()})
    files["views.h5"] = samples.hdf5({f"images/{view}": frame for view, frame in enumerate(samples.STACK)})
    return files


def mutated(content: bytes, rng: random.Random) -> bytes:
    if content.startswith(b"PK") and rng.random() < 0.6:  # inside the checksum, to reach the member's reader
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
        name = rng.choice([name for name, member in members.items() if member])
        members[name] = mutated(members[name], rng)
        return samples.zipped(members, rng.choice((zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)))
    changed = bytearray(content)
    # Headers say the most. They are at either end, or where few bytes are set.
    sparse = np.flatnonzero(np.frombuffer(content, np.uint8) < 32).tolist() or [0]
    for _ in range(rng.choice((1, 1, 2, 4, 16))):
        near = min(int(rng.expovariate(1 / 150)), len(content) - 1)
        place = rng.choice((near, len(content) - 1 - near, rng.choice(sparse), rng.randrange(len(content))))
        number = struct.pack("<Q", rng.choice(EXTREMES))[: rng.choice((2, 4, 8))][:: rng.choice((1, -1))]
        copied = content[rng.randrange(len(content)) :][: rng.randrange(1, 64)]
        patch = rng.choice((rng.randbytes(1), rng.randbytes(1), number, number, copied))
        changed[place : place + (len(patch) if rng.random() < 0.9 else rng.randrange(8))] = patch
    return bytes(changed)


def case(number: int, files: dict[str, bytes]) -> tuple[str, str, bytes]:
    """What was done, to a file of what name, and the bytes."""
    rng = random.Random(number)
    name, content = rng.choice(list(files.items()))
    kind = rng.choices(("truncated", "mislabelled", "mutated"), (3, 1, 16))[0]
    if kind == "truncated":
        return kind, name, content[: rng.randrange(len(content))]
    if kind == "mislabelled":
        return kind, f"{name}.{rng.choice(EXTENSIONS)}", content
    return kind, name, mutated(content, rng)


def scan_request(file: str, contents: Contents) -> dict[str, object]:
    return {
        "scan": {"file": file, "rows": 0},
        "geometry": {"centre": "auto"} | ({} if contents.angles else ANGLES),
    }


def use(path: Path, name: str) -> None:
    """All that the service does with a file. Only the upload's refusal ends it."""
    limits = Limits()
    contents = describe(path, name, limits)
    stored = json.dumps(json.loads(contents.model_dump_json()), allow_nan=False)
    assert "\\u0000" not in stored, "PostgreSQL cannot store this description"
    contents = Contents.model_validate_json(stored)
    options = ScanOptions.model_validate(scan_request("a", contents))
    with suppress(InputError):
        if plan_scan(options, {"a": contents}, limits).memory < MEMORY / 4:  # as the service checks
            with open_scan(options, {"a": (path, name)}, limits) as reader:
                choices = reader.choose()
                json.dumps(choices.summary(0)[0], allow_nan=False)
                assert all(np.isfinite(piece.scan.sinogram).all() for piece in reader.slices(choices))
    small = Limits(max_expanded_bytes=2**24)
    with suppress(InputError):
        read_images(path, name, ImageSource(file="a"), small)
    with suppress(InputError):
        convert(path, name, path.with_name("converted"), "tiff", small)


@contextmanager
def readers(folder: Path) -> Iterator[Trial]:
    logging.disable()
    warnings.simplefilter("ignore")
    cap = psutil.Process().memory_info().vms + MEMORY

    def capped(name: str) -> int:
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
        resource.setrlimit(resource.RLIMIT_CPU, (SECONDS, SECONDS + 1))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        signal.alarm(10 * SECONDS)
        try:
            use(folder / "upload", name)
        except InputError as error:
            error.message.encode()
            return 1
        return 0

    def trial(name: str, content: bytes) -> str:
        (folder / "upload").write_bytes(content)
        if not (child := os.fork()):
            try:
                os._exit(capped(name))
            except BaseException:
                traceback.print_exc(-3)
                os._exit(2)
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if code >= 0:
            return (*FINE, "exception")[code]
        return (
            "hang" if -code in (signal.SIGXCPU, signal.SIGALRM) else f"crash ({signal.Signals(-code).name})"
        )

    yield trial


@contextmanager
def service(folder: Path) -> Iterator[Trial]:
    caps = {"inspect_memory": MEMORY, "job_memory": MEMORY, "inspect_seconds": SECONDS, "job_seconds": 60}
    with Service(folder, **caps) as running:
        api = running.api

        def trial(name: str, content: bytes) -> str:
            reply = api.post("/v1/files", params={"name": name}, content=content)
            if reply.is_success:
                file = reply.json()
                request = scan_request(file["id"], Contents.model_validate(file["contents"]))
                reply = api.get(f"/v1/files/{file['id']}/content", params={"format": "png"})
                if not reply.is_server_error:
                    reply = api.post("/v1/jobs/reconstruct", json=request | {"method": {"type": "fbp"}})
            if not reply.is_success:
                return "refused" if reply.is_client_error else f"status {reply.status_code}"
            job = api.job(reply.json()["id"], wait=120)
            if job["state"] == "succeeded":
                return "read"
            code = (job["error"] or {}).get("code", job["state"])
            return "refused" if code in ("invalid_input", "over_limit") else f"job {code}"

        yield trial


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first case's number")
    parser.add_argument("--api", action="store_true", help="go through a real service")
    arguments = parser.parse_args()
    files, outcomes, slowest = seeds(), Counter[tuple[str, str]](), 0.0
    with (
        tempfile.TemporaryDirectory() as folder,
        (service if arguments.api else readers)(Path(folder)) as trial,
    ):
        for number in range(arguments.first, arguments.first + arguments.cases):
            kind, name, content = case(number, files)
            started = time.perf_counter()
            outcome = trial(name, content)
            slowest = max(slowest, time.perf_counter() - started)
            outcomes[kind, outcome] += 1
            if outcome not in FINE:
                FINDINGS.mkdir(parents=True, exist_ok=True)
                (FINDINGS / f"{number}-{name}").write_bytes(content)
                print(f"case {number}, {kind} {name}: {outcome}", flush=True)
    for (kind, outcome), count in sorted(outcomes.items()):
        print(f"{kind:12} {outcome:20} {count:6}")
    print(f"{len(files)} seed files; the slowest case took {slowest:.1f} s")
    return any(outcome not in FINE for _, outcome in outcomes)


if __name__ == "__main__":
    sys.exit(main())

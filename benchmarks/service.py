"""The service on loopback: what a job costs beyond its computation, and how the API holds up under load.

python -m benchmarks.service [workers] [trivial] [cancel] [streaming] [upload] [polling] [listing]
"""

import http.client
import io
import random
import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np
import psutil
from skimage import data
from skimage.transform import radon, resize
from sqlalchemy import insert

from core.arrays import Array
from store import tables
from store.database import Database, new_id
from store.settings import Settings
from tests.servers import eventually
from tests.service import Api, Service, checked

HALF_TURN = {"angles": {"stop": 180, "unit": "deg"}}


@contextmanager
def warm_service(workers: int = 1, **settings: Any) -> Iterator[Service]:
    """`tomolex serve` in a new folder, once every process has loaded what it needs and is idle."""
    with tempfile.TemporaryDirectory() as folder, Service(folder, workers, **settings) as service:
        eventually(lambda: len(service.family("worker.compute")) == workers)
        _await_idle(service)
        yield service


def _await_idle(service: Service) -> None:
    eventually(lambda: _cores_in_use(service, 0.5) < 0.1, 600)


def _cores_in_use(service: Service, seconds: float, *words: str) -> float:
    def used() -> float:
        return sum(sum(process.cpu_times()[:2]) for process in service.family(*words))

    before = used()
    time.sleep(seconds)
    return abs(used() - before) / seconds


def _seconds(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def upload_to_download(api: Api, scan: Array, request: dict[str, Any]) -> tuple[float, Array]:
    """The seconds to upload `scan`, reconstruct it and download the image; and the image."""
    began = time.perf_counter()
    result = api.run("reconstruct", {**request, "scan": {"file": api.upload(scan)}})
    image = api.download(result["files"]["image"])
    return time.perf_counter() - began, image


def trivial_job_seconds(api: Api, repeats: int = 30) -> float:
    """The median time from submitting the FBP of an 8 x 8 sinogram to having its result."""
    request = {
        "scan": {"file": api.upload(np.ones((8, 8)))},
        "geometry": HALF_TURN,
        "method": {"type": "fbp"},
    }
    return statistics.median(_seconds(lambda: api.run("reconstruct", request)) for _ in range(repeats))


def _volume_request(api: Api, slices: int) -> dict[str, Any]:
    """A volume of 200 x 200 slices from 25 views, by a dictionary with every choice automatic."""
    picture = data.brick() / 255
    api.run("learn", {"name": "brick", "images": [api.upload(picture[:, :300])]})
    geometry = {"angles": {"stop": 180, "count": 25, "unit": "deg"}}
    scan = {"image": api.upload(picture[156:356, 306:506]), "geometry": geometry}
    sinogram = api.download(api.run("simulate", scan)["files"]["sinogram"])[:, None]
    noise = np.random.default_rng(0).normal(
        0, 0.01 * np.sqrt(np.mean(sinogram**2)), (25, slices, sinogram.shape[2])
    )
    return {
        "scan": {"file": api.upload((sinogram + noise).astype("f4"))},
        "geometry": geometry,
        "image": {"shape": [200, 200]},
        "method": {"type": "dictionary", "dictionary": "brick"},
    }


def volume_seconds(workers: int, slices: int = 128) -> float:
    """From submission to result, on this many workers with one thread each: the better of two runs."""
    with warm_service(workers, cores=1) as service:
        request = _volume_request(service.api, slices)
        return min(_seconds(lambda: service.api.run("reconstruct", request)) for _ in range(2))


def two_worker_ratio(slices: int = 128) -> float:
    """How many times faster a volume is on two one-core workers than on one."""
    return volume_seconds(1, slices) / volume_seconds(2, slices)


def polling_latencies(
    service: Service, clients: int = 50, interval: float = 0.25, seconds: float = 20
) -> Array:
    """The seconds for each reply to clients who ask after a job, while every worker reconstructs."""
    api = service.api
    request = _volume_request(api, 256)
    jobs = [api.submit("reconstruct", request) for _ in range(20)]
    eventually(lambda: 'tomolex_jobs{state="running"} 2' in api.get("/metrics").text)
    end = time.perf_counter() + seconds

    def poll(number: int) -> list[float]:
        # The standard library's client takes a fifth of the processor time that httpx does.
        connection = http.client.HTTPConnection(service.url.removeprefix("http://"))
        times, due = [], time.perf_counter() + random.Random(number).uniform(0, interval)
        while due < end:
            time.sleep(max(0, due - time.perf_counter()))
            connection.request(
                "GET", f"/v1/jobs/{jobs[number % 20]}", headers={"Authorization": f"Bearer {api.key}"}
            )
            reply = connection.getresponse()
            assert reply.read() and reply.status == 200
            # From when it was due, so that a stall counts against every request that it delays.
            times.append(time.perf_counter() - due)
            due += interval
        connection.close()
        return times

    with ThreadPoolExecutor(clients) as pool:
        latencies = np.concatenate(list(pool.map(poll, range(clients))))
    assert api.job(jobs[-1])["finished_at"] is None, "the workers ran out of work"
    for job in jobs:
        checked(api.post(f"/v1/jobs/{job}/cancel"))
    return latencies


def listing_seconds(service: Service, sizes: tuple[int, ...] = (1000, 100_000)) -> dict[str, list[float]]:
    """The median time for a page of 50 jobs, by filter, as the table grows to each of `sizes`."""
    database = Database(Settings.model_construct(data=service.data))
    ids: list[str] = []
    found: dict[str, list[float]] = {}
    with service.api.member(name="ada") as ada:
        for size in sizes:
            _add_finished_jobs(database, ids, size)
            _await_idle(service)
            queries = {
                "all, as admin": (service.api, ""),
                "a member's": (ada, ""),
                "by state": (ada, "state=failed"),
                "by type": (ada, "type=learn"),
                "by label": (ada, "label=batch=3"),
                "a late page": (ada, f"cursor={ids[len(ids) // 4]}"),
            }
            for name, (api, query) in queries.items():
                url = f"/v1/jobs?{query}"
                assert len(checked(api.get(url)).json()["items"]) == 50
                times = [_seconds(lambda: api.get(url)) for _ in range(60)]  # noqa: B023
                found.setdefault(name, []).append(statistics.median(times))
    return found


def _add_finished_jobs(database: Database, ids: list[str], size: int) -> None:
    """Straight into the table: running them would take hours."""
    jobs, labels = [], []
    for number in range(len(ids), size):
        ids.append(new_id())
        jobs.append(
            {
                "id": ids[-1],
                "type": "learn" if number % 7 == 0 else "reconstruct",
                "owner": "ada" if number % 2 else "bob",
                "state": "failed" if number % 9 == 0 else "succeeded",
                "labels": {"batch": str(number % 5)},
                "request": {"geometry": {"angles": {"values": list(range(25))}}},
                "progress": 1,
                "stage": "",
                "subject": "scan.h5",
                "attempts": 1,
                "created_at": time.time(),
                "inputs": {},
            }
        )
        labels.append({"name": "batch", "value": str(number % 5), "job_id": ids[-1]})
    with database.writing() as connection:
        connection.execute(insert(tables.jobs), jobs)
        connection.execute(insert(tables.labels), labels)


@contextmanager
def _watching_memory(processes: list[psutil.Process]) -> Iterator[list[float]]:
    """A list that grows by the processes' resident MB, a hundred times a second."""

    def memory() -> float:
        return sum(process.memory_info().rss for process in processes) / 1e6

    def watch() -> None:
        while not done.wait(0.01):
            readings.append(memory())

    readings, done = [memory()], threading.Event()
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield readings
    finally:
        done.set()


def streaming(service: Service, slices: int) -> tuple[float, float]:
    """The seconds, and the compute children's peak MB, for the FBP of 384 x 384 slices from 90 views."""
    sinogram = radon(resize(data.shepp_logan_phantom(), (384, 384)), np.arange(0, 180, 2)).T.astype("f4")
    scan = {"file": service.api.upload(np.repeat(sinogram[:, None], slices, axis=1))}
    request = {"scan": scan, "geometry": HALF_TURN, "method": {"type": "fbp"}}
    with _watching_memory(service.family("worker.compute")) as readings:
        return _seconds(lambda: service.api.run("reconstruct", request)), max(readings)


def cancel_seconds(service: Service) -> float:
    """From cancelling a volume that keeps every worker busy to the end of 0.1 s in which none computes."""
    job = service.api.submit("reconstruct", _volume_request(service.api, 256))
    eventually(lambda: service.api.job(job)["progress"] > 0.05)
    began = time.perf_counter()
    checked(service.api.post(f"/v1/jobs/{job}/cancel"))
    eventually(lambda: _cores_in_use(service, 0.1, "worker.compute") == 0)
    return time.perf_counter() - began


def transfer_growth(service: Service, gibibytes: int = 2) -> dict[str, float]:
    """The most MB that the API and its inspector grow by while a scan goes up, and down again."""
    processes = service.family("api") + service.family("app.sandbox.inspection")
    frame, frames = np.random.default_rng(0).integers(0, 2**16, (1024, 1024), "u2").tobytes(), 512 * gibibytes
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<u2", "fortran_order": False, "shape": (frames, 1024, 1024)}
    )

    body = iter([header.getvalue(), *[frame] * frames])
    with _watching_memory(processes) as readings:
        began = time.perf_counter()
        file = checked(service.api.post("/v1/files?name=scan.npy", content=body), 201).json()
        uploaded = time.perf_counter()
        with service.api.stream("GET", f"/v1/files/{file['id']}/content") as reply:
            assert sum(map(len, reply.iter_raw())) == file["size"]
    return {
        "MB": max(readings) - readings[0],
        "up": uploaded - began,
        "down": time.perf_counter() - uploaded,
    }


def main(*names: str) -> None:
    names = names or ("workers", "trivial", "cancel", "streaming", "upload", "polling", "listing")
    if "workers" in names:
        one, two = volume_seconds(1), volume_seconds(2)
        print(f"A volume: {one:.1f} s on one worker, {two:.1f} s on two, {one / two:.2f} times faster")
    if names == ("workers",):
        return
    with warm_service(2) as service:
        if "trivial" in names:
            print(f"A trivial job: {trivial_job_seconds(service.api):.3f} s")
        if "cancel" in names:
            print(f"Cancelling frees the cores in {cancel_seconds(service):.2f} s")
        if "streaming" in names:
            for slices in (100, 1000):
                print("{} slices: {:.1f} s, {:.0f} MB".format(slices, *streaming(service, slices)))
        if "upload" in names:
            print(
                "2 GiB: the API grew by {MB:.0f} MB; {up:.1f} s up, {down:.1f} s down".format(
                    **transfer_growth(service)
                )
            )
        if "polling" in names:
            median, p99, worst = np.percentile(1000 * (times := polling_latencies(service)), (50, 99, 100))
            print(f"{len(times)} polls: median {median:.1f} ms, p99 {p99:.1f} ms, worst {worst:.1f} ms")
        if "listing" in names:
            for name, (few, many) in listing_seconds(service).items():
                print(
                    f"Listing {name}: {1000 * few:.1f} ms with 1,000 jobs, {1000 * many:.1f} ms with 100,000"
                )


if __name__ == "__main__":
    main(*sys.argv[1:])

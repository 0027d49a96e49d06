"""How v0_1_0/data.zip was written, by release 0.1.0 (commit d1b8a7b).

It is a released sample and is never rewritten: it stands for what users have on their disks. If a test of it
fails, mend the product. This script knows that release's tables, and need not run on a later one.

    python -m tests.released.write_data tests/released/v0_1_0/data.zip

    data/            the folder of a `tomolex serve` that was killed in the middle of four volumes
    backup/          what `tomolex backup` made of it
    expected.json    what the API showed just before, and the keys' secrets, which open nothing else

The service wrote every row. Triggers held its steps at the wanted moments, and were dropped afterwards. The
one edit is the host name of the running step.
"""

import json
import signal
import sqlite3
import subprocess
import sys
import tempfile
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

from tests.samples import HALF_TURN, hdf5, sinogram_of
from tests.servers import clean_environment, eventually
from tests.service import TOMOLEX, Api, Service, checked

PAPER = {"atoms": 16, "patch": [5, 5], "patches": 1000, "iterations": 20, "sparsity": 0.1}
MODELS = {"mixture": {"components": 4, "patches": 2000}, "tensor": PAPER, "matrix": PAPER}
FAN = {"beam": "fan", "source_origin": 60, "source_detector": 90, "angles": {"stop": 360, "unit": "deg"}}
# By the job's label: the steps that may not start, or may not end. Step 0 settles, and a chunk has 64 slices.
HELD = {
    "cancelled": "NEW.state = 'running'",
    "volume-unsettled": "NEW.state = 'running'",
    "volume-unjoined": "NEW.state = 'running' AND OLD.kind = 'assemble'",
    "volume-cancelled": "NEW.state = 'running' AND OLD.position > 1",
    "volume-running": "OLD.position = 2 AND OLD.state = 'running' "
    "OR OLD.position > 2 AND NEW.state = 'running'",
}


def grains(side, places):
    y, x = np.mgrid[:side, :side]
    return gaussian_filter(sum(1.0 * (np.hypot(y - a, x - b) < radius) for a, b, radius in places), 0.7)


def slices():
    """Seven that differ. A volume repeats them, so it compresses well, yet no two chunks are alike."""
    turns = np.arange(7) * 6 * np.pi / 7
    return [grains(17, [(8 + 3 * np.sin(turn), 8 + 3 * np.cos(turn), 3.6)]) for turn in turns]


def training():
    shifts = np.random.default_rng(0).uniform(-1.5, 1.5, (9, 2))
    return grains(48, [(8 + 16 * (n // 3) + a, 8 + 16 * (n % 3) + b, 3.6) for n, (a, b) in enumerate(shifts)])


def make_keys(admin):
    def make(name, role, **more):
        return checked(admin.post("/v1/keys", json={"name": name, "role": role, **more}), 201).json()

    keys = {
        "admin": make("ada", "admin"),
        "submit": make("sam", "submit"),
        "read": make("sam", "read", expires_in=3e9),
        "revoked": make("rex", "submit"),
    }
    checked(admin.post(f"/v1/keys/{keys['revoked']['id']}/revoke"))
    return {name: key["secret"] for name, key in keys.items()}


def fill(api, database):
    """Returns the ids of the uploads and of the jobs, by name."""
    stack = np.stack([sinogram_of(image, 20) for image in slices()], axis=1).astype("f4")
    noisy = stack[:, :4] + np.random.default_rng(1).normal(0, 0.1, stack[:, :4].shape).astype("f4")
    arrays = {
        "truth": np.pad(slices(), ((0, 0), (4, 4), (4, 4))),
        "training": training(),
        "slice": noisy[:, 0],
        "stack": noisy,
        "blank": np.zeros((20, 25)),
        **{f"volume-{count}": stack[:, np.arange(count) % 7] for count in (9, 70, 135)},
    }
    files = {name: api.upload(array.astype("f4"), f"{name}.npy") for name, array in arrays.items()}
    counts = hdf5(
        exchange__data=np.round(100 + 5000 * np.exp(-0.1 * stack[:, :2])).astype("u2"),
        exchange__data_white=np.full((2, 2, 25), 5100, "u2"),
        exchange__data_dark=np.full((2, 2, 25), 100, "u2"),
        exchange__theta=np.arange(20) * 9.0,
    )
    files["counts"] = api.upload(counts, "counts.h5")
    jobs = {}

    def submit(name, type, /, **request):
        jobs[name] = api.submit(type, {**request, "labels": {"sample": name}})
        return jobs[name]

    def reconstruct(name, file, method, geometry=HALF_TURN, **more):
        return submit(
            name, "reconstruct", scan={"file": files[file]}, geometry=geometry, method=method, **more
        )

    def learn(name, kind, **more):
        model = {"type": kind, **MODELS[kind], **more}
        details = {"description": "Round grains", "tags": ["grains"], "private": kind == "matrix"}
        api.result(submit(name, "learn", name=kind, images=[files["training"]], model=model, **details))

    def reach(name, *states):
        query = "SELECT state FROM steps WHERE job_id = ? ORDER BY position"
        eventually(lambda: tuple(state for (state,) in database.execute(query, [jobs[name]])) == states)

    for kind in MODELS:
        learn(f"learn-{kind}", kind)
        api.result(reconstruct(kind, "slice", {"type": "dictionary", "dictionary": kind}))
    image = {"file": files["truth"], "slices": 0}
    geometry = FAN | {"angles": FAN["angles"] | {"count": 30}}
    simulated = api.result(submit("simulate", "simulate", image=image, geometry=geometry, noise=0.01))
    files["fan"] = simulated["files"]["sinogram"]
    fixed = {"type": "dictionary", "dictionary": "mixture", "strength": 1}
    scan = {"scan": {"file": files["slice"]}, "geometry": HALF_TURN}
    for job in (
        reconstruct("fbp", "slice", {"type": "fbp"}, HALF_TURN | {"detector_spacing": 0.5}, length_unit="mm"),
        reconstruct("tikhonov", "slice", {"type": "tikhonov"}),
        reconstruct("tv-stack", "stack", {"type": "tv", "weight": 0.5}),
        reconstruct("mixture-stack", "stack", fixed),
        reconstruct("tv-counts", "counts", {"type": "tv"}, {}),
        reconstruct("tv-fan", "fan", {"type": "tv"}, FAN, image={"shape": [25, 25]}),
        submit("compare", "compare", **scan, methods=[{"type": "fbp"}, {"type": "tv"}], reference=image),
    ):
        api.result(job)
    failed = reconstruct("failed", "blank", {"type": "fbp"}, preparation={"values": "counts"})
    assert api.job(failed, wait=60)["state"] == "failed"
    checked(api.post(f"/v1/jobs/{reconstruct('cancelled', 'slice', {'type': 'fbp'})}/cancel"))

    reconstruct("volume-cancelled", "volume-70", {"type": "dictionary", "dictionary": "mixture"})
    reach("volume-cancelled", "done", "done", "queued", "waiting")
    checked(api.post(f"/v1/jobs/{jobs['volume-cancelled']}/cancel"))
    learn("learn-again", "mixture", components=2)
    checked(api.patch("/v1/dictionaries/mixture@2", json={"retired": True}))
    reconstruct("volume-unjoined", "volume-135", {"type": "fbp"})
    reach("volume-unjoined", "done", "done", "done", "done", "queued")
    reconstruct("volume-running", "volume-135", {"type": "tv"})
    reach("volume-running", "done", "done", "running", "queued", "waiting")
    reconstruct("volume-unsettled", "volume-9", {"type": "tv"})
    reach("volume-unsettled", "queued", "waiting", "waiting")
    return files, jobs


def shown(admin, jobs):
    def get(path):
        return checked(admin.get(f"/v1/{path}")).json()

    references = ("mixture@1", "mixture@2", "tensor@1", "matrix@1")
    return {
        "files": [get(f"files/{file['id']}") for file in get("files?limit=500")["items"]],
        "jobs": {name: admin.job(id) for name, id in jobs.items()},
        "dictionaries": {reference: get(f"dictionaries/{reference}") for reference in references},
        # Less the key in the settings, which each start replaces.
        "keys": [key for key in get("keys")["items"] if key["name"] != "admin"],
    }


def write(folder):
    with (
        Service(folder) as service,
        closing(sqlite3.connect(service.data / "tomolex.db", timeout=30, isolation_level=None)) as database,
    ):
        for name, condition in HELD.items():
            database.execute(
                f"CREATE TRIGGER '{name}' BEFORE UPDATE ON steps WHEN ({condition}) "
                f"AND OLD.job_id IN (SELECT job_id FROM labels WHERE value = '{name}') "
                "BEGIN SELECT RAISE(IGNORE); END"
            )
        secrets = make_keys(service.api)
        with Api(service.url, secrets["submit"]) as api:
            files, jobs = fill(api, database)
        expected = {"secrets": secrets, "uploads": files, **shown(service.api, jobs)}
        service.stop(signal.SIGKILL)
        for name in HELD:
            database.execute(f"DROP TRIGGER '{name}'")
        database.execute("UPDATE steps SET host = 'sample' WHERE host IS NOT NULL")
        database.execute("VACUUM")
    (folder / "expected.json").write_text(json.dumps(expected, indent=1))
    backup = [*TOMOLEX, "backup", folder / "backup", "--data", service.data]
    subprocess.run(backup, env=clean_environment(), check=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        write(root := Path(temporary))
        with zipfile.ZipFile(sys.argv[1], "x", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
            for pattern in ("expected.json", "data/tomolex.db*", "data/artifacts/*/*", "backup/**/*"):
                for path in sorted(filter(Path.is_file, root.glob(pattern))):
                    archive.write(path, path.relative_to(root))

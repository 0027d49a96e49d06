"""How data.zip was written, by commit a0c8079, the second release that called itself 0.1.0.

It is a released sample and is never rewritten. This script runs at the root of that release:

    PYTHONPATH=$PWD python write_data.py data.zip

    data/            the folder of a `tomolex serve` that was killed amid three cones and an upload
    backup/          what `tomolex backup` made of it
    sources/         the source folder, with the scan that was registered in it
    upload.npy       all the bytes of the unfinished upload
    expected.json    what the API showed just before, and the keys' secrets, which open nothing else

The service wrote every row, and triggers held its steps as in ../write_data.py. So that the sample stays
small, it was told to cut even a small cone into slabs. The two edits are the host name of the running
steps, and the upload's expiry, which is put off by a century.
"""

import json
import os
import signal
import sqlite3
import subprocess
import sys
import tempfile
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import tifffile

from tests.app.test_resumable import begin, patch
from tests.core import volumes
from tests.released.write_data import make_keys, slices, training
from tests.samples import HALF_TURN, sinogram_of
from tests.servers import clean_environment, eventually
from tests.service import TOMOLEX, Api, Service, checked

THIN_SLABS = "from core.pipeline import cutting\ncutting._WHOLE_CONE, cutting._USUAL_CONE_CORE = 0, 12\n"
CENTURY = 3e9
# By the job's label: the steps that may not end, or may not start. Each round has four slabs.
HELD = {
    "volume-taught": "OLD.position = 4 AND OLD.state = 'running'",
    "volume-running": "OLD.position = 8 AND OLD.state = 'running'",
    "volume-unjoined": "NEW.state = 'running' AND OLD.kind = 'join'",
}


def fill(api, database, folder):
    """Returns the ids of the uploads and of the jobs, by name."""
    truth = volumes.foam(shape=(32, 16, 16))
    cone, grid = volumes.request(truth, 16, volumes.CONE)
    cone[3, 5, 7] = np.nan
    faulty = volumes.request(truth, 48, volumes.CONE)[0][:, 12:-12].copy()
    faulty[9] = 0
    stack = np.stack([sinogram_of(image, 20) for image in slices()[:4]], axis=1)
    arrays = {"truth": truth, "training": training(), "cone": cone, "faulty": faulty, "slice": stack[:, 0]}
    files = {name: api.upload(array.astype("f4"), f"{name}.npy") for name, array in arrays.items()}
    (scan := folder / "sources" / "grains").mkdir()
    for number, view in enumerate(stack.astype("f4")):
        tifffile.imwrite(scan / f"view_{number:02}.tif", view)
    registered = checked(api.post("/v1/files/register", json={"path": "grains"}), 201).json()["id"]
    jobs = {}

    def submit(name, type, /, **request):
        jobs[name] = api.submit(type, {**request, "labels": {"sample": name}})
        return jobs[name]

    def reconstruct(name, file, method, **options):
        return submit(name, "reconstruct", scan={"file": file}, method=method, **options)

    def reach(name, done, state):
        query = "SELECT state FROM steps WHERE job_id = ? ORDER BY position"
        wanted = [("done",)] * done + [(state,)]
        eventually(lambda: database.execute(query, [jobs[name]]).fetchall()[: done + 1] == wanted, 60)

    model = {"type": "mixture", "components": 4, "patches": 2000}
    api.result(submit("learn", "learn", name="mixture", images=[files["training"]], model=model))
    api.result(submit("learn-foam", "learn", name="foam", images=[files["truth"]], model=model))
    flat = {"geometry": HALF_TURN}
    by_foam = {"type": "dictionary", "dictionary": "foam", "strength": 1}
    for job in (
        reconstruct("mixture", files["slice"], {"type": "dictionary", "dictionary": "mixture"}, **flat),
        reconstruct("fdk", files["cone"], {"type": "fbp"}, **grid),
        reconstruct(
            "fdk-faulty", files["faulty"], {"type": "fbp"}, geometry=volumes.geometry(48, volumes.CONE)
        ),
        reconstruct("tv-cone", files["cone"], {"type": "tv"}, **grid),
        reconstruct("foam-cone", files["cone"], by_foam, **grid),
        reconstruct("registered", registered, {"type": "fbp"}, **flat),
    ):
        api.result(job)

    reconstruct("volume-taught", files["cone"], {"type": "dictionary"}, **grid)
    reach("volume-taught", 4, "running")
    # A lost view gives its first step a warning to hand on.
    cone[9] = 0
    reconstruct("volume-running", api.upload(cone.astype("f4"), "gap.npy"), {"type": "tv"}, **grid)
    reach("volume-running", 8, "running")
    # Last, as a step that cannot start holds up all behind it.
    steps = 1 + 4 * api.result(jobs["tv-cone"])["report"]["rounds"]
    reconstruct("volume-unjoined", files["cone"], {"type": "tv"}, **grid)
    reach("volume-unjoined", steps, "queued")

    np.save(folder / "upload.npy", stack.astype("f4"))
    content = (folder / "upload.npy").read_bytes()
    url = begin(api, len(content), filename="upload.npy")
    checked(patch(api, url, 0, content[:3000]), 204)
    return files | {"registered": registered}, jobs


def shown(admin, jobs):
    def get(path):
        return checked(admin.get(f"/v1/{path}")).json()

    return {
        "files": [get(f"files/{file['id']}") for file in get("files?limit=500")["items"]],
        "unfinished": get("uploads")["items"],
        "jobs": {name: admin.job(id) for name, id in jobs.items()},
        "dictionaries": {name: get(f"dictionaries/{name}") for name in ("mixture@1", "foam@1")},
        # Less the key in the settings, which each start replaces.
        "keys": [key for key in get("keys")["items"] if key["name"] != "admin"],
    }


def write(folder):
    (folder / "sources").mkdir()
    (folder / "sitecustomize.py").write_text(THIN_SLABS)
    environment = {"PYTHONPATH": os.pathsep.join([str(folder), os.environ["PYTHONPATH"]])}
    with (
        Service(folder, environment=environment, source_folders=folder / "sources") as service,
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
            files, jobs = fill(api, database, folder)
        database.execute("UPDATE uploads SET expires_at = expires_at + ?", [CENTURY])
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
    kept = (
        "expected.json",
        "upload.npy",
        "sources/*/*",
        "data/tomolex.db*",
        "data/artifacts/**/*",
        "backup/**/*",
    )
    with tempfile.TemporaryDirectory() as temporary:
        write(root := Path(temporary))
        with zipfile.ZipFile(sys.argv[1], "x", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
            for pattern in kept:
                for path in sorted(filter(Path.is_file, root.glob(pattern))):
                    archive.write(path, path.relative_to(root))

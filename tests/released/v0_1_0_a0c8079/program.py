"""A user's program, written against commit a0c8079. It is a released sample and is never rewritten.

It uses what that release added: cones, regions, self-taught dictionaries, folders and the command line's
batches. It finds its service in TOMOLEX_URL and TOMOLEX_API_KEY, and writes into the current folder, which
must lie in one of the service's source folders.
"""

import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import tifffile
from scipy.ndimage import gaussian_filter

import tomolex


def check(image, truth, bound):
    assert image.shape == truth.shape and image.dtype == np.float32
    assert (error := np.linalg.norm(image - truth) / np.linalg.norm(truth)) < bound, error


def command(*arguments):
    done = subprocess.run([sys.executable, "-P", "-m", "tomolex", *arguments, "--json"], capture_output=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


z, y, x = np.mgrid[:12, :20, :20]
balls = sum(np.sqrt((z - 5.5) ** 2 + (y - a) ** 2 + (x - b) ** 2) < 3.5 for a, b in ((6, 7), (13, 12)))
truth = gaussian_filter(1.0 * balls, 0.8)
cone = {"source_origin": 100, "source_detector": 200, "detector_spacing": 2}
geometry = {"beam": "cone", "angles": {"stop": 360, "count": 40, "unit": "deg"}, **cone}
grid = {"shape": [20, 20], "slices": 12}

with tomolex.Client(progress=False, retry_for=5) as client:
    simulated = client.simulate(truth, geometry=geometry, noise=0.005).wait()
    job = client.reconstruct(simulated, method="tv")
    there = job.wait()
    check(there.image, truth, 0.1)
    assert (there.report["slabs"], there.report["rounds"], job.info["shape"]) == (1, 1, [12, 20, 20])
    assert there.save("volume.zarr").is_dir()

    views = simulated.files["sinogram"].read()
    Path("scan").mkdir()
    for number, view in enumerate(views):
        tifffile.imwrite(f"scan/view_{number:03}.tif", view)
    registered = client.register(str(Path("scan").resolve()))
    fdk = client.reconstruct(registered, geometry=geometry, image=grid, method="fbp").wait()
    check(fdk.image, truth, 0.25)
    assert client.request("GET", "/v1/usage")["used"] > 0

# In this process, with the short keywords.
options = {"angles": range(0, 360, 9), "angles_unit": "deg", "image": grid, **cone}
region = {"y": slice(2, 12), "x": slice(4, 20)}
part = tomolex.reconstruct("scan", method="fbp", region=region, length_unit="mm", **options)
check(part.image, fdk.image[:, 2:12, 4:], 1e-3)
assert (part.pixel_size, part.slice_spacing, part.length_unit) == (1, 1, "mm")

views[7] = 0
with warnings.catch_warnings(record=True, action="always") as raised:
    taught = tomolex.reconstruct(views, method={"type": "dictionary", "save_as": "balls"}, **options)
check(taught.image, truth, 0.1)
assert any("left out: 7" in text for text in taught.warnings)
assert [str(each.message) for each in raised if each.category is UserWarning] == taught.warnings
assert taught.dictionary.save("balls.npz").exists()

# On the command line, with the settings of an earlier result.
np.save("gap.npy", views)
Path("settings.json").write_text(json.dumps({"geometry": geometry, "image": grid, "method": "fbp"}))
whole, gap = command("reconstruct", "scan", "gap.npy", "--settings", "settings.json", "-o", "out/")["items"]
check(tifffile.imread(whole["output"]), fdk.image, 1e-3)
assert any("left out: 7" in text for text in gap["result"]["warnings"])

print("done")

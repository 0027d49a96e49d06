"""A user's program, written against release 0.1.0. It is a released sample and is never rewritten.

It finds its service in TOMOLEX_URL and TOMOLEX_API_KEY, and writes into the current folder.
"""

import secrets

import numpy as np
import tifffile
from scipy.ndimage import gaussian_filter
from skimage.transform import radon

import tomolex


def grains(side, places):
    y, x = np.mgrid[:side, :side]
    return gaussian_filter(sum(1.0 * (np.hypot(y - a, x - b) < 4) for a, b in places), 0.7)


def check(image, truth, bound):
    assert image.shape == truth.shape and image.dtype == np.float32
    errors = np.linalg.norm(image - truth, axis=(-2, -1)) / np.linalg.norm(truth, axis=(-2, -1))
    assert np.all(errors < bound), errors


def refusal(call):
    try:
        call()
    except tomolex.TomolexError as error:
        return error
    raise AssertionError("it was not refused")


training = grains(64, [(8 + 16 * (n // 4) + n % 3 / 3, 8 + 16 * (n % 4) + n % 5 / 5) for n in range(16)])
volume = np.stack([grains(33, [(11 + 2 * n, 11), (20, 21 - n)]) for n in range(3)])
degrees = np.arange(24) * 7.5
stack = np.stack([radon(image, degrees).T for image in volume], axis=1)
sinogram, truth = stack[:, 0], volume[0]
geometry = {"angles": {"values": degrees, "unit": "deg"}}
model = {"components": 4, "patches": 2000}
name = f"grains-{secrets.token_hex(4)}"

# In this process.
dictionary = tomolex.learn(training, name=name, model=model, progress=False)
assert isinstance(dictionary, tomolex.Dictionary) and dictionary.name == name
assert dictionary.report["model"]["type"] == "mixture"
here = tomolex.reconstruct(sinogram, geometry=geometry, dictionary=dictionary)
check(here.image, truth, 0.1)
assert here.report["method"]["type"] == "dictionary" and here.report["method"]["strength"] > 0

fractions = []
stacked = tomolex.reconstruct(
    stack,
    geometry={**geometry, "detector_spacing": 0.5},
    length_unit="mm",
    progress=lambda fraction, stage: fractions.append(fraction),
)
check(np.asarray(stacked), 2 * volume, 0.1)
assert (stacked.report["method"]["type"], stacked.report["slices"]) == ("tv", 3)
assert (stacked.pixel_size, stacked.length_unit, fractions[-1]) == (0.5, "mm", 1)
assert np.array_equal(tifffile.imread(stacked.save("stack.tiff")), stacked.image)
assert refusal(lambda: tomolex.reconstruct("absent.npy", geometry=geometry)).code == "invalid_input"

# On the service.
with tomolex.Client(progress=False) as client:
    assert client.import_dictionary(dictionary.save("here.npz"))["id"] == f"{name}@1"
    assert client.learn([training], name=name, model=model, tags=["round"]).wait().dictionary == f"{name}@2"
    assert [found["id"] for found in client.dictionaries(name, tags=["round"])] == [f"{name}@2"]

    there = client.reconstruct(sinogram, geometry=geometry, dictionary=f"{name}@1").wait(timeout=300)
    check(there.image, here.image, 1e-3)
    exported = client.export_dictionary(name, "there.npz")
    sharper = tomolex.reconstruct(sinogram, geometry=geometry, dictionary=exported, method={"sharpness": 1})
    check(sharper.image, truth, 0.1)

    file = client.upload(stack, name="stack.npy")
    assert np.array_equal(client.file(file.id).read(), stack)
    job = client.reconstruct({"file": file, "rows": slice(1, 3)}, geometry=geometry, labels={"run": name})
    result = job.wait()
    check(result.image, volume[1:], 0.1)
    assert np.array_equal(np.load(result.save("rows.npy")), result.image)
    assert result.files["preview"].save("preview.png").read_bytes().startswith(b"\x89PNG")
    assert [(found.id, found.state) for found in client.jobs(labels={"run": name})] == [(job.id, "succeeded")]

    scan = client.simulate(truth, geometry=geometry, rays=33, noise=0.01).wait()
    check(client.reconstruct(scan, method="fbp").wait().image, truth, 0.25)
    fbp, tv = client.compare(scan, methods=["fbp", "tv"], reference=truth).wait().report["table"]
    assert tv["relative_error"] < fbp["relative_error"] < 0.25

    error = refusal(lambda: client.reconstruct(file, geometry=geometry, dictionary=f"{name}@3"))
    assert (error.code, error.field) == ("invalid_input", "method.dictionary")
    job.delete()
    assert refusal(lambda: client.job(job.id)).code == "not_found"

print("done")

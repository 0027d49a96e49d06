"""Small files as scanners and people write them, made with the libraries that they use."""

import io
import tempfile
import zipfile
from pathlib import Path

import h5py
import hdf5plugin
import imagecodecs
import mrcfile
import numpy as np
import scipy.io
import tifffile
from PIL import Image

# (view, row, column), with values that need all 16 bits.
STACK = np.random.default_rng(0).integers(20_000, 60_000, (12, 5, 18), np.uint16)
PLANE = STACK[:, 0]
FLATS, DARKS = np.full((3, 5, 18), 61_000, np.uint16), np.full((2, 5, 18), 100, np.uint16)
DEGREES = np.arange(12) * 15.0


def written(write, *arguments, **options):
    write(buffer := io.BytesIO(), *arguments, **options)
    return buffer.getvalue()


def npy(array):
    return written(np.save, array)


def npz(**arrays):
    return written(np.savez_compressed, **arrays)


def tiff(array, photometric="minisblack", **options):
    return written(tifffile.imwrite, array, photometric=photometric, **options)


def pillow(array, format, mode=None, **options):
    picture = Image.fromarray(array)
    return written((picture.convert(mode) if mode else picture).save, format, **options)


def mat(variables, **options):
    return written(scipy.io.savemat, variables, **options)


def hdf5(entries, attributes=None, **options):
    """`entries` are arrays, links or virtual layouts by path. `options` apply to the 3-D arrays."""
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        for path, entry in entries.items():
            if isinstance(entry, h5py.VirtualLayout):
                file.create_virtual_dataset(path, entry)
            elif isinstance(entry, np.ndarray) and entry.ndim == 3:
                file.create_dataset(path, data=entry, **options)
            else:
                file[path] = entry
        for path, values in (attributes or {}).items():
            file[path].attrs.update(values)
    return buffer.getvalue()


def mat73(variables):
    with h5py.File(buffer := io.BytesIO(), "w", userblock_size=512) as file:
        for path, array in variables.items():
            file.create_dataset(path, data=array.T, compression="gzip")
            file[path].attrs["MATLAB_class"] = np.bytes_(array.dtype.name)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM" + buffer.getvalue()[128:]


def mrc(array, voxel_size=0, **header):
    with tempfile.TemporaryDirectory() as folder:
        with mrcfile.new(path := Path(folder) / "a.mrc", array) as file:
            file.voxel_size = voxel_size
            for field, value in header.items():
                file.header[field] = value
        return path.read_bytes()


def zipped(members, compression=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", compression) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def series(stack=STACK, name="scan/p{}.tif", **options):
    """Named p1 to p12, in the order that a computer sorts them."""
    return dict(sorted((name.format(view + 1), tiff(frame, **options)) for view, frame in enumerate(stack)))


def lines(values):
    return "".join(f"{value:g}\n" for value in values).encode()


def data_exchange(stack=STACK, flats=FLATS, darks=DARKS, angles=DEGREES, unit="degrees", **options):
    entries = {"data": stack, "data_white": flats, "data_dark": darks, "theta": angles}
    attributes = {"exchange/theta": {"units": unit}} if unit else None
    return hdf5({f"exchange/{name}": entry for name, entry in entries.items()}, attributes, **options)


def frames_and_keys(stack=STACK, flats=FLATS, darks=DARKS, angles=DEGREES):
    """Darks, flats, projections and flats again, with each frame's key and angle."""
    parts = (darks, flats[:1], stack, flats[1:])
    keys = np.repeat([2, 1, 0, 1], [len(part) for part in parts])
    return np.concatenate(parts), keys, np.pad(angles, (len(darks) + 1, len(flats) - 1), "edge")


def nxtomo(*scan, data=None):
    frames, keys, angles = frames_and_keys(*scan)
    entries = {
        "entry/definition": "NXtomo",
        "entry/instrument/detector/data": frames if data is None else data,
        "entry/instrument/detector/image_key": keys,
        "entry/instrument/detector/x_pixel_size": 6.5,
        "entry/sample/rotation_angle": angles,
        "entry/sample/x_translation": np.zeros(len(keys)),
        "entry/data/data": h5py.SoftLink("/entry/instrument/detector/data"),
    }
    attributes = {
        "entry/sample/rotation_angle": {"units": "degree"},
        "entry/instrument/detector/x_pixel_size": {"units": "micron"},
    }
    return hdf5(entries, attributes)


def bare_nexus(*scan):
    """No definition, a key in floats, and a second instrument whose data are not there."""
    frames, keys, angles = frames_and_keys(*scan)
    return hdf5(
        {
            "entry/camera/data": frames,
            "entry/camera/stage_theta_value": angles,
            "entry/camera/tilt": np.ones(len(keys)),
            "entry/instrument/Bus/data": h5py.ExternalLink("bus.h5", "/data"),
            "entry/instrument/Bus/image_key": keys,
            "entry/instrument/pco/image_key": keys.astype(float),
        }
    )


def linked_nexus(*scan, link="frames.h5"):
    frames = hdf5({"data": frames_and_keys(*scan)[0]})
    return {"scan.nxs": nxtomo(*scan, data=h5py.ExternalLink(link, "/data")), "frames.h5": frames}


def virtual(*files, shape=STACK.shape):
    """A layout whose frames come in equal shares from `data` in these files."""
    layout, share = h5py.VirtualLayout(shape, np.uint16), shape[0] // len(files)
    for index, file in enumerate(files):
        layout[index * share : (index + 1) * share] = h5py.VirtualSource(file, "data", (share, *shape[1:]))
    return layout


def tiff_scan(stack=STACK, flats=FLATS, darks=DARKS, angles=DEGREES):
    beside = series(flats, "scan/flat_{}.tif") | series(darks, "scan/darks/{}.tif")
    return series(stack) | beside | {"scan/angles.txt": lines(angles), "scan/log.txt": b"Beam on.\n"}


def named_arrays(stack=STACK, flats=FLATS, darks=DARKS, angles=DEGREES):
    return {"projections": stack, "flats": flats, "darks": darks, "theta": angles}


def _channels(count):
    return np.dstack([PLANE] * 3 + [np.full_like(PLANE, 65_535)] * (count - 3))


_CLUTTER = {
    "__MACOSX/scan/._p1.tif": b"\0\5\x16\7",
    "scan/._p2.tif": b"\0\5\x16\7",
    "scan/Thumbs.db": b"\xd0\xcf",
    "scan/.DS_Store": b"\0",
    "scan/": b"",
}
_BYTES = (PLANE >> 8).astype(np.uint8)
_FLOATS = (STACK / 7).astype(np.float32)

# By file name: how to make the file, and the one array that it holds.
ARRAYS = {
    "plain.tif": (lambda: tiff(PLANE), PLANE),
    "lzw.tif": (lambda: tiff(STACK, compression="lzw", predictor=True, rowsperstrip=2), STACK),
    "lzw-by-pillow.tif": (lambda: pillow(PLANE, "tiff", compression="tiff_lzw"), PLANE),
    "packbits.tif": (lambda: tiff(STACK, compression="packbits"), STACK),
    "big-endian.tif": (lambda: tiff(STACK, byteorder=">"), STACK),
    "big-endian-deflate.tif": (lambda: tiff(_FLOATS, byteorder=">", compression="zlib"), _FLOATS),
    "float.tiff": (lambda: tiff(_FLOATS), _FLOATS),
    "double.TIF": (lambda: tiff(STACK / 7), STACK / 7),
    "tiled.tif": (lambda: tiff(STACK, tile=(16, 16), compression="zstd"), STACK),
    "bigtiff.tif": (lambda: tiff(STACK, bigtiff=True), STACK),
    "imagej.tif": (lambda: tiff(STACK, imagej=True), STACK),
    "imagej-past-4gb.tif": (lambda: tiff(STACK, imagej=True, truncate=True), STACK),
    "one-header.tif": (lambda: tiff(STACK, truncate=True), STACK),
    "ome.tif": (lambda: tiff(STACK, ome=True), STACK),
    "rgb.tif": (lambda: tiff(_channels(3), "rgb"), PLANE),
    "rgba.tif": (lambda: tiff(_channels(4), "rgb", compression="lzw"), PLANE),
    "planar.tif": (lambda: tiff(np.stack([PLANE] * 3), "rgb", planarconfig="separate"), PLANE),
    "bits.tif": (lambda: pillow(PLANE > 40_000, "tiff"), PLANE > 40_000),
    "16-bit.png": (lambda: pillow(PLANE, "png"), PLANE),
    "16-bit-rgb.png": (lambda: imagecodecs.png_encode(_channels(3)), PLANE),
    "palette.png": (lambda: pillow(_BYTES, "png", "P"), _BYTES),
    "grey-alpha.png": (lambda: pillow(_BYTES, "png", "LA"), _BYTES),
    "grey.jpg": (lambda: pillow(np.full((9, 20), 77, np.uint8), "jpeg"), np.full((9, 20), 77, np.uint8)),
    "grey.bmp": (lambda: pillow(_BYTES, "bmp"), _BYTES),
    "plain.npy": (lambda: npy(STACK), STACK),
    "fortran.npy": (lambda: npy(np.asfortranarray(STACK)), STACK),
    "big-endian.npy": (lambda: npy(_FLOATS.astype(">f4")), _FLOATS),
    "no-extension": (lambda: npy(STACK), STACK),
    "stored.npz": (lambda: written(np.savez, STACK), STACK),
    "deflated.npz": (lambda: npz(scan=STACK, note="steel", settings={"kV": 40}), STACK),
    "v4.mat": (lambda: mat({"scan": PLANE / 7}, format="4"), PLANE / 7),
    "v5.mat": (lambda: mat({"scan": STACK}), STACK),
    "v7.mat": (lambda: mat({"a": {"b": {"scan": _FLOATS}, "by": "lab"}}, do_compression=True), _FLOATS),
    "v73.mat": (lambda: mat73({"a/scan": STACK}), STACK),
    "plain.h5": (lambda: hdf5({"a/b/scan": STACK.astype(">u2")}), STACK),
    "latin-1.h5": (lambda: hdf5({"größe".encode("latin-1"): PLANE}), PLANE),
    "gzip.h5": (lambda: hdf5({"scan": STACK}, chunks=(1, 5, 18), compression="gzip"), STACK),
    "bitshuffle.h5": (lambda: hdf5({"scan": STACK}, chunks=(4, 2, 18), **hdf5plugin.Bitshuffle()), STACK),
    "tilts.mrc": (lambda: mrc(STACK), STACK),
    "big-endian.st": (lambda: mrc(_FLOATS.astype(">f4")), _FLOATS),
    "cluttered.zip": (lambda: zipped(series() | _CLUTTER), STACK),
    "stored.zip": (lambda: zipped(series(compression="lzw"), zipfile.ZIP_STORED), STACK),
    "windows.zip": (lambda: zipped(series(name="scan\\Prøve ({}).TIF")), STACK),
}

# By file name: how to make a whole scan from its stack, flats, darks and angles in degrees.
SCANS = {
    "exchange.h5": data_exchange,
    "nxtomo.nxs": nxtomo,
    "bare.nxs": bare_nexus,
    "linked.zip": lambda *scan: zipped(linked_nexus(*scan)),
    "absolute-link.zip": lambda *scan: zipped(linked_nexus(*scan, link="/beamline/2024/frames.h5")),
    "tiffs.zip": lambda *scan: zipped(tiff_scan(*scan)),
    "named.npz": lambda *scan: npz(**named_arrays(*scan)),
    "named.mat": lambda *scan: mat({"scan": named_arrays(*scan)}),
}

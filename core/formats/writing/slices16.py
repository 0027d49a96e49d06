"""One 16-bit TIFF for each slice, all on one grey scale, as scanners' own software writes them."""

import io
import json
import math
from pathlib import Path

import numpy as np
import tifffile

from core.formats.base.parts import scratch_file
from core.formats.writing.output import Output, folder_or_zip
from core.formats.writing.single import imagej_tags

_WHITE = 2**16 - 1


def write(path: Path, output: Output) -> None:
    """Nothing is clipped, so the scale is known only after the last slice. Until then they wait on disk."""
    count, low, high = math.prod(output.shape[:-2]), math.inf, -math.inf
    with scratch_file() as spool, folder_or_zip(path) as put:
        for plane in output.slices:
            spool.write(plane.data)
            if (finite := plane[np.isfinite(plane)]).size:
                low, high = min(low, float(finite.min())), max(high, float(finite.max()))
        offset, scale = _grey_scale(low, high, output.dtype)
        facts = {"formula": "value = offset + scale * grey", "offset": offset, "scale": scale, **output.facts}
        put("scale.json", json.dumps(facts | {"report": output.report}, indent=1).encode())
        options = imagej_tags(output)
        # ImageJ's calibration function 0 is the straight line c0 + c1 × grey.
        options["metadata"] |= {"cf": 0, "c0": offset, "c1": scale, "vunit": "value"}
        spool.seek(0)
        for index in range(count):
            values = np.frombuffer(spool.read(output.nbytes // count), output.dtype).astype(float)
            grey = np.nan_to_num((values - offset) / scale).clip(0, _WHITE).round().astype(np.uint16)
            tifffile.imwrite(file := io.BytesIO(), grey.reshape(output.shape[-2:]), imagej=True, **options)
            put(f"slice_{index:0{max(4, len(str(count - 1)))}}.tif", file.getvalue())


def _grey_scale(low: float, high: float, dtype: np.dtype) -> tuple[float, float]:
    """The value of black, and the step between greys. Whole numbers that fit stay as they are."""
    if low > high or (dtype.kind in "iu" and 0 <= low <= high <= _WHITE):
        return 0.0, 1.0
    return low, (high / _WHITE - low / _WHITE) or 1.0

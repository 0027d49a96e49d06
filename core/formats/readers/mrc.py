"""MRC, as electron microscopes write tilt series."""

from dataclasses import replace

import numpy as np
from mrcfile.dtypes import HEADER_DTYPE
from mrcfile.utils import dtype_from_mode

from core.errors import InputError
from core.formats.base.catalogue import OFFSET, ONLY, Calibration, Catalogue, Format, positive
from core.formats.base.kinds import middle_rows
from core.formats.base.lazy import LazyArray, flat
from core.formats.base.parts import Part
from core.formats.notices import VALUES_CONVERTED

_IMOD_STAMP = b"IMOD"


def _read(part: Part) -> Catalogue:
    head = part.head(HEADER_DTYPE.itemsize)
    order = ">" if head[212] == 0x11 else "<"
    header = np.frombuffer(head, HEADER_DTYPE.newbyteorder(order))[0]
    dtype = dtype_from_mode(header["mode"]).newbyteorder(order)
    if dtype.kind == "c":
        raise InputError(f"{part.name} holds complex values; save real numbers")
    # IMOD writes unsigned bytes unless its first flag is set.
    if dtype == np.int8 and head[152:156] == _IMOD_STAMP and not head[156] & 1:
        dtype = np.dtype(np.uint8)
    shape = (int(header["nz"]), int(header["ny"]), int(header["nx"]))
    stack = flat(part, len(head) + int(header["nsymbt"]), shape, dtype)
    catalogue, attributes = Catalogue(), {}
    if dtype.kind == "i" and stack.size:
        unsigned = flat(part, len(head) + int(header["nsymbt"]), shape, np.dtype(f"{order}u{dtype.itemsize}"))
        if _is_smoother(unsigned, stack):
            stack = unsigned
            catalogue.note(
                VALUES_CONVERTED,
                "The MRC header says signed numbers, but they wrap round, so they are read as unsigned.",
            )
        else:
            attributes[OFFSET] = str(-np.iinfo(dtype).min)
    # Which of x, y and z run along the sections, the rows and the columns. Old files leave these at 0.
    stored = [abs(int(header[field])) for field in ("maps", "mapr", "mapc")]
    if sorted(stored) == [1, 2, 3] and stored != [3, 2, 1]:
        names = {1: "x", 2: "y", 3: "theta"}
        if shape[0] == 1:  # a sinogram
            stored, names = stored[1:], {min(stored[1:]): "x", max(stored[1:]): "theta"}
        attributes["axes"] = ":".join(names[axis] for axis in stored)
    catalogue.arrays[ONLY] = replace(stack.squeezed(2) if shape[0] == 1 else stack, attributes=attributes)
    angstroms = positive(float(header["cella"]["x"]) / max(1, int(header["mx"])))
    if angstroms not in (None, 1.0):  # programs write 0 or 1 when they do not know
        catalogue.calibration = Calibration(positive(angstroms / 10), unit="nm")
    return catalogue


def _is_smoother(unsigned: LazyArray, signed: LazyArray) -> bool:
    """Whether the values jump from the highest signed number to the lowest, as unsigned ones do."""
    half = 2 ** (8 * signed.dtype.itemsize - 1)
    as_unsigned, as_signed = (
        np.abs(np.diff(middle_rows(array))) > 1.5 * half for array in (unsigned, signed)
    )
    return bool(as_signed.sum() > max(1, 10 * as_unsigned.sum()))


MRC = Format("mrc", (".mrc", ".mrcs", ".st", ".ali"), lambda head: head[208:211] == b"MAP", _read)

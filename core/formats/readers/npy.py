"""NumPy's .npy. An .npz is a zip of them."""

from numpy.lib import format as npy_format

from core.formats.base.catalogue import ONLY, Catalogue, Format
from core.formats.base.lazy import flat
from core.formats.base.parts import Part


def _read(part: Part) -> Catalogue:
    with part.open() as stream:
        if npy_format.read_magic(stream) == (1, 0):
            shape, fortran, dtype = npy_format.read_array_header_1_0(stream)
        else:
            shape, fortran, dtype = npy_format.read_array_header_2_0(stream)
        offset = stream.tell()
    if dtype.hasobject:
        why = "it holds pickled Python objects, which are never loaded; save a plain array of numbers"
        return Catalogue(missing={ONLY: why})
    if dtype.kind not in "biuf" or dtype.itemsize > 8:
        return Catalogue(missing={ONLY: f"it holds {dtype} values; save real numbers of at most 64 bits"})
    return Catalogue({ONLY: flat(part, offset, shape, dtype, fortran=fortran)})


NPY = Format("npy", (".npy",), lambda head: head.startswith(b"\x93NUMPY"), _read)

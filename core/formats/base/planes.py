"""Reading a 3-D array plane by plane, in time linear in its size and in constant memory.

Scanners store one projection after another, often compressed, and reconstruction wants one detector row
of every projection. Decoding all projections again for each row would take quadratic time, so such a
file is decoded once, and the wanted rows wait in a scratch file.
"""

from collections.abc import Iterator

import numpy as np

from core.arrays import Array
from core.formats.base.lazy import LazyArray
from core.formats.base.parts import scratch_file

BLOCK_BYTES = 16 * 2**20


def read_planes(stack: LazyArray, planes: Array, lines: Array | None = None) -> Iterator[Array]:
    """Yield `stack[plane, lines]` for each of `planes`. Both kinds of index must ascend."""
    lines = np.arange(stack.shape[1]) if lines is None else lines
    dtype = stack.dtype.newbyteorder("=")
    line_bytes = stack.shape[2] * dtype.itemsize
    plane_shape, plane_bytes = (len(lines), stack.shape[2]), len(lines) * line_bytes
    for band in _groups(planes, stack.grain[0], BLOCK_BYTES // plane_bytes):
        if len(band) == 1 or len(band) * plane_bytes <= BLOCK_BYTES:
            block = np.empty((len(band), *plane_shape), dtype)
            for line, tile in _tiles(stack, band, lines):
                block[:, line : line + tile.shape[1]] = tile
            yield from block
            continue
        with scratch_file() as spool:
            for line, tile in _tiles(stack, band, lines):
                for index, piece in enumerate(tile):
                    spool.seek(index * plane_bytes + line * line_bytes)
                    spool.write(piece.tobytes())
            spool.seek(0)
            for _ in band:
                yield np.frombuffer(spool.read(plane_bytes), dtype).reshape(plane_shape)


def _tiles(stack: LazyArray, band: Array, lines: Array) -> Iterator[tuple[int, Array]]:
    """`stack[band, lines]` a few lines at a time, each with the position of its first line."""
    planes = slice(int(band[0]), int(band[-1]) + 1)
    bytes_per_line = (planes.stop - planes.start) * stack.shape[2] * stack.dtype.itemsize
    done = 0
    for group in _groups(lines, stack.grain[1], BLOCK_BYTES // bytes_per_line):
        tile = stack.read(planes, slice(int(group[0]), int(group[-1]) + 1))
        dense = tile.shape[:2] == (len(band), len(group))
        yield done, tile if dense else tile[np.ix_(band - band[0], group - group[0])]
        done += len(group)


def _groups(indices: Array, grain: int, span: int) -> Iterator[Array]:
    """Split `indices` into groups of about `span` at most, which share no grain and skip none."""
    grains = indices // grain
    cells = grains // max(1, span // grain)
    yield from np.split(indices, np.flatnonzero((np.diff(grains) > 1) | (np.diff(cells) > 0)) + 1)

"""Cuts through a reconstructed volume, along any axis, quickly enough to follow a slider.

A volume is stored slice by slice, so a cut across the slices has a few bytes in every part of the file. The
first such cut of a large volume therefore copies it into bricks, in this machine's cache. A cut that is
thinned to a few slices needs no copy, and so gives something to look at in the meantime.

The service wrote these files itself, so they need not be opened in the inspector.
"""

import asyncio
import math
from contextlib import suppress

import numpy as np

from app.cuts.bricks import Bricks, DamagedCopyError
from app.cuts.stored import StoredPlanes, planes_in_tiff
from app.lanes import Lanes
from core.arrays import Array
from core.selection import select
from core.steps import SlabSlices
from store.errors import ServiceError
from store.files import File
from store.scratch import require_space
from store.store import Store

Shape = tuple[int, int, int]
# A volume up to this size is read whole for each cut.
SMALL_BYTES = 2**24
# A cut that needs at most one slice in four, and few in all, does not wait for the bricks.
_SPARSE, _FEW_SLICES = 4, 128
_SLICES_AT_ONCE = 4


def volume_shape(file: File) -> Shape | None:
    """None unless the file is a volume that a job reconstructed, or the map of what that lacks."""
    is_named = file.name.startswith(("image", "missed")) and file.name.endswith(".tiff")
    if not (file.job_id and is_named and file.contents):
        return None
    shape = tuple(file.contents["arrays"][0]["shape"])
    return shape if len(shape) == 3 and shape[0] > 1 and not file.contents.get("scan") else None


class Cuts:
    def __init__(self, store: Store, lanes: Lanes) -> None:
        self._store, self._lanes = store, lanes
        self._copying: dict[str, asyncio.Task[None]] = {}
        self._copies_made = 0

    async def read(self, sha256: str, shape: Shape, axis: int, index: int | None, max_side: int) -> Array:
        (index,) = select(shape[axis] // 2 if index is None else index, shape[axis], "index").tolist()
        run, name = self._lanes.cutting.run, f"{sha256}.bricks"
        bricks = Bricks(self._store.scratch.cache / name, shape)
        if axis and self._store.scratch.cached(name):
            made = self._copies_made
            with suppress(DamagedCopyError, FileNotFoundError):
                return _thinned(await run(bricks.cut, axis, index), max_side)
            if self._copies_made == made:  # or another request may have replaced it already
                bricks.path.unlink(missing_ok=True)
        volume = await self._lanes.sending.run(planes_in_tiff, self._store.artifacts, sha256, shape[1:])
        if axis == 0:
            return _thinned(await run(volume.rows, index, 0, shape[1]), max_side)
        slices = range(0, shape[0], math.ceil(shape[0] / max_side))
        if 4 * math.prod(shape) <= SMALL_BYTES:
            whole = await run(lambda: np.stack(list(volume.planes(range(shape[0])))))
            return _thinned(whole.take(index, axis), max_side)
        if slices.step >= _SPARSE and len(slices) <= _FEW_SLICES:
            return _thinned(await self._sparse(volume, slices, axis, index), max_side)
        if name not in self._copying and not bricks.path.exists():
            self._copying[name] = asyncio.create_task(self._copy(volume, bricks))
        if copying := self._copying.get(name):
            await asyncio.shield(copying)
        try:
            return _thinned(await run(bricks.cut, axis, index), max_side)
        except (DamagedCopyError, FileNotFoundError):
            raise ServiceError(
                "unavailable", "a cached copy was damaged, and is made again; try again"
            ) from None

    async def of_slab(self, slab: SlabSlices, sha256: str, index: int, max_side: int) -> Array:
        def read() -> Array:
            artifacts = self._store.artifacts
            planes = StoredPlanes(artifacts, artifacts.find(sha256), slab.shape, dtype=slab.dtype)
            rows, columns = (
                np.arange(start, stop, math.ceil((stop - start) / max_side)) // slab.shrink
                for start, stop in (slab.rows, slab.columns)
            )
            stored = planes.rows(slab.planes[index - slab.first], int(rows[0]), int(rows[-1]) + 1)
            plane = stored[np.ix_(rows - rows[0], columns)].astype(np.float32)
            return np.asarray(plane * np.float32(slab.scale) + np.float32(slab.offset))

        return await self._lanes.cutting.run(read)

    async def _sparse(self, volume: StoredPlanes, slices: range, axis: int, index: int) -> Array:
        def line(z: int) -> Array:
            if axis == 1:
                return np.asarray(volume.rows(z, index, index + 1)[0])
            return volume.rows(z, 0, volume.shape[0])[:, index].copy()

        lines: list[Array] = []
        for first in range(0, len(slices), _SLICES_AT_ONCE):  # others' cuts get their turns in between
            batch = slices[first : first + _SLICES_AT_ONCE]
            lines += await asyncio.gather(*(self._lanes.cutting.run(line, z) for z in batch))
        return np.stack(lines)

    async def _copy(self, volume: StoredPlanes, target: Bricks) -> None:
        def write(layer: int) -> None:
            require_space(partial.path.parent, 0)
            partial.write(layer, volume.planes(partial.slices_in(layer)))

        try:
            with self._store.scratch.folder() as folder:
                require_space(folder, 2 * target.size)  # a look at a result must not leave jobs without room
                partial = Bricks(folder / "bricks", target.shape)
                partial.path.touch()
                layers = [
                    asyncio.ensure_future(self._lanes.arranging.run(write, each)) for each in partial.layers
                ]
                try:
                    await asyncio.gather(*layers)
                finally:
                    for layer in layers:
                        layer.cancel()
                partial.path.replace(target.path)
                self._copies_made += 1
        finally:
            del self._copying[target.path.name]


def _thinned(plane: Array, max_side: int) -> Array:
    rows, columns = (math.ceil(side / max_side) for side in plane.shape)
    return plane[::rows, ::columns]

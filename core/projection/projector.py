"""The system matrix A and its exact adjoint, applied without ever being stored."""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from threading import Lock
from weakref import WeakValueDictionary

import numpy as np

from core.arrays import Array
from core.compute import each, split
from core.projection import cone, folding, stacks, tracing
from core.projection.geometry import Layout
from core.vectors import LANES

# Below this many pixels times views per thread, handing work to the pool costs more than it saves.
_WORK_PER_THREAD = 1_000_000
_CACHE_BYTES = 128 * 2**20

_Apply = Callable[[Array, Array], None]
_Traced = tuple[tracing.Rays, tracing.Rays]


@dataclass(frozen=True, eq=False)
class _Tables:
    """Holds a layout's rays, since a tuple can have no weak reference."""

    rays: _Traced | folding.Folded


_in_use: WeakValueDictionary[tuple[object, ...], _Tables] = WeakValueDictionary()
_latest: OrderedDict[tuple[object, ...], _Tables] = OrderedDict()
_cache_lock = Lock()


class Projector:
    """A weight is the length of a ray inside a voxel, in the layout's unit. Arrays are float32.

    A slab of one may be given without its first axis, and the result then has none either.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._tables = None if layout.cone else _traced(layout)
        traced = self._tables.rays if self._tables else None
        self._folded = traced if isinstance(traced, folding.Folded) else None
        self._rays = () if traced is None or isinstance(traced, folding.Folded) else traced
        self._parts = max(1, layout.views * layout.shape[0] * layout.shape[1] // _WORK_PER_THREAD)

    @cached_property
    def chords(self) -> Array:
        """Each ray's length inside the image."""
        return self.forward(np.ones(self.layout.volume_shape, np.float32))

    def forward(self, volume: Array) -> Array:
        """From (slice, y, x) to (row, view, ray)."""
        slab = _checked(volume, self.layout.volume_shape)
        if self.layout.cone:
            return cone.forward(self.layout, slab)
        sinograms = self._by_slices(slab, self.layout.data_shape, self._forward_one, self._forward_vector)
        return sinograms if volume.ndim == 3 else sinograms[0]

    def back(self, sinograms: Array) -> Array:
        """The adjoint: each ray's value, spread along the ray."""
        slab = _checked(sinograms, self.layout.data_shape)
        if self.layout.cone:
            return cone.back(self.layout, slab)
        volume = self._by_slices(slab, self.layout.volume_shape, self._back_one, self._back_vector)
        return volume if sinograms.ndim == 3 else volume[0]

    def _by_slices(self, slab: Array, shape: tuple[int, int, int], one: _Apply, vector: _Apply) -> Array:
        result = np.zeros(shape, np.float32)
        if len(slab) == 1:
            one(slab[0], result[0])
        else:
            each(lambda z: vector(slab[z : z + LANES], result[z : z + LANES]), range(0, len(slab), LANES))
        return result

    def _strips(self, image: Array) -> list[tuple[tracing.Rays, Array]]:
        """Each kind of ray that there is, with a view of the image as the strips that it runs along."""
        pairs = zip(self._rays, (image.swapaxes(-1, -2), image[..., ::-1, :]), strict=True)
        return [(rays, strips) for rays, strips in pairs if len(rays.target)]

    def _forward_one(self, image: Array, sinogram: Array) -> None:
        if self._folded:
            folding.forward(self._folded, image, sinogram)
            return
        for rays, strips in self._strips(image):
            count, (borders, totals) = len(rays.target), tracing.empty_tables(strips.shape)
            split(tracing.fill_tables, len(borders), np.ascontiguousarray(strips), borders, totals, grain=256)
            split(
                tracing.integrate, count, rays, borders, totals, sinogram.ravel(), grain=count // self._parts
            )

    def _back_one(self, sinogram: Array, image: Array) -> None:
        if self._folded:
            folding.back(self._folded, sinogram, image)
            return
        values = sinogram.ravel()
        for rays, strips in self._strips(image):
            borders, _ = tracing.empty_tables(strips.shape)
            split(tracing.scatter, len(borders), rays, values, borders, grain=len(borders) // self._parts)
            totals = tracing.scatter_totals(rays, values, len(strips))
            part = np.empty(strips.shape, np.float32)
            split(tracing.read_tables, len(part), borders, totals, part, grain=256)
            strips += part

    def _forward_vector(self, images: Array, sinograms: Array) -> None:
        values = np.zeros((*sinograms.shape[1:], LANES), np.float32)
        for rays, strips in self._strips(stacks.as_items(stacks.interleaved(images))):
            image = np.zeros((len(strips) + 2, strips.shape[1], LANES), np.float32)
            stacks.as_items(image)[1:-1] = strips
            stacks.integrate(rays, image, values)
        stacks.into_planes(values, sinograms)

    def _back_vector(self, sinograms: Array, images: Array) -> None:
        values = stacks.interleaved(sinograms)
        total = np.zeros((*images.shape[1:], LANES), np.float32)
        for rays, strips in self._strips(stacks.as_items(total)):
            image = np.zeros((len(strips) + 2, strips.shape[1], LANES), np.float32)
            stacks.as_items(image)[1:-1] = strips
            stacks.scatter(rays, values, image)
            strips[:] = stacks.as_items(image)[1:-1]
        stacks.into_planes(total, images)


def _checked(array: Array, shape: tuple[int, int, int]) -> Array:
    # The kernels do not check their indices.
    if (1, *array.shape)[-max(3, array.ndim) :] != shape:
        raise ValueError(f"the projector takes shape {shape}, not {array.shape}")
    return np.ascontiguousarray(array, np.float32).reshape(shape)


def _traced(layout: Layout) -> _Tables:
    """The layout's rays, which all its projectors share.

    The latest are kept beyond that, and the last however large, since slices and jobs mostly share their
    geometry.
    """
    key = (layout.key, layout.slices == 1)
    with _cache_lock:
        tables = _in_use[key] = _latest[key] = _in_use.get(key) or _Tables(_trace(layout))
        _latest.move_to_end(key)
        while len(_latest) > 1 and (
            len(_latest) > 16 or sum(_bytes_of(kept.rays) for kept in _latest.values()) > _CACHE_BYTES
        ):
            _latest.popitem(last=False)
    return tables


def _bytes_of(traced: _Traced | folding.Folded) -> int:
    if isinstance(traced, folding.Folded):
        return traced.nbytes
    return sum(part.nbytes for rays in traced for part in rays)


def _trace(layout: Layout) -> _Traced | folding.Folded:
    angle, offset = (np.ravel(part) for part in layout.lines())
    cos, sin = np.cos(angle), np.sin(angle)
    is_flat = np.abs(cos) < np.abs(sin)
    lines = tracing.Lines(
        is_flat, np.where(is_flat, sin, cos), np.where(is_flat, cos, -sin), offset / layout.pixel_size
    )
    if layout.slices == 1 and (folded := folding.fold(lines, layout.shape, layout.pixel_size)):
        return folded

    def kind(chosen: Array, shape: tuple[int, int]) -> tracing.Rays:
        across, along, offset = (part[chosen] for part in lines[1:])
        return tracing.tabulate(np.flatnonzero(chosen), across, along, offset, shape, layout.pixel_size)

    return kind(~is_flat, layout.shape[::-1]), kind(is_flat, layout.shape)

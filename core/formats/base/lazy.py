"""Arrays that stay in their file until a block of them is asked for."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from core.arrays import Array
from core.formats.base.parts import Part, damaged, decoding

Shape = tuple[int, ...]
Box = tuple[slice, ...]  # one slice per axis, each with a start and a stop inside the array, and no step


@dataclass(frozen=True, eq=False)
class LazyArray:
    """`fetch` reads a box. `grain` is the shape of the blocks that cost the same to read in part or whole."""

    name: str
    shape: Shape
    dtype: np.dtype
    grain: Shape
    fetch: Callable[[Box], Array]
    attributes: Mapping[str, str] = field(default_factory=dict)
    # A token for each stored array that its values come from. Links and views share them.
    origins: frozenset[object] = field(default_factory=lambda: frozenset({object()}))
    labels: tuple[str, ...] = ()  # the name of the file that each entry of the first axis stands for

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def read(self, *box: slice) -> Array:
        """The values in `box`, in native byte order. Axes that it leaves out are read whole."""
        box += (slice(None),) * (self.ndim - len(box))
        box = tuple(slice(*part.indices(length)[:2]) for part, length in zip(box, self.shape, strict=True))
        with decoding(self.name):
            values = np.asarray(self.fetch(box)).reshape(extent(box))
            return values.astype(self.dtype.newbyteorder("="), copy=False)

    def arranged(self, axes: Sequence[int | None]) -> "LazyArray":
        """A view with these axes in this order. None adds an axis of length 1; only such may be left out."""
        kept = [axis for axis in axes if axis is not None]
        order = kept + [axis for axis in range(self.ndim) if axis not in kept]

        def fetch(box: Box) -> Array:
            by_axis = dict(zip(axes, box, strict=True))
            return self.read(*(by_axis.get(axis, slice(0, 1)) for axis in range(self.ndim))).transpose(order)

        def pick(lengths: Shape) -> Shape:
            return tuple(1 if axis is None else lengths[axis] for axis in axes)

        return replace(self, shape=pick(self.shape), grain=pick(self.grain), fetch=fetch, labels=())

    def flipped(self, axis: int) -> "LazyArray":
        def fetch(box: Box) -> Array:
            mirrored = slice(self.shape[axis] - box[axis].stop, self.shape[axis] - box[axis].start)
            return np.flip(self.read(*box[:axis], mirrored, *box[axis + 1 :]), axis)

        return replace(self, fetch=fetch, labels=())

    def reversed(self) -> "LazyArray":
        return self.arranged(range(self.ndim)[::-1])

    def squeezed(self, ndim: int) -> "LazyArray":
        return self.arranged(axes_to_keep(self.shape, ndim))

    def as_stack(self) -> "LazyArray":
        """A 3-D view of an array of at most three axes, padded in front."""
        return self.arranged([None] * (3 - self.ndim) + list(range(self.ndim)))

    def take(self, frames: Array, name: str) -> "LazyArray":
        """A view of these indices of the first axis."""

        def fetch(box: Box) -> Array:
            wanted = frames[box[0]]
            runs = np.split(wanted, np.flatnonzero(np.diff(wanted) != 1) + 1)
            return np.concatenate([self.read(slice(int(run[0]), int(run[-1]) + 1), *box[1:]) for run in runs])

        return replace(self, name=name, shape=(len(frames), *self.shape[1:]), fetch=fetch, labels=())


def extent(box: Box) -> Shape:
    """Give the shape of the block that `box` cuts out."""
    return tuple(part.stop - part.start for part in box)


def axes_to_keep(shape: Shape, ndim: int) -> list[int]:
    """The axes left when those of length 1 are dropped, the first ones first, until `ndim` remain."""
    dropped = [axis for axis, length in enumerate(shape) if length == 1][: max(0, len(shape) - ndim)]
    return [axis for axis in range(len(shape)) if axis not in dropped]


def in_memory(name: str, values: Array) -> LazyArray:
    """Wrap an array that is already loaded."""
    return LazyArray(name, values.shape, values.dtype, (1,) * values.ndim, values.__getitem__)


def joined(name: str, stacks: Sequence[LazyArray]) -> LazyArray:
    """Join stacks whose frames have one shape, end to end along their first axis."""
    ends = np.cumsum([stack.shape[0] for stack in stacks])
    dtype = np.result_type(*{stack.dtype for stack in stacks})

    def fetch(box: Box) -> Array:
        block = np.empty(extent(box), dtype)
        frame = box[0].start
        while frame < box[0].stop:
            index = int(np.searchsorted(ends, frame, "right"))
            first, stop = int(ends[index]) - stacks[index].shape[0], min(int(ends[index]), box[0].stop)
            piece = stacks[index].read(slice(frame - first, stop - first), *box[1:])
            block[frame - box[0].start : stop - box[0].start] = piece
            frame = stop
        return block

    first, origins = stacks[0], frozenset().union(*(stack.origins for stack in stacks))
    return LazyArray(
        name, (int(ends[-1]), *first.shape[1:]), dtype, first.grain, fetch, first.attributes, origins
    )


def flat(part: Part, offset: int, shape: Shape, dtype: np.dtype, *, fortran: bool = False) -> LazyArray:
    """An array whose values lie one after another in `part`, from `offset` on.

    It is read and not mapped, because mapped pages count towards a job's memory limit.
    """
    if fortran:
        return flat(part, offset, shape[::-1], dtype).reversed()
    if min(shape, default=0) < 0 or offset < 0:
        raise damaged(part.name, f"its header gives the shape {shape}")
    part.limits.check_array(shape, dtype, part.name)
    if (end := offset + math.prod(shape) * dtype.itemsize) > part.size:
        raise damaged(part.name, f"it has {part.size:,} bytes, and its header promises {end:,}")
    strides = [math.prod(shape[axis + 1 :]) * dtype.itemsize for axis in range(len(shape))]

    def fetch(box: Box) -> Array:
        # Whole lines are read, in the longest runs that the box allows.
        partial = [axis for axis in range(len(shape) - 1) if extent(box)[axis] != shape[axis]]
        run_axis = max(partial, default=0)
        block = np.empty(extent(box), dtype)
        run = np.empty(extent(box)[run_axis : run_axis + 1] + shape[run_axis + 1 :], dtype)
        start = offset + sum(box[axis].start * strides[axis] for axis in range(min(run_axis + 1, len(shape))))
        for index in np.ndindex(block.shape[:run_axis]):
            part.stream.seek(start + sum(i * stride for i, stride in zip(index, strides, strict=False)))
            if part.stream.readinto(run.reshape(-1).view(np.uint8)) != run.nbytes:  # type: ignore[attr-defined]
                raise damaged(part.name, "its data ends early")
            block[index] = run[(slice(None), *box[run_axis + 1 :])] if shape else run
        return block

    return LazyArray(part.name, shape, dtype, (1,) * (len(shape) - 1) + shape[-1:], fetch)

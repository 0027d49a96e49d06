"""Building blocks for kernels on the processor's widest vectors.

A *pair* is two such vectors side by side. Sums over several pairs at once keep the processor busy while each
waits for its last step, and up to six of them fit in the registers of AVX2.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from core.arrays import Array
from core.compute import inlined
from core.vectors import WIDE, load_wide, repeated_wide, store

PAIR = 2 * WIDE
Pair = tuple[Any, Any]

_LINE = 16  # floats in a line of the cache


def aligned(values: Array) -> Array:
    """A float32 copy that starts on a line of the cache. A load across two lines costs twice as much."""
    room = np.empty(math.prod(values.shape) + _LINE, np.float32)
    copy = room[-room.ctypes.data // 4 % _LINE :][: values.size].reshape(values.shape)
    copy[...] = values
    return copy


@inlined
def scratch(size: int) -> Array:
    """Flat room for a kernel's floats, which starts on a line of the cache and is not cleared."""
    room = np.empty(size + _LINE, np.float32)
    start = _LINE - np.int64(room.ctypes.data) // 4 % _LINE
    return room[start : start + size]


@inlined
def copy_run(source: Array, at: int, target: Array, to: int, count: int) -> None:
    """Copy so many values from one flat array to another."""
    whole = count - count % WIDE
    for index in range(0, whole, WIDE):
        store(target, to + index, load_wide(source, at + index))
    for index in range(whole, count):
        target[np.uint64(to + index)] = source[np.uint64(at + index)]


@inlined
def load_pair(array: Array, index: int) -> Pair:
    return load_wide(array, index), load_wide(array, index + WIDE)


@inlined
def store_pair(array: Array, index: int, pair: Pair) -> None:
    store(array, index, pair[0])
    store(array, index + WIDE, pair[1])


@inlined
def zero_pair() -> Pair:
    return repeated_wide(0), repeated_wide(0)


@inlined
def plus_scaled(total: Pair, factor: float, pair: Pair) -> Pair:
    """total + factor × pair."""
    factors = repeated_wide(factor)
    return total[0] + factors * pair[0], total[1] + factors * pair[1]


def _instruction(function: Callable[..., Any]) -> Callable[..., Any]:
    return intrinsic(function)  # type: ignore[no-any-return]


@_instruction
def where_at_most(typing: Any, vector: Any, limits: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` in each lane where the vector is not above its limit."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<=", *arguments[:2]), *arguments[2:])

    return vector(vector, vector, vector, vector), emit


@_instruction
def over_root(typing: Any, vector: Any, squares: Any) -> Any:
    """vector / √squares."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = arguments[0].type
        name = f"llvm.sqrt.v{kind.count}f32"
        root = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name)
        return builder.fdiv(arguments[0], builder.call(root, arguments[1:]))

    return vector(vector, vector), emit

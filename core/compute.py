"""Compiled kernels, and the one pool of threads that runs them.

Kernels release the GIL and are serial; `split` and `each` spread them over the pool. Unlike Numba's own
parallel loops, this survives a fork, is safe to call from several threads, and does not spin on a busy
machine. Work is divided so that no result depends on the number of threads.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache, partial
from itertools import pairwise
from typing import Any, ParamSpec, TypeVar, cast

import numba
import numpy as np
import scipy.linalg  # noqa: F401  # loads SciPy's BLAS, which kernels call, before the controller looks
from threadpoolctl import ThreadpoolController

from core.arrays import Array
from core.kernel_cache import keep_on_disk

P = ParamSpec("P")
Item = TypeVar("Item")
Result = TypeVar("Result")

# Everything that lets loops vectorise, but NaN and infinity keep their meaning.
_FAST_MATH = {"arcp", "contract", "nsz", "reassoc"}
_RUN = 2**19  # values for each task of a plain pass over arrays

_threads = int(numba.config.NUMBA_NUM_THREADS)
_sharing = threading.local()


def kernel(function: Callable[P, Result]) -> Callable[P, Result]:
    """Compile `function` on first use, and keep the machine code on disk."""
    compiled = numba.njit(nogil=True, fastmath=_FAST_MATH, error_model="numpy")(function)
    keep_on_disk(compiled)
    return cast(Callable[P, Result], compiled)


def inlined(function: Callable[P, Result]) -> Callable[P, Result]:
    """A part of a kernel, which is compiled into each kernel that calls it."""
    compiler = numba.njit(forceinline=True, fastmath=_FAST_MATH, error_model="numpy")
    return cast(Callable[P, Result], compiler(function))


def set_threads(count: int) -> None:
    """Use `count` threads from now on. The default is NUMBA_NUM_THREADS, or every core."""
    global _threads
    _threads = max(1, count)


def threads() -> int:
    """How many threads the caller may use: one, inside work that is already spread over the pool."""
    return 1 if getattr(_sharing, "active", False) else _threads


def each(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`function` of every item, in order, computed on the pool."""
    if threads() == 1 or len(items) < 2:
        return [function(item) for item in items]

    def shared(item: Item) -> Result:
        _sharing.active = True
        try:
            return function(item)
        finally:
            _sharing.active = False

    futures = [_pool(os.getpid(), _threads).submit(shared, item) for item in items]
    try:
        return [future.result() for future in futures]
    except BaseException:
        for future in futures:
            future.cancel()
        wait(futures)
        raise


def split(function: Callable[..., None], count: int, *arguments: Any, grain: int = 1) -> None:
    """Call `function(start, stop, *arguments)` on parts of range(count), none shorter than `grain`."""
    parts = max(1, min(threads(), count // max(grain, 1)))
    edges = [count * part // parts for part in range(parts + 1)]
    each(lambda span: function(*span, *arguments), list(pairwise(edges)))


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, so that its pool and ours never compete. Every entry point runs inside."""
    with _blas().limit(limits=1, user_api="blas"):
        yield


def dot(first: Array, second: Array) -> float:
    """The inner product of two arrays of one shape, summed in double precision."""
    return sum(_by_runs(_dot, first.ravel(), second.ravel()))


def squared_distance(first: Array, second: Array) -> float:
    return sum(_by_runs(_squared_distance, first.ravel(), second.ravel()))


def plus_times(base: Array, factor: float, other: Array, out: Array | None = None) -> Array:
    """base + factor × other, in one pass. All are float32 of one shape, and `out` is contiguous."""
    out = np.empty(base.shape, np.float32) if out is None else out
    _by_runs(partial(_plus_times, float(factor)), base.ravel(), other.ravel(), out.reshape(-1))
    return out


def _by_runs(function: Callable[..., Result], *arrays: Array) -> list[Result]:
    starts = range(0, max(1, len(arrays[0])), _RUN)
    return each(lambda start: function(*(array[start : start + _RUN] for array in arrays)), starts)


@kernel
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for index in range(first.size):
        total += np.float64(first[index]) * np.float64(second[index])
    return float(total)


@kernel
def _squared_distance(first: Array, second: Array) -> float:
    total = 0.0
    for index in range(first.size):
        total += np.float64(first[index] - second[index]) ** 2
    return float(total)


@kernel
def _plus_times(factor: float, base: Array, other: Array, out: Array) -> None:
    single = np.float32(factor)
    for index in range(out.size):
        out[index] = base[index] + single * other[index]


@cache
def _pool(process: int, size: int) -> ThreadPoolExecutor:
    """One pool per process: threads do not survive a fork."""
    return ThreadPoolExecutor(size, thread_name_prefix="compute")


@cache
def _blas() -> Any:
    return ThreadpoolController()

"""The innermost loops of `stacks`: a ray's look-ups in the tables, where it crosses `count` borders.

The tables are flat, with a vector at each pixel's edge. `place` and `step` count those vectors, in 32.32
fixed point. The two vectors on either side of a place are taken as one of twice the width, and their weights
are stepped in its lanes too, which saves half the instructions. `step` and `count` must be positive, and no
index is checked.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from core.vectors import LANES

_INTEGER = ir.IntType(32)
_BOTH = ir.VectorType(ir.FloatType(), 2 * LANES)
_FRACTIONS = ir.VectorType(_INTEGER, 2 * LANES)
_UNIT = 2.0**-31  # of the weights


def _instruction(function: Callable[..., Any]) -> Callable[..., Any]:
    return intrinsic(function)  # type: ignore[no-any-return]


def _lanes(builder: Any, vector: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INTEGER, len(lanes))(list(lanes)))


@contextmanager
def _each_crossing(builder: Any, origin: Any, place: Any, step: Any, count: Any) -> Iterator[tuple[Any, Any]]:
    """A loop, whose body gets the address of both vectors and their weights."""

    def in_halves(before: Any, after: Any) -> Any:
        both = ir.VectorType(_INTEGER, 2)(ir.Undefined)
        for lane, value in enumerate((before, after)):
            both = builder.insert_element(both, builder.trunc(value, _INTEGER), _INTEGER(lane))
        return _lanes(builder, both, [0] * LANES + [1] * LANES)

    places = cgutils.alloca_once_value(builder, place)
    shares = cgutils.alloca_once_value(builder, in_halves(builder.not_(place), place))
    steps = in_halves(builder.neg(step), step)
    beyond = builder.add(place, builder.mul(count, step))
    body, done = builder.append_basic_block("crossing"), builder.append_basic_block("crossed")
    builder.branch(body)
    builder.position_at_end(body)
    at, share = builder.load(places), builder.load(shares)
    cell = builder.mul(builder.lshr(at, at.type(32)), at.type(LANES))
    # Only AVX-512 converts unsigned numbers.
    weights = builder.sitofp(builder.lshr(share, _FRACTIONS([1] * 2 * LANES)), _BOTH)
    yield builder.bitcast(builder.gep(origin, [cell]), _BOTH.as_pointer()), weights
    builder.store(onward := builder.add(at, step), places)
    builder.store(builder.add(share, steps), shares)
    # A loop with no known count is not unrolled, which would cost more than it saves on so few steps.
    builder.cbranch(builder.icmp_signed("<", onward, beyond), body, done)
    builder.position_at_end(done)


@_instruction
def sum_crossings(typing: Any, tables: Any, place: Any, step: Any, count: Any, factor: Any) -> Any:
    """The sum of the interpolated vectors, times the vector `factor`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        origin = context.make_array(tables)(context, builder, arguments[0]).data
        # Two sums take turns, so that neither waits for its last term.
        total, other = (cgutils.alloca_once_value(builder, _BOTH([0.0] * 2 * LANES)) for _ in range(2))
        with _each_crossing(builder, origin, *arguments[1:4]) as (address, weights):
            term = builder.fmul(weights, builder.load(address, align=4), flags=["contract"])
            more = builder.fadd(builder.load(total), term, flags=["contract"])
            builder.store(builder.load(other), total)
            builder.store(more, other)
        both = builder.fadd(builder.load(total), builder.load(other))
        both = builder.fmul(both, _BOTH([_UNIT] * 2 * LANES))
        halves = (_lanes(builder, both, range(first, first + LANES)) for first in (0, LANES))
        return builder.fmul(builder.fadd(*halves), arguments[4])

    return factor(tables, types.int64, types.int64, types.int64, factor), emit


@_instruction
def add_at_crossings(typing: Any, tables: Any, place: Any, step: Any, count: Any, vector: Any) -> Any:
    """The adjoint: share the vector out at each place."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        origin = context.make_array(tables)(context, builder, arguments[0]).data
        value = builder.fmul(_lanes(builder, arguments[4], [*range(LANES)] * 2), _BOTH([_UNIT] * 2 * LANES))
        with _each_crossing(builder, origin, *arguments[1:4]) as (address, weights):
            term = builder.fmul(weights, value, flags=["contract"])
            builder.store(
                builder.fadd(builder.load(address, align=4), term, flags=["contract"]), address, align=4
            )

    return types.void(tables, types.int64, types.int64, types.int64, vector), emit

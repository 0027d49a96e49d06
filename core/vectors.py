"""Eight floats as one value inside kernels, for loops that LLVM would not vectorise by itself.

They compile to whatever vector instructions the processor has. Only `interpolated` needs AVX2 to be fast, and
has a portable form for other processors. No index is checked. None of these can be called from Python.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 8

_INTEGER = ir.IntType(32)
_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(_INTEGER, LANES)


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("vector")


_VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def padded(count: int) -> int:
    """`count`, rounded up to whole vectors."""
    return -(-count // LANES) * LANES


def _instruction(function: Callable[..., Any]) -> Callable[..., Any]:
    return intrinsic(function)  # type: ignore[no-any-return]


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


def _loaded(builder: Any, address: Any, offset: int = 0) -> Any:
    pointer = builder.bitcast(builder.gep(address, [_INTEGER(offset)]), _FLOATS.as_pointer())
    return builder.load(pointer, align=4)


def _repeated(builder: Any, value: Any) -> Any:
    empty = ir.VectorType(value.type, LANES)(ir.Undefined)
    return builder.shuffle_vector(builder.insert_element(empty, value, _INTEGER(0)), empty, _INTEGERS(None))


def _is_floats(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


@_instruction
def load(typing: Any, array: Any, index: Any) -> Any:
    """The values from `index` on, of a float32 array taken as flat."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _loaded(builder, _address(context, builder, array, *arguments))

    return (_VECTOR(array, types.int64), emit) if _is_floats(array) else None


@_instruction
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, *arguments[:2])
        builder.store(arguments[2], builder.bitcast(address, _FLOATS.as_pointer()), align=4)

    return (types.void(array, types.int64, _VECTOR), emit) if _is_floats(array) else None


@_instruction
def transpose_block(typing: Any, source: Any, at: Any, step: Any, target: Any, to: Any, stride: Any) -> Any:
    """Eight vectors that lie `step` apart from `at` on become the lanes of eight that lie `stride` apart."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def addresses(kind: Any, array: Any, first: Any, apart: Any) -> list[Any]:
            places = (builder.add(first, builder.mul(apart, apart.type(k))) for k in range(LANES))
            return [_address(context, builder, kind, array, place) for place in places]

        lines, half = [_loaded(builder, address) for address in addresses(source, *arguments[:3])], LANES // 2
        zips = [_INTEGERS([first + k // 2 + k % 2 * LANES for k in range(LANES)]) for first in (0, half)]
        for _ in range(3):  # so many perfect shuffles swap the line's number with the lane's
            lines = [builder.shuffle_vector(lines[k], lines[k + half], z) for k in range(half) for z in zips]
        for line, address in zip(lines, addresses(target, *arguments[3:]), strict=True):
            builder.store(line, builder.bitcast(address, _FLOATS.as_pointer()), align=4)

    kinds = (source, types.int64, types.int64, target, types.int64, types.int64)
    return (types.void(*kinds), emit) if _is_floats(source) and _is_floats(target) else None


@_instruction
def repeated(typing: Any, value: Any) -> Any:
    """One number in every lane."""
    return _VECTOR(types.float32), lambda _, builder, __, arguments: _repeated(builder, arguments[0])


@_instruction
def counting(typing: Any) -> Any:
    """0, 1, 2 and so on."""
    return _VECTOR(), lambda *_: _FLOATS([float(lane) for lane in range(LANES)])


@_instruction
def clipped(typing: Any, vector: Any, low: Any, high: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, least, most = arguments
        value = builder.select(builder.fcmp_ordered(">", value, least), value, least)
        return builder.select(builder.fcmp_ordered("<", value, most), value, most)

    return _VECTOR(_VECTOR, _VECTOR, _VECTOR), emit


@_instruction
def summed(typing: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = arguments[0]
        for apart in (4, 2, 1):
            swapped = _INTEGERS([lane ^ apart for lane in range(LANES)])
            value = builder.fadd(value, builder.shuffle_vector(value, value, swapped))
        return builder.extract_element(value, _INTEGER(0))

    return types.float32(_VECTOR), emit


@_instruction
def at_most(typing: Any, vector: Any, limits: Any) -> Any:
    """A bit for each lane that is not above its limit."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<=", *arguments), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(_VECTOR, _VECTOR), emit


@_instruction
def lowest_bit(typing: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set. There must be one."""
    return types.int64(types.int64), lambda _, builder, __, given: builder.cttz(given[0], ir.IntType(1)(1))


@_instruction
def interpolated(typing: Any, table: Any, start: Any, places: Any, reach: Any) -> Any:
    """The table that begins at `start`, interpolated linearly at ascending places from 0 on.

    `reach` is a literal: 1 or 2 if neighbouring places are less than that far apart, and else 0. Then the
    values come from one or two short windows, which may reach two vectors past the last place.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        origin = _address(context, builder, table, *arguments[:2])
        cells = builder.fptosi(arguments[2], _INTEGERS)
        share = builder.fsub(arguments[2], builder.sitofp(cells, _FLOATS))
        if reach.literal_value and "+avx2" in context.codegen().magic_tuple()[2]:
            low, high = _permuted(builder, origin, cells, reach.literal_value)
        else:
            low, high = (_gathered(builder, origin, cells, offset) for offset in (0, 1))
        rise = builder.fmul(share, builder.fsub(high, low), flags=["contract"])
        return builder.fadd(low, rise, flags=["contract"])

    is_known = _is_floats(table) and isinstance(reach, types.IntegerLiteral)
    return (_VECTOR(table, types.int64, _VECTOR, reach), emit) if is_known else None


def _gathered(builder: Any, origin: Any, cells: Any, offset: int) -> Any:
    values = _FLOATS(ir.Undefined)
    for lane in map(_INTEGER, range(LANES)):
        cell = builder.add(builder.extract_element(cells, lane), _INTEGER(offset))
        values = builder.insert_element(values, builder.load(builder.gep(origin, [cell])), lane)
    return values


def _permuted(builder: Any, origin: Any, cells: Any, windows: int) -> list[Any]:
    """The values at `cells` and at the cells after them. A permute costs a tenth of a gather."""
    kind = ir.FunctionType(_FLOATS, [_FLOATS, _INTEGERS])
    permute = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx2.permps")
    each = LANES // windows
    leaders = builder.shuffle_vector(cells, cells, _INTEGERS([lane // each * each for lane in range(LANES)]))
    within = builder.sub(cells, leaders)
    starts = [
        builder.gep(origin, [builder.extract_element(cells, _INTEGER(lane))])
        for lane in range(0, LANES, each)
    ]
    halves = _INTEGERS([lane + LANES * (lane >= each) for lane in range(LANES)])
    values = []
    for offset in (0, 1):
        parts = [builder.call(permute, [_loaded(builder, start, offset), within]) for start in starts]
        values.append(builder.shuffle_vector(parts[0], parts[-1], halves))
    return values


def _define(operation: Callable[[Any, Any], Any], name: str) -> None:
    @_instruction
    def apply(typing: Any, first: Any, second: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, name)(*arguments, flags=["contract"])

        return _VECTOR(_VECTOR, _VECTOR), emit

    def choose(first: Any, second: Any) -> Any:
        def applied(first: Any, second: Any) -> Any:
            return apply(first, second)

        return applied if first == second == _VECTOR else None

    overload(operation, strict=False)(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")

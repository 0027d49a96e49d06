"""Several floats as one value inside kernels, for loops that LLVM would not vectorise by itself.

A vector has `LANES` floats, or `WIDE` if it comes from `load_wide` or `repeated_wide`. The other instructions
take either kind, but do not mix them.

They compile to whatever vector instructions the processor has. Only `interpolated` needs AVX2 to be fast, and
has a portable form for other processors. No index is checked. None of these can be called from Python.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model

# What Numba compiles for, which NUMBA_CPU_FEATURES can make less than the processor has.
_FEATURES = (get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES).split(",")

LANES = 8
WIDE = 16 if "+avx512f" in _FEATURES else LANES  # the processor's widest vector

_INTEGER = ir.IntType(32)
_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(_INTEGER, LANES)
_WIDE_FLOATS = ir.VectorType(ir.FloatType(), WIDE)


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"vector{lanes}")


_VECTOR, _WIDE_VECTOR = _VectorType(LANES), _VectorType(WIDE)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, ir.VectorType(ir.FloatType(), numba_type.lanes))


def padded(count: int, lanes: int = LANES) -> int:
    """`count`, rounded up to whole vectors."""
    return -(-count // lanes) * lanes


def _instruction(function: Callable[..., Any]) -> Callable[..., Any]:
    return intrinsic(function)  # type: ignore[no-any-return]


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


def _loaded(builder: Any, address: Any, offset: int = 0, lanes: int = LANES) -> Any:
    kind = ir.VectorType(ir.FloatType(), lanes)
    return builder.load(builder.bitcast(builder.gep(address, [_INTEGER(offset)]), kind.as_pointer()), align=4)


def _shuffled(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INTEGER, len(lanes))(list(lanes)))


def _repeated(builder: Any, value: Any, lanes: int) -> Any:
    empty = ir.VectorType(value.type, lanes)(ir.Undefined)
    return _shuffled(builder, builder.insert_element(empty, value, _INTEGER(0)), empty, [0] * lanes)


def _call(builder: Any, name: str, result: Any, *given: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in given])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), given)


def _is_floats(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _are_alike(first: Any, *others: Any) -> bool:
    return isinstance(first, _VectorType) and all(other == first for other in others)


def _makers(kind: _VectorType) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """The instructions that make a vector, and so decide its width."""

    def load(typing: Any, array: Any, index: Any) -> Any:
        """The values from `index` on, of a float32 array taken as flat."""

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _loaded(builder, _address(context, builder, array, *arguments), lanes=kind.lanes)

        return (kind(array, types.int64), emit) if _is_floats(array) else None

    def repeated(typing: Any, value: Any) -> Any:
        """One number in every lane."""
        return kind(types.float32), lambda _, builder, __, given: _repeated(builder, given[0], kind.lanes)

    return _instruction(load), _instruction(repeated)


load, repeated = _makers(_VECTOR)
load_wide, repeated_wide = _makers(_WIDE_VECTOR)


@_instruction
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, *arguments[:2])
        builder.store(arguments[2], builder.bitcast(address, arguments[2].type.as_pointer()), align=4)

    return (
        (types.void(array, types.int64, vector), emit) if _is_floats(array) and _are_alike(vector) else None
    )


@_instruction
def item(typing: Any, array: Any, index: Any) -> Any:
    """One value of an array taken as flat. Indexing would first test for a negative index."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments))

    return (array.dtype(array, types.int64), emit) if array.layout == "C" else None


def _masked(builder: Any, address: Any, count: Any) -> tuple[Any, Any, Any]:
    """The address of a wide vector, its alignment, and a mask of its first `count` lanes."""
    lanes = ir.VectorType(_INTEGER, WIDE)(list(range(WIDE)))
    mask = builder.icmp_signed("<", lanes, _repeated(builder, builder.trunc(count, _INTEGER), WIDE))
    return builder.bitcast(address, _WIDE_FLOATS.as_pointer()), _INTEGER(4), mask


@_instruction
def load_first(typing: Any, array: Any, index: Any, count: Any) -> Any:
    """A wide vector that touches only `count` values of the array, and has zeros after them."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        where = _masked(builder, _address(context, builder, array, *arguments[:2]), arguments[2])
        return _call(builder, f"llvm.masked.load.v{WIDE}f32.p0", _WIDE_FLOATS, *where, _WIDE_FLOATS(None))

    return (_WIDE_VECTOR(array, types.int64, types.int64), emit) if _is_floats(array) else None


@_instruction
def store_first(typing: Any, array: Any, index: Any, count: Any, vector: Any) -> Any:
    """Store no more than `count` lanes of a wide vector."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        where = _masked(builder, _address(context, builder, array, *arguments[:2]), arguments[2])
        _call(builder, f"llvm.masked.store.v{WIDE}f32.p0", ir.VoidType(), arguments[3], *where)

    return (types.void(array, types.int64, types.int64, _WIDE_VECTOR), emit) if _is_floats(array) else None


@_instruction
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring a value into the second cache. The index may lie outside the array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, *arguments)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, *map(_INTEGER, (0, 2, 1)))

    return (types.void(array, types.int64), emit) if _is_floats(array) else None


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
def counting_wide(typing: Any) -> Any:
    """0, 1, 2 and so on."""
    return _WIDE_VECTOR(), lambda *_: _WIDE_FLOATS([float(lane) for lane in range(WIDE)])


@_instruction
def clipped(typing: Any, vector: Any, low: Any, high: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, least, most = arguments
        value = builder.select(builder.fcmp_ordered(">", value, least), value, least)
        return builder.select(builder.fcmp_ordered("<", value, most), value, most)

    return (vector(vector, low, high), emit) if _are_alike(vector, low, high) else None


@_instruction
def square_root(typing: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, f"llvm.sqrt.v{vector.lanes}f32", arguments[0].type, *arguments)

    return (vector(vector), emit) if _are_alike(vector) else None


@_instruction
def summed(typing: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, apart = arguments[0], vector.lanes
        while apart := apart // 2:
            swapped = [lane ^ apart for lane in range(vector.lanes)]
            value = builder.fadd(value, _shuffled(builder, value, value, swapped))
        return builder.extract_element(value, _INTEGER(0))

    return (types.float32(vector), emit) if _are_alike(vector) else None


@_instruction
def at_most(typing: Any, vector: Any, limits: Any) -> Any:
    """A bit for each lane that is not above its limit."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<=", *arguments), ir.IntType(vector.lanes))
        return builder.zext(bits, ir.IntType(64))

    return (types.int64(vector, limits), emit) if _are_alike(vector, limits) else None


@_instruction
def lowest_bit(typing: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set. There must be one."""
    return types.int64(types.int64), lambda _, builder, __, given: builder.cttz(given[0], ir.IntType(1)(1))


@_instruction
def differences(typing: Any, vector: Any) -> Any:
    """The next lane less each lane, and zero in the last."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        later = [min(lane + 1, vector.lanes - 1) for lane in range(vector.lanes)]
        return builder.fsub(_shuffled(builder, arguments[0], arguments[0], later), arguments[0])

    return (vector(vector), emit) if _are_alike(vector) else None


@_instruction
def interpolated(typing: Any, lower: Any, upper: Any, places: Any) -> Any:
    """A table of two wide vectors, interpolated linearly at places from 0 to its last lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        cells = builder.fptosi(arguments[2], ir.VectorType(_INTEGER, WIDE))
        share = builder.fsub(arguments[2], builder.sitofp(cells, arguments[2].type))
        low, high = (
            _picked(builder, arguments[0], arguments[1], own)
            for own in (cells, builder.add(cells, cells.type(1)))
        )
        rise = builder.fmul(share, builder.fsub(high, low), flags=["contract"])
        return builder.fadd(low, rise, flags=["contract"])

    return (places(lower, upper, places), emit) if _are_alike(_WIDE_VECTOR, lower, upper, places) else None


def _picked(builder: Any, lower: Any, upper: Any, cells: Any) -> Any:
    """The lanes of two vectors that `cells` name, counting round. A permute costs a tenth of a gather."""
    if "+avx512f" in _FEATURES:
        return _call(builder, "llvm.x86.avx512.vpermi2var.ps.512", lower.type, lower, cells, upper)
    if "+avx2" in _FEATURES:
        is_upper = builder.icmp_signed("<", builder.shl(cells, cells.type(28)), cells.type(0))
        halves = (_call(builder, "llvm.x86.avx2.permps", half.type, half, cells) for half in (upper, lower))
        return builder.select(is_upper, *halves)
    table, values = cgutils.alloca_once(builder, lower.type, 2), lower.type(ir.Undefined)
    for offset, half in enumerate((lower, upper)):
        builder.store(half, builder.gep(table, [_INTEGER(offset)]))
    floats, cells = (
        builder.bitcast(table, ir.FloatType().as_pointer()),
        builder.and_(cells, cells.type(2 * WIDE - 1)),
    )
    for lane in map(_INTEGER, range(WIDE)):
        value = builder.load(builder.gep(floats, [builder.extract_element(cells, lane)]))
        values = builder.insert_element(values, value, lane)
    return values


def _define(operation: Callable[[Any, Any], Any], name: str) -> None:
    @_instruction
    def apply(typing: Any, first: Any, second: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, name)(*arguments, flags=["contract"])

        return first(first, second), emit

    def choose(first: Any, second: Any) -> Any:
        def applied(first: Any, second: Any) -> Any:
            return apply(first, second)

        return applied if _are_alike(first, second) else None

    overload(operation, strict=False)(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")

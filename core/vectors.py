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
def counting(typing: Any) -> Any:
    """0, 1, 2 and so on."""
    return _VECTOR(), lambda *_: _FLOATS([float(lane) for lane in range(LANES)])


@_instruction
def clipped(typing: Any, vector: Any, low: Any, high: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, least, most = arguments
        value = builder.select(builder.fcmp_ordered(">", value, least), value, least)
        return builder.select(builder.fcmp_ordered("<", value, most), value, most)

    return (vector(vector, low, high), emit) if _are_alike(vector, low, high) else None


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
def interpolated(typing: Any, table: Any, start: Any, places: Any, reach: Any) -> Any:
    """The table that begins at `start`, interpolated linearly at ascending places from 0 on.

    `reach` is a literal: 1 or 2 if neighbouring places are less than that far apart, and else 0. Then the
    values come from one or two short windows, which may reach two vectors past the last place.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        origin = _address(context, builder, table, *arguments[:2])
        cells = builder.fptosi(arguments[2], _INTEGERS)
        share = builder.fsub(arguments[2], builder.sitofp(cells, _FLOATS))
        if reach.literal_value and "+avx2" in _FEATURES:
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

        return first(first, second), emit

    def choose(first: Any, second: Any) -> Any:
        def applied(first: Any, second: Any) -> Any:
            return apply(first, second)

        return applied if _are_alike(first, second) else None

    overload(operation, strict=False)(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")

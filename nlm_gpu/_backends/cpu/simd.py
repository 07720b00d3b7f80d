"""Gives Numba vectors of float32, and arithmetic on them.

Numba's own vectoriser gives up on values carried from step to step and stops at 256 bits. This
module emits portable LLVM vector code, so the same kernels serve AVX-512, AVX2 and NEON.
"""

import contextlib
import operator
from collections.abc import Callable, Sequence
from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    overload,
    register_model,
    type_callable,
)


def _cpu_features() -> str:
    """Those that Numba compiles for."""
    if config.CPU_FEATURES is not None:
        return str(config.CPU_FEATURES)
    with contextlib.suppress(RuntimeError):  # LLVM cannot tell on every system.
        return llvmlite.binding.get_host_cpu_features().flatten() if config.ENABLE_AVX else ""
    return ""


_FEATURES = _cpu_features()
# Numba keeps the host's features for a CPU that is only named, which is done to try a lesser one.
_IS_ONLY_NAMED = config.CPU_NAME is not None and config.CPU_FEATURES is None
HAS_AVX = "+avx" in _FEATURES
HAS_AVX512 = "+avx512dq" in _FEATURES and not _IS_ONLY_NAMED
LANES = 16 if HAS_AVX512 else 8
LINE = 16  # Floats in a line of the cache.
WIDE = 4 * LANES  # Several registers in step hide the latency of a long chain of operations.

_FLUSH_TO_ZERO = 0x8040  # In x86's MXCSR, for results and for operands.
_INT32 = ir.IntType(32)


class Vector(types.Type):
    """Numba's type for so many floats in one register, or in a few."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(name=f"float32x{lanes}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    """Tells Numba which of LLVM's types holds a `Vector`."""

    def __init__(self, manager: Any, vector_type: Vector) -> None:
        super().__init__(manager, vector_type, ir.VectorType(ir.FloatType(), vector_type.lanes))


vector = Vector(LANES)


def constant(like: Any, value: float) -> Any:
    return ir.Constant(like.type, [value] * like.type.count)


def emit_splat(context: Any, builder: Any, number: Any, number_type: Any, lanes: int) -> Any:
    return _repeated(builder, context.cast(builder, number, number_type, types.float32), lanes)


def _repeated(builder: Any, number: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(number.type, lanes), ir.Undefined)
    first = builder.insert_element(empty, number, _INT32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT32, lanes), None))


def emit_lanes(builder: Any, first: Any, second: Any, picks: Sequence[int]) -> Any:
    """Lanes of the two vectors laid end to end."""
    return builder.shuffle_vector(first, second, ir.VectorType(_INT32, len(picks))(list(picks)))


def emit_joined(builder: Any, parts: Sequence[Any]) -> Any:
    """A power of two of vectors, laid end to end."""
    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [emit_lanes(builder, low, high, range(2 * low.type.count)) for low, high in pairs]
    return parts[0]


def emit_call(builder: Any, name: str, result_type: Any, *arguments: Any) -> Any:
    """Of one of LLVM's intrinsics."""
    signature = ir.FunctionType(result_type, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}")
    return builder.call(function, arguments)


def emit_multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return emit_call(builder, f"fmuladd.v{a.type.count}f32", a.type, a, b, c)


def lanewise(operands: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """Type and lower an operation whose operands may each be a vector or a number."""
    result = next((operand for operand in operands if isinstance(operand, Vector)), vector)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = [
            value if kind == result else emit_splat(context, builder, value, kind, result.lanes)
            for value, kind in zip(arguments, signature.args, strict=True)
        ]
        return emit(builder, *vectors)

    return result(*operands), lower


def _define_operator(python_operator: Any, instruction: str) -> None:
    """Not by `overload`, which would compile a function for each pair of types."""

    @type_callable(python_operator)
    def result_type(_: Any) -> Any:
        return lambda a, b: next((one for one in (a, b) if isinstance(one, Vector)), None)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _, emit = lanewise(signature.args, getattr(ir.IRBuilder, instruction))
        return emit(context, builder, signature, arguments)

    for operands in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(python_operator, *operands)(lower)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """The number in every lane."""
    return lanewise((number,), lambda _, lanes: lanes)


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c."""
    return lanewise((a, b, c), emit_multiply_add)


@intrinsic
def square_root(_: Any, lanes: Any) -> Any:
    return lanewise(
        (lanes,), lambda builder, a: emit_call(builder, f"sqrt.v{a.type.count}f32", a.type, a)
    )


@intrinsic
def absolute(_: Any, lanes: Any) -> Any:
    return lanewise(
        (lanes,), lambda builder, a: emit_call(builder, f"fabs.v{a.type.count}f32", a.type, a)
    )


def _emit_maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _emit_minimum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    return lanewise((a, b), _emit_maximum)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    return lanewise((a, b), _emit_minimum)


def _define_reduction(join: Callable[..., Any]) -> Any:
    @intrinsic
    def reduce(_: Any, lanes: Any) -> Any:
        def lower(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
            (rest,) = arguments
            while half := rest.type.count // 2:
                halves = (emit_lanes(builder, rest, rest, range(at, at + half)) for at in (0, half))
                rest = join(builder, *halves)
            return builder.extract_element(rest, _INT32(0))

        return types.float32(lanes), lower

    return reduce


total = _define_reduction(ir.IRBuilder.fadd)
largest = _define_reduction(_emit_maximum)


@intrinsic
def keep_below(_: Any, lanes: Any, key: Any, limit: Any) -> Any:
    """Zero the lanes in which key is not below limit."""

    def emit(builder: Any, lanes: Any, key: Any, limit: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", key, limit), lanes, constant(lanes, 0))

    return lanewise((lanes, key, limit), emit)


@intrinsic
def lanes_below(_: Any, lanes: Any, bits: Any) -> Any:
    """A bit for each lane that, read as an integer, is less than `bits`."""

    def lower(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        integers = builder.bitcast(arguments[0], ir.VectorType(_INT32, lanes.lanes))
        below = builder.icmp_signed("<", integers, _repeated(builder, arguments[1], lanes.lanes))
        flags = builder.bitcast(below, ir.IntType(lanes.lanes))
        return builder.zext(flags, ir.IntType(64))

    return types.int64(lanes, types.int32), lower


@intrinsic
def count_below(_: Any, array: Any, bits: Any) -> Any:
    """How many floats, read as integers, are less than `bits`. They are whole WIDE vectors."""

    def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        integers, limit = ir.VectorType(_INT32, WIDE), _repeated(builder, arguments[1], WIDE)
        counts = cgutils.alloca_once_value(builder, ir.Constant(integers, None))
        length = context.make_array(array)(context, builder, arguments[0]).nitems
        with cgutils.for_range_slice(builder, length.type(0), length, length.type(WIDE)) as (at, _):
            some = builder.bitcast(
                emit_load(context, builder, array, arguments[0], at, WIDE), integers
            )
            below = builder.zext(builder.icmp_signed("<", some, limit), integers)
            builder.store(builder.add(builder.load(counts), below), counts)
        return emit_call(builder, f"vector.reduce.add.v{WIDE}i32", _INT32, builder.load(counts))

    return types.int32(array, types.int32), lower


@intrinsic
def count_bits(_: Any, number: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, arguments: builder.ctpop(*arguments)


@intrinsic
def lane_numbers(_: Any) -> Any:
    numbers = ir.Constant(ir.VectorType(ir.FloatType(), LANES), list(map(float, range(LANES))))
    return vector(), lambda *_: numbers


def emit_address(
    context: Any, builder: Any, array_type: Any, array: Any, index: Any, lanes: int
) -> Any:
    array = context.make_array(array_type)(context, builder, array)
    if context.enable_boundscheck:
        for end in (index, builder.add(index, index.type(lanes - 1))):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
    pointer = ir.VectorType(ir.FloatType(), lanes).as_pointer()
    return builder.bitcast(builder.gep(array.data, [index]), pointer)


def emit_load(
    context: Any, builder: Any, array_type: Any, array: Any, index: Any, lanes: int
) -> Any:
    return builder.load(emit_address(context, builder, array_type, array, index, lanes), align=4)


def define_load(lanes: int) -> Any:
    @intrinsic
    def load(_: Any, array: Any, index: Any) -> Any:
        """Floats of a contiguous array, from a flat index."""

        def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            source, at = arguments
            return emit_load(context, builder, array, source, at, lanes)

        return Vector(lanes)(array, types.intp), lower

    return load


load = define_load(LANES)
load_wide = define_load(WIDE)


@overload(len)
def _count_lanes(lanes):  # type: ignore[no-untyped-def]
    count = lanes.lanes if isinstance(lanes, Vector) else None
    return count and (lambda lanes: count)


@intrinsic
def load_like(_: Any, like: Any, array: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        _, source, at = arguments
        return emit_load(context, builder, array, source, at, like.lanes)

    return like(like, array, types.intp), lower


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        target, at, value = arguments
        builder.store(
            value, emit_address(context, builder, array, target, at, lanes.lanes), align=4
        )
        return context.get_dummy_value()

    return types.none(array, types.intp, lanes), lower


def define_registers(lanes: int) -> Any:
    @intrinsic(prefer_literal=True)
    def registers(_: Any, count: Any) -> Any:
        """Zeroed vectors to index. They stay in registers if loops over them have fixed lengths."""

        def lower(context: Any, builder: Any, *_: Any) -> Any:
            zero = ir.Constant(context.get_value_type(Vector(lanes)), None)
            first = cgutils.alloca_once(builder, zero.type, count.literal_value)
            for n in range(count.literal_value):
                builder.store(zero, builder.gep(first, [_INT32(n)]))
            return first

        is_literal = hasattr(count, "literal_value")
        return (types.CPointer(Vector(lanes))(count), lower) if is_literal else None

    return registers


registers = define_registers(LANES)


@intrinsic
def transpose(_: Any, rows: Any) -> Any:
    """In place, of as many `registers` as each has lanes."""
    lanes = rows.dtype.lanes

    def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        slots = [builder.gep(arguments[0], [_INT32(n)]) for n in range(lanes)]
        values = list(map(builder.load, slots))
        for side in (2**n for n in range(lanes.bit_length() - 1)):
            # Each square twice this side swaps its upper right and lower left quarters.
            upper = [n + lanes - side if n & side else n for n in range(lanes)]
            for top in (n for n in range(lanes) if not n & side):
                pair = values[top], values[top + side]
                values[top] = emit_lanes(builder, *pair, upper)
                values[top + side] = emit_lanes(builder, *pair, [n + side for n in upper])
        for value, slot in zip(values, slots, strict=True):
            builder.store(value, slot)
        return context.get_dummy_value()

    return types.none(rows), lower


@intrinsic
def flush_denormals(_: Any, flush: Any) -> Any:
    """Set whether this thread treats denormals as 0, and return the old setting.

    On x86 each one costs over a hundred cycles, and tiny weights make many.
    """

    def lower(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        if not llvmlite.binding.get_process_triple().startswith("x86_64"):
            return cgutils.false_bit
        slot = cgutils.alloca_once(builder, _INT32)
        address = builder.bitcast(slot, cgutils.voidptr_t)  # Numba 0.61 checks its type.
        emit_call(builder, "x86.sse.stmxcsr", ir.VoidType(), address)
        old, bits = builder.load(slot), _INT32(_FLUSH_TO_ZERO)
        with_bits, without_bits = builder.or_(old, bits), builder.and_(old, builder.not_(bits))
        builder.store(builder.select(arguments[0], with_bits, without_bits), slot)
        emit_call(builder, "x86.sse.ldmxcsr", ir.VoidType(), address)
        return builder.icmp_unsigned("==", old, with_bits)

    return types.boolean(types.boolean), lower

"""Moves floats between the lanes of vectors."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from nlm_gpu._backends.cpu.simd import (
    LANES,
    Vector,
    emit_address,
    emit_joined,
    emit_lanes,
    emit_load,
    vector,
)

RUN = 4  # Floats in the part of a vector within which shuffles are cheapest.
_INT32 = ir.IntType(32)


def _run_starts(context: Any, builder: Any, kinds: Any, arguments: Any) -> list[Any]:
    _, offset, corners, first = arguments[:4]
    data = context.make_array(kinds[2])(context, builder, corners).data
    numbers = (builder.add(first, first.type(n)) for n in range(0, LANES, RUN))
    return [builder.add(offset, builder.load(builder.gep(data, [n]))) for n in numbers]


@intrinsic
def load_runs(_: Any, array: Any, offset: Any, corners: Any, first: Any) -> Any:
    """A run at this offset from every fourth of LANES corners, from the `first` on."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        starts = _run_starts(context, builder, signature.args, arguments)
        parts = [emit_load(context, builder, array, arguments[0], at, RUN) for at in starts]
        return emit_joined(builder, parts)

    return vector(array, types.intp, corners, types.intp), lower


@intrinsic
def store_runs(_: Any, array: Any, offset: Any, corners: Any, first: Any, lanes: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for n, at in enumerate(_run_starts(context, builder, signature.args, arguments)):
            run = emit_lanes(builder, arguments[4], arguments[4], range(RUN * n, RUN * (n + 1)))
            builder.store(
                run, emit_address(context, builder, array, arguments[0], at, RUN), align=4
            )
        return context.get_dummy_value()

    return types.none(array, types.intp, corners, types.intp, lanes), lower


@intrinsic
def transpose_runs(_: Any, rows: Any) -> Any:
    """In place, of each square of runs in four `registers`."""

    def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        slots = [builder.gep(arguments[0], [_INT32(n)]) for n in range(RUN)]
        values = list(map(builder.load, slots))
        low = [n // RUN * RUN + n % RUN // 2 + n % 2 * LANES for n in range(LANES)]
        for _ in range(2):
            values = [
                emit_lanes(builder, one, other, [n + half for n in low])
                for one, other in (values[::2], values[1::2])
                for half in (0, 2)
            ]
        for value, slot in zip(values, slots, strict=True):
            builder.store(value, slot)
        return context.get_dummy_value()

    return types.none(rows), lower


@intrinsic
def pair_sums(_: Any, first: Any, second: Any) -> Any:
    """Of neighbouring lanes, in two vectors laid end to end."""

    def lower(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        one, other = arguments
        return builder.fadd(
            *(emit_lanes(builder, one, other, range(n, 2 * LANES, 2)) for n in (0, 1))
        )

    return vector(vector, vector), lower


@intrinsic
def interleaved(_: Any, even: Any, odd: Any) -> Any:
    def lower(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        one, other = arguments
        return emit_lanes(builder, one, other, [n // 2 + n % 2 * LANES for n in range(2 * LANES)])

    return Vector(2 * LANES)(vector, vector), lower

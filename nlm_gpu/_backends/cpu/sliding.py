"""Sums over a sliding run of pixels, kept in registers.

Nothing is ever subtracted, so a huge value leaves no trace once it has passed. Taps are tuples, so
that their number is known when compiling. A tuple of integers stands for taps that are all 1.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from nlm_gpu._backends.cpu.simd import (
    HAS_AVX512,
    LANES,
    LINE,
    WIDE,
    Vector,
    constant,
    emit_lanes,
    emit_load,
    emit_multiply_add,
    emit_splat,
)

_LONGEST_BY_LOADS = 11


@intrinsic
def empty_column(_: Any, taps: Any) -> Any:
    """The state with which `feed_column` starts: vectors of -0, which LLVM may drop from a sum.

    They span a line of the cache for a box. Other taps need the registers themselves.
    """
    column = types.UniTuple(Vector(LINE if _is_box(taps) else LANES), len(taps) + 1)

    def lower(context: Any, builder: Any, *_: Any) -> Any:
        nothing = context.get_value_type(column.dtype)([-0.0] * column.dtype.lanes)
        return context.make_tuple(builder, column, [nothing] * len(column))

    return column(taps), lower


@intrinsic
def feed_column(_: Any, column: Any, taps: Any, upper: Any, lower: Any) -> Any:
    """Add the next two rows. Items 0 and 1 of the result are the sums that they complete."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        old, tap_values, *rows = arguments
        state = cgutils.unpack_tuple(builder, old)[2:]
        if _is_box(taps):
            return context.make_tuple(builder, column, _feed_box(builder, state, *rows))
        complete = []
        for row in rows:
            sums = [*state, constant(row, -0.0)]
            pairs = zip(_splats(context, builder, taps, tap_values, row), sums, strict=True)
            first, *state = [emit_multiply_add(builder, tap, row, total) for tap, total in pairs]
            complete.append(first)
        return context.make_tuple(builder, column, complete + state)

    return column(column, taps, upper, lower), emit


def _feed_box(builder: Any, state: list[Any], upper: Any, lower: Any) -> list[Any]:
    """A box is some pairs of rows and one row more, which takes about half the additions."""
    if not state:
        return [upper, lower]
    of_pairs, lower_rows = state[: len(state) // 2], state[len(state) // 2 :]
    pair = builder.fadd(upper, lower)
    fed = [*(builder.fadd(pair, total) for total in of_pairs[1:]), pair]
    complete = [builder.fadd(of_pairs[0], upper), builder.fadd(fed[0], lower_rows[0])]
    return [*complete, *fed, *lower_rows[1:], lower]


@intrinsic
def feed_row(_: Any, box: Any, lanes: Any) -> Any:
    """In each lane, the sum over the run that ends there, for taps that are all 1.

    Call it in a loop on consecutive vectors: each place that calls it remembers what came before.
    """

    def lower(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        if HAS_AVX512:  # Any shuffle is then one instruction.
            return _sum_by_doubling(builder, arguments[1], len(box))
        return _box_sum(builder, partial(_delayed, builder, arguments[1]), len(box))

    return lanes(box, lanes), lower


@intrinsic
def load_row_sums(_: Any, taps: Any, array: Any, index: Any) -> Any:
    """As `feed_row`, for any taps and the wide vector at an index."""

    def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        tap_values, source, at = arguments

        def earlier(lag: int) -> Any:
            return emit_load(context, builder, array, source, builder.sub(at, at.type(lag)), WIDE)

        if _is_box(taps) and HAS_AVX512 and len(taps) > _LONGEST_BY_LOADS:
            return _sum_by_doubling(builder, earlier(0), len(taps))
        if _is_box(taps):
            return _box_sum(builder, earlier, len(taps))
        rows = list(map(earlier, range(len(taps))))
        total = constant(rows[0], -0.0)
        for tap, row in zip(_splats(context, builder, taps, tap_values, total), rows, strict=True):
            total = emit_multiply_add(builder, tap, row, total)
        return total

    return Vector(WIDE)(taps, array, types.intp), lower


def _is_box(taps_type: Any) -> bool:
    return isinstance(taps_type.dtype, types.Integer)


def _splats(context: Any, builder: Any, taps_type: Any, taps: Any, like: Any) -> list[Any]:
    numbers = cgutils.unpack_tuple(builder, taps)
    return [emit_splat(context, builder, tap, taps_type.dtype, like.type.count) for tap in numbers]


def _box_sum(builder: Any, earlier: Callable[[int], Any], length: int) -> Any:
    """Add up a short run, and then that run as it was earlier, and then what is left.

    `earlier` gives what the stream held so many lanes before. If it loads them, the work is shared
    between the units that load and the one that shuffles.
    """
    # AVX2 shuffles by an even lag at half the cost.
    step = min(3 if HAS_AVX512 and length > 5 else 2, length)
    run, covered = reduce(builder.fadd, map(earlier, range(step))), length // step * step
    terms = [*map(earlier, range(covered, length))]
    terms += [_delayed(builder, run, lag) for lag in range(0, covered, step)]
    return reduce(builder.fadd, terms)


def _sum_by_doubling(builder: Any, row: Any, length: int) -> Any:
    """Double the run again and again, and join the runs that make up the length."""
    total, covered, run, run_length = row, 1, row, 1
    while covered < length:
        run, run_length = builder.fadd(run, _delayed(builder, run, run_length)), 2 * run_length
        if length & run_length:
            total = builder.fadd(total, _delayed(builder, run, covered))
            covered += run_length
    return total


def _delayed(builder: Any, row: Any, lag: int) -> Any:
    """What the stream held `lag` lanes earlier."""
    lanes = row.type.count
    while lag:
        step = min(lag, lanes)
        # Numba's `alloca_once_value` would move the builder past the end of a finished block.
        with builder.goto_entry_block():
            memory = builder.alloca(row.type)
            builder.store(constant(row, 0), memory)
        earlier = emit_lanes(
            builder, builder.load(memory), row, range(lanes - step, 2 * lanes - step)
        )
        builder.store(row, memory)
        row, lag = earlier, lag - step
    return row

"""Computes powers of two on vectors."""

from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

from nlm_gpu._backends.cpu.simd import (
    HAS_AVX,
    HAS_AVX512,
    LANES,
    constant,
    emit_call,
    emit_joined,
    emit_lanes,
    emit_multiply_add,
    lanewise,
)

# `exp2` takes x * EXPONENT_UNIT + EXPONENT_ZERO, which callers get for free from a multiply-add.
# Without AVX-512, that is the bits of about -2**x / 12, read as a signed number.
EXPONENT_UNIT, EXPONENT_ZERO = (1.0, 0.0) if HAS_AVX512 else (2.0**23, (123.3125 - 256) * 2.0**23)

# Minimax fits, within 9e-5 and exact where x is 0.
_OF_FRACTION = (0.077068329, 0.227643729, 0.695117475, 1.0)  # 2**f on [0, 1].
# -16 * 2**(-m - 1.3125) on [-2, -1]. The shift makes it lead with 1, which saves an instruction.
_OF_MANTISSA = (1.0, 0.08186, 6.12796, -5.837083)
# The same with one more term, within 4e-6.
_FINE_OF_FRACTION = (0.013427398, 0.052241025, 0.241281116, 0.693044682, 1.0)
_FINE_OF_MANTISSA = (-0.17320043, -0.02100697, -2.13418786, 4.03027398, -6.5673098)

_SIGN_AND_EXPONENT, _BITS_OF_ONE = -0x00800000, 0x3F800000
_INT32 = ir.IntType(32)
_ALL_LANES, _USUAL_ROUNDING, _ROUND_DOWN = ir.IntType(16)(-1), _INT32(4), _INT32(9)
# Either makes the bits of -0.0 out of a number that is too low.
_TO_INTEGERS = "x86.avx.cvtt.ps2dq.256" if HAS_AVX else f"fptosi.sat.v{LANES}i32.v{LANES}f32"


@intrinsic
def exp2(_: Any, exponent: Any) -> Any:
    """For x up to 4. It is 0 for a very negative x, and for minus infinity."""
    return _power(exponent, _OF_FRACTION, _OF_MANTISSA)


@intrinsic
def fine_exp2(_: Any, exponent: Any) -> Any:
    return _power(exponent, _FINE_OF_FRACTION, _FINE_OF_MANTISSA)


def _power(exponent: Any, of_fraction: tuple[float, ...], of_mantissa: tuple[float, ...]) -> Any:
    emit = partial(_by_scaling, of_fraction) if HAS_AVX512 else partial(_by_bits, of_mantissa)
    return lanewise((exponent,), emit)


def _by_bits(polynomial: tuple[float, ...], builder: Any, exponent: Any) -> Any:
    integers = ir.VectorType(_INT32, LANES)
    bits = _by_registers(builder, partial(emit_call, builder, _TO_INTEGERS, integers), exponent)
    whole = builder.bitcast(builder.and_(bits, constant(bits, _SIGN_AND_EXPONENT)), exponent.type)
    mantissa = builder.bitcast(builder.or_(bits, constant(bits, _BITS_OF_ONE)), exponent.type)
    return builder.fmul(whole, _evaluate(builder, polynomial, mantissa))


def _by_scaling(polynomial: tuple[float, ...], builder: Any, exponent: Any) -> Any:
    """One instruction takes the fraction, and one applies the rest."""

    def call(name: str, *arguments: Any) -> Any:
        arguments += (constant(arguments[0], 0), _ALL_LANES, _USUAL_ROUNDING)
        return emit_call(builder, f"x86.avx512.mask.{name}.ps.512", arguments[0].type, *arguments)

    fraction = _by_registers(builder, lambda part: call("reduce", part, _ROUND_DOWN), exponent)
    power = _evaluate(builder, polynomial, fraction)
    return _by_registers(builder, partial(call, "scalef"), power, exponent)


def _by_registers(builder: Any, emit: Callable[..., Any], *operands: Any) -> Any:
    """Apply to wide vectors what takes only those of one register."""
    parts = [
        emit(*(emit_lanes(builder, one, one, range(at, at + LANES)) for one in operands))
        for at in range(0, operands[0].type.count, LANES)
    ]
    return emit_joined(builder, parts)


def _evaluate(builder: Any, polynomial: tuple[float, ...], argument: Any) -> Any:
    highest, *others = polynomial
    value = constant(argument, highest)
    for coefficient in others:
        value = emit_multiply_add(builder, value, argument, constant(argument, coefficient))
    return value

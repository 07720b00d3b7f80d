"""Powers of two, on vectors."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from nlm_gpu._backends.cpu.simd import (
    HAS_AVX512,
    LANES,
    constant,
    emit_lanes,
    emit_maximum,
    emit_multiply_add,
    lanewise,
)

# `exp2` takes x * EXPONENT_UNIT + EXPONENT_ZERO, which callers get for free from a multiply-add.
# Without AVX-512, that is nearly the bits of the answer, read as a number.
EXPONENT_UNIT, EXPONENT_ZERO = (1.0, 0.0) if HAS_AVX512 else (2.0**23, 127 * 2.0**23)

# Minimax fit of 2**(m - 1) on [1, 2]; exact at 1, and within 9e-5.
_OF_MANTISSA = np.poly1d([0.077068329, -0.003561258, 0.471035004, 0.455457926])
_OF_FRACTION = _OF_MANTISSA(np.poly1d([1, 1]))
_EXPONENT_BITS, _MANTISSA_BITS, _BITS_OF_ONE = 0x7F800000, 0x007FFFFF, 0x3F800000
_INT32 = ir.IntType(32)
_ALL_LANES, _USUAL_ROUNDING, _ROUND_DOWN = ir.IntType(16)(-1), _INT32(4), _INT32(9)


@intrinsic
def exp2(_: Any, exponent: Any) -> Any:
    """0 for a very negative exponent, and for minus infinity."""
    return lanewise((exponent,), _by_scaling if HAS_AVX512 else _by_bits)


def _by_bits(builder: Any, exponent: Any) -> Any:
    exponent = emit_maximum(builder, exponent, constant(exponent, 1))  # 0 takes two instructions.
    bits = builder.fptosi(exponent, ir.VectorType(_INT32, exponent.type.count))
    whole = builder.bitcast(builder.and_(bits, constant(bits, _EXPONENT_BITS)), exponent.type)
    mantissa = builder.and_(bits, constant(bits, _MANTISSA_BITS))
    mantissa = builder.bitcast(builder.or_(mantissa, constant(bits, _BITS_OF_ONE)), whole.type)
    return builder.fmul(whole, _evaluate(builder, _OF_MANTISSA, mantissa))


def _by_scaling(builder: Any, exponent: Any) -> Any:
    """Five instructions instead of eight: one takes the fraction, and one applies the rest."""

    def call(name: str, *arguments: Any) -> Any:
        arguments += (constant(arguments[0], 0), _ALL_LANES, _USUAL_ROUNDING)
        signature = ir.FunctionType(arguments[0].type, [argument.type for argument in arguments])
        full_name = f"llvm.x86.avx512.mask.{name}.ps.512"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, signature, full_name), arguments
        )

    starts = range(0, exponent.type.count, LANES)
    parts = [emit_lanes(builder, exponent, exponent, range(at, at + LANES)) for at in starts]
    fractions = [call("reduce", part, _ROUND_DOWN) for part in parts]
    powers = [_evaluate(builder, _OF_FRACTION, fraction) for fraction in fractions]
    parts = [call("scalef", *pair) for pair in zip(powers, parts, strict=True)]
    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [emit_lanes(builder, low, high, range(2 * low.type.count)) for low, high in pairs]
    return parts[0]


def _evaluate(builder: Any, polynomial: Any, argument: Any) -> Any:
    highest, *others = polynomial.coefficients.tolist()
    value = constant(argument, highest)
    for coefficient in others:
        value = emit_multiply_add(builder, value, argument, constant(argument, coefficient))
    return value

"""Picks the least of many distances.

They are those below a limit, which is found by counting vectors of distances. That is several
times as fast as a heap when one candidate in twenty is wanted.
"""

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cpu import simd
from nlm_gpu._backends.cpu.jit import helper
from nlm_gpu._backends.cpu.simd import WIDE, load_wide

# Limits are the bits of floats, which are in the floats' order.
_INFINITY, NO_LIMIT = 0x7F800000, 0x7FFFFFFF
ROUGHLY = 2**20  # About a tenth more.
_FIRST_STEP = 2**22  # About half as much again.


@helper
def pick_least(distances: Array, guess: int, places: Array) -> tuple[int, int]:
    """Fill `places` with those of the least finite distances; of equal ones, the first.

    Returns how many there are, and a guess for the next call. `distances` is whole WIDE vectors.
    """
    limit, tied_below = _find_limit(distances, len(places), guess, 1)
    filled = 0
    for low, high in ((limit - limit, limit), (limit, tied_below)):
        for at in range(0, len(distances) if low < high else 0, WIDE):
            some = load_wide(distances, at)
            lanes = simd.lanes_below(some, high) & ~simd.lanes_below(some, low)
            while lanes and filled < len(places):
                places[filled] = at + simd.count_bits(~lanes & (lanes - 1))
                lanes, filled = lanes & (lanes - 1), filled + 1
    return filled, limit


@helper
def rough_limit(distances: Array, wanted: int, guess: int) -> int:
    """At least so many distances are below it, or else all the finite ones."""
    return _find_limit(distances, wanted, guess, ROUGHLY)[1]


@helper
def _find_limit(distances: Array, wanted: int, guess: int, tolerance: int) -> tuple[int, int]:
    """Either `wanted` distances are below the first limit, or the rest tie below the second."""
    low, high, step = 0, _INFINITY, _FIRST_STEP
    while high - low > tolerance:
        if not low < guess < high:
            guess, step = (low + high) // 2, _INFINITY
        count = simd.count_below(distances, guess)
        if count == wanted:
            return guess, guess
        if count < wanted:
            low, guess = guess, guess + step
        else:
            high, guess = guess, guess - step
        step = min(2 * step, _INFINITY)
    return low, high

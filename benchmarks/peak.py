"""This machine's peak rate of vector arithmetic, to hold the window kernel against."""

from concurrent.futures import ThreadPoolExecutor

import numba

from benchmarks.measure import seconds
from nlm_gpu._backends.cpu import simd

_CHAINS = 12  # Enough independent ones to fill the pipelines.
_STEPS = 20_000_000


@numba.njit(nogil=True)
def _multiply_and_add(steps, factor):
    sums = simd.registers(_CHAINS)
    for chain in range(_CHAINS):
        sums[chain] = simd.splat(chain)
    for _ in range(steps):
        for chain in range(_CHAINS):
            sums[chain] = simd.multiply_add(sums[chain], factor, factor)
    for chain in range(1, _CHAINS):
        sums[0] = sums[0] + sums[chain]
    return simd.total(sums[0])


def peak_operations(threads: int) -> float:
    """Operations on one float a second, with a multiply-add counting as one."""
    _multiply_and_add(1, 0.5)
    with ThreadPoolExecutor(threads) as pool:
        elapsed = seconds(
            lambda: list(pool.map(_multiply_and_add, [_STEPS] * threads, [0.5] * threads))
        )
    return threads * _STEPS * _CHAINS * simd.LANES / elapsed

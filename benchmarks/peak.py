"""This machine's peak rate of vector arithmetic, to hold the kernels against."""

import statistics
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numba

from benchmarks.contests import PLAIN, SIGMA
from benchmarks.measure import seconds
from benchmarks.page import Table
from benchmarks.pictures import add_noise, mosaic
from nlm_gpu import denoise
from nlm_gpu._backends.cpu import simd
from nlm_gpu._support.limits import default_threads

# Enough independent ones to fill the pipelines. Some only add, for which AMD has further units.
_CHAINS, _MULTIPLYING = 14, 8
_STEPS = 20_000_000
# Counted in the assembly of the inner loops: 4.5 for columns, 5.1 to add, and the rest for rows
# and weights.
_OPERATIONS_PER_PAIR = 21.6 if simd.HAS_AVX512 else 24.6
# What the formulas need for the distances, the covariance, the factor and the two substitutions.
_OPERATIONS_PER_GROUP = 2 * 39**2 * 49 + 48 * 49 * 50 / 2 + 49**3 / 6 + 48 * 49**2


@numba.njit(nogil=True)
def _multiply_and_add(steps, factor):
    sums = simd.registers(_CHAINS)
    for chain in range(_CHAINS):
        sums[chain] = simd.splat(chain)
    for _ in range(steps):
        for chain in range(_MULTIPLYING):
            sums[chain] = simd.multiply_add(sums[chain], factor, factor)
        for chain in range(_MULTIPLYING, _CHAINS):
            sums[chain] = sums[chain] + factor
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


def peak_tables(rounds: int) -> Iterator[Table]:
    if not simd.HAS_AVX:
        print("\nThe kernel's operations have been counted only for AVX2 and AVX-512.")
        return
    noisy = add_noise(mosaic(1080, 1920), SIGMA)
    works = {
        "Patch 7 and window 21": (PLAIN, PLAIN.search.size**2 // 2 * _OPERATIONS_PER_PAIR),
        "The matching and solving of `collaborative`": (
            "collaborative",
            _OPERATIONS_PER_GROUP / 49,
        ),
    }
    rows = []
    for name, (method, per_pixel) in works.items():
        run = partial(denoise, noisy, SIGMA, method=method, backend="cpu")
        run()
        turns = [(peak_operations(default_threads()), seconds(run)) for _ in range(rounds)]
        peak = statistics.median(peak for peak, _ in turns)
        share = statistics.median(noisy.size * per_pixel / peak / time for peak, time in turns)
        rows.append((name, f"{share:.0%}", f"{peak / 1e9:.0f}"))
    yield Table("peak", ["Work", "Share of the peak", "Peak, in billions a second"], rows)

"""Finds each pixel's nearest candidates in its group, by measuring them all.

The nearest are then those below a limit, which is found by counting vectors of distances. That is
several times as fast as a heap when one candidate in twenty is wanted.
"""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cpu import simd
from nlm_gpu._backends.cpu.blocks import AT_ONCE, BATCH, gather, measure_block
from nlm_gpu._backends.cpu.jit import helper, kernel
from nlm_gpu._backends.cpu.pool import Job, ranged_jobs
from nlm_gpu._backends.cpu.simd import WIDE, load_wide
from nlm_gpu._backends.cpu.tile import aligned_rows, round_up
from nlm_gpu._backends.interface import Descriptors, Groups
from nlm_gpu._backends.segments import split_groups

_MOST_PIXELS = 2048
# Limits are the bits of floats, which are in the floats' order.
_INFINITY = 0x7F800000
_FIRST_STEP = 2**22  # About half as much again.


def nearest_jobs(descriptors: Descriptors, groups: Groups, result: Array) -> list[Job]:
    spans, length = split_groups(groups.spans, _MOST_PIXELS, np), len(descriptors.offsets)

    def search(number: int, _: int) -> None:
        start, stop, first, last = spans[number].tolist()
        width = round_up(last - first, WIDE)
        scratch = ((AT_ONCE, length), (width // BATCH, length, BATCH), (AT_ONCE, width))
        pixels, pool = groups.pixels[start:stop], groups.candidates[first:last]
        _search(descriptors, pixels, pool, *map(aligned_rows, scratch), result[start:stop])

    return ranged_jobs(search, len(spans), 1)


@kernel
def _search(
    descriptors: Descriptors,
    pixels: Array,
    pool: Array,
    own: Array,
    batches: Array,
    distances: Array,
    result: Array,
) -> None:
    for n in range(len(batches)):
        gather(descriptors, pool[n * BATCH : (n + 1) * BATCH], batches[n].T)
    limit = place = 0
    for top in range(0, len(pixels), AT_ONCE):
        gather(descriptors, pixels[top : top + AT_ONCE], own)
        for n in range(len(batches)):
            measure_block(own, batches[n], distances, n * BATCH)
        for i in range(top, min(top + AT_ONCE, len(pixels))):
            row = distances[i - top]
            for spare in range(len(pool), len(row)):
                row[spare] = np.inf
            while place < len(pool) - 1 and pool[place] < pixels[i]:  # Both ascend.
                place += 1
            if pool[place] == pixels[i]:
                row[place] = np.inf
            limit, tied_below = _find_limit(row, result.shape[1], limit)
            _list_nearest(row, limit, tied_below, pool, result[i])


@helper
def _find_limit(distances: Array, wanted: int, guess: int) -> tuple[int, int]:
    """Either `wanted` distances are below the first limit, or the rest tie below the second."""
    low, high, step = 0, _INFINITY, _FIRST_STEP
    while high - low > 1:
        if not low < guess < high:
            guess, step = (low + high) // 2, _INFINITY
        count = 0
        for at in range(0, len(distances), WIDE):
            count += simd.count_bits(simd.lanes_below(load_wide(distances, at), guess))
        if count == wanted:
            return guess, guess
        if count < wanted:
            low, guess = guess, guess + step
        else:
            high, guess = guess, guess - step
        step = min(2 * step, _INFINITY)
    return low, high


@helper
def _list_nearest(distances: Array, limit: int, tied_below: int, pool: Array, row: Array) -> None:
    filled = 0
    for low, high in ((limit - limit, limit), (limit, tied_below)):
        for at in range(0, len(distances) if low < high else 0, WIDE):
            some = load_wide(distances, at)
            lanes = simd.lanes_below(some, high) & ~simd.lanes_below(some, low)
            while lanes and filled < len(row):
                row[filled] = pool[at + simd.count_bits(~lanes & (lanes - 1))]
                lanes, filled = lanes & (lanes - 1), filled + 1
    for spare in range(filled, len(row)):
        row[spare] = -1

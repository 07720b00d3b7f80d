"""Averages over candidates that a group of pixels shares, a batch of them at a time."""

import itertools
from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cpu import simd
from nlm_gpu._backends.cpu.descriptors import (
    AT_ONCE,
    BATCH,
    Curve,
    as_curve,
    gather,
    measure_block,
    own_weight,
    weigh,
)
from nlm_gpu._backends.cpu.jit import helper, kernel
from nlm_gpu._backends.cpu.pool import Job
from nlm_gpu._backends.cpu.simd import LANES, load, store
from nlm_gpu._backends.cpu.tile import aligned_rows
from nlm_gpu._backends.interface import Descriptors, Groups, Neighbourhood, Weighting
from nlm_gpu._backends.segments import split_spans

_MOST_PIXELS = 256
_OPERATIONS_PER_JOB = 3 * 10**8


class _Scratch(NamedTuple):
    """The working memory of one job."""

    pixels: Array  # (pixel, entry)
    candidates: Array  # (entry, candidate)
    values: Array  # (channel, candidate)
    weights: Array  # (pixel of those at once, candidate)
    sums: Array  # (pixel, lanes of the weight, the best weight and each channel's difference)


def group_jobs(
    descriptors: Descriptors,
    groups: Groups,
    values: Array,
    weighting: Weighting,
    result: Array,
    totals: Array | None,
    skipped: Neighbourhood,
) -> list[Job]:
    totals = np.empty((0, 0), np.float32) if totals is None else totals
    spans = split_spans(groups.spans, _MOST_PIXELS)
    length, curve = len(descriptors.offsets), as_curve(weighting)
    pairs = (spans[:, 1] - spans[:, 0]) * (spans[:, 3] - spans[:, 2])
    total_pairs = int(pairs.sum())
    _, firsts = np.unique(np.cumsum(pairs) * length // _OPERATIONS_PER_JOB, return_index=True)
    shapes = (
        (_MOST_PIXELS, length),
        (length, BATCH),
        (len(values), BATCH),
        (AT_ONCE, BATCH),
        (_MOST_PIXELS, (2 + len(values)) * LANES),
    )

    def job(some: slice) -> Job:
        scratch = _Scratch(*map(aligned_rows, shapes))
        some_groups = groups._replace(spans=spans[some])
        _average_groups(
            descriptors, some_groups, values, curve, scratch, result, totals, skipped, skipped.halo
        )
        yield pairs[some].sum() / total_pairs

    return [job(slice(*ends)) for ends in itertools.pairwise([*firsts, len(spans)])]


@kernel
def _average_groups(
    descriptors: Descriptors,
    groups: Groups,
    values: Array,
    curve: Curve,
    scratch: _Scratch,
    result: Array,
    totals: Array,  # Empty if not wanted.
    skipped: Neighbourhood,
    halo: int,
) -> None:
    flushing = simd.flush_denormals(True)
    for group in range(len(groups.spans)):
        span = groups.spans[group]
        pixels = groups.pixels[span[0] : span[1]]
        gather(descriptors, pixels, scratch.pixels)
        scratch.sums[: len(pixels)] = 0
        for first in range(span[2], span[3], BATCH):
            candidates = groups.candidates[first : min(first + BATCH, span[3])]
            gather(descriptors, candidates, scratch.candidates.T)
            for channel in range(len(values)):
                for j in range(len(candidates)):
                    scratch.values[channel, j] = values[channel, candidates[j]]
            for top in range(0, len(pixels), AT_ONCE):
                measure_block(scratch.pixels[top:], scratch.candidates, scratch.weights, 0)
                for at in range(0, AT_ONCE * BATCH, simd.WIDE):
                    store(scratch.weights, at, weigh(simd.load_wide(scratch.weights, at), curve))
                for i in range(top, min(top + AT_ONCE, len(pixels))):
                    weights = scratch.weights[i - top]
                    _skip(pixels[i], candidates, weights, skipped, halo)
                    _add_batch(pixels[i], candidates, weights, values, scratch, scratch.sums[i])
        for i in range(len(pixels)):
            sums = scratch.sums[i]
            total, best = simd.total(load(sums, 0)), simd.largest(load(sums, LANES))
            if len(totals):
                totals[0, pixels[i]], totals[1, pixels[i]] = total, best
            total += own_weight(best, curve)
            for channel in range(len(values)):
                pull = simd.total(load(sums, (2 + channel) * LANES))
                result[channel, pixels[i]] = values[channel, pixels[i]] + pull / total
    simd.flush_denormals(flushing)


@helper
def _skip(pixel: int, candidates: Array, weights: Array, box: Neighbourhood, halo: int) -> None:
    if candidates[0] - halo <= pixel <= candidates[-1] + halo:
        row = pixel // box.width
        for j in range(len(candidates)):
            if abs(candidates[j] - pixel) > halo:
                continue
            other_row = candidates[j] // box.width
            if (
                abs(candidates[j] - pixel - (other_row - row) * box.width) <= box.radius_x
                and abs(other_row % box.height - row % box.height) <= box.radius_y
                and abs(other_row // box.height - row // box.height) <= box.radius_z
            ):
                weights[j] = 0


@helper
def _add_batch(
    pixel: int, candidates: Array, weights: Array, values: Array, scratch: _Scratch, sums: Array
) -> None:
    weights[len(candidates) :] = 0
    total, best = load(sums, 0), load(sums, LANES)
    for at in range(0, BATCH, LANES):
        total, best = total + load(weights, at), simd.maximum(best, load(weights, at))
    store(sums, 0, total)
    store(sums, LANES, best)
    for channel in range(len(values)):
        pull = load(sums, (2 + channel) * LANES)
        for at in range(0, BATCH, LANES):
            difference = load(scratch.values[channel], at) - values[channel, pixel]
            pull = simd.multiply_add(load(weights, at), difference, pull)
        store(sums, (2 + channel) * LANES, pull)

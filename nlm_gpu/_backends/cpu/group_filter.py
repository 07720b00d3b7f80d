"""Filters groups of patches as `GroupModel` says, and puts them back.

A patch is read in *runs* of up to RUN pixels along x. Each job adds up its changes in a stretch of
its own, and the stretches are added in the order of the jobs. So threads change no bit.
"""

import itertools
import math
import threading
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._backends.cpu import cholesky, simd
from nlm_gpu._backends.cpu.cholesky import COLUMNS, ROWS
from nlm_gpu._backends.cpu.jit import helper, kernel
from nlm_gpu._backends.cpu.pool import Job, run_jobs
from nlm_gpu._backends.cpu.simd import store
from nlm_gpu._backends.cpu.tile import aligned_zeros, round_up, with_slack
from nlm_gpu._backends.patch_groups import RAMP, RIDGE, GroupModel, Matches
from nlm_gpu._support.progress import Advance, portion

RUN = 8
_GROUPS_PER_CALL = 256
_STRETCH_PER_GROUP = 128  # A job has enough groups to pay for clearing and adding its stretch.
_load_run, _runs = simd.define_load(RUN), simd.define_registers(RUN)


class _Layout(NamedTuple):
    """What all groups share."""

    offsets: Array  # Of each run, from the patch's corner.
    places: Array  # Of each run among the patch's pixels; then the number of those.
    masks: Array  # For each run, 1 in the lanes that belong to it.
    size: int  # Of a matrix.
    pitch: int
    noise: Array  # (channel, size * pitch)
    is_white: bool
    noisy_shares: Array
    pixels: int  # Of a channel.
    kept: tuple[int, int]  # The start and stop of those that are put back.


class _GroupAtHand(NamedTuple):
    """The group that a thread is at."""

    members: Array  # Those that are put back come first. Filled up to whole panels.
    weights: Array
    roots: Array  # Of each one's share of the weight.
    runs: Array  # (member, run, lane): the changes.
    rows: Array  # (member, pitch): the pilot's patches less their mean.
    columns: Array  # (pixel, member): the noisy patches less their mean; then the solution.
    products: Array  # The same times the noise.
    matrix: Array
    floors: Array
    inverses: Array


def filter_groups(
    pilot: Array,
    noisy: Array,
    batches: Iterable[Matches],
    model: GroupModel,
    threads: int,
    advance: Advance | None,
) -> Array:
    layout, planes = _lay_out(model, noisy.shape[1:]), (with_slack(pilot), with_slack(noisy))
    unfiltered = noisy[:, model.planes]
    totals = _Totals(len(noisy), unfiltered[0].size)
    for matches in batches:
        stretch = len(_stretch_of(matches.members[:_GROUPS_PER_CALL], layout))
        per_job = max(stretch // _STRETCH_PER_GROUP, _GROUPS_PER_CALL)
        starts = range(0, len(matches.members), per_job)
        parts = (slice(start, start + per_job) for start in starts)
        jobs = [_job(planes, matches, part, layout, totals, next(totals.turns)) for part in parts]
        run_jobs(jobs, threads, portion(advance, matches.share))
    changes, weights = totals.sums[:-1, :-RUN], totals.sums[-1, :-RUN]
    changes /= np.maximum(weights, 1e-30, out=weights)
    return unfiltered - changes.reshape(unfiltered.shape)


class _Totals:
    """Each channel's weighted changes and then the weights, added up turn by turn."""

    def __init__(self, channels: int, pixels: int) -> None:
        self.sums, self.turns = (
            np.zeros((channels + 1, pixels + RUN), np.float32),
            itertools.count(),
        )
        self._early: dict[int, tuple[int, Array]] = {}
        self._due, self._lock = 0, threading.Lock()

    def add(self, turn: int, start: int, sums: Array) -> None:
        with self._lock:
            self._early[turn] = start, sums
            while self._due in self._early:
                start, sums = self._early.pop(self._due)
                self.sums[:, start : start + sums.shape[1]] += sums
                self._due += 1


def _job(
    planes: tuple[Array, Array],
    matches: Matches,
    part: slice,
    layout: _Layout,
    totals: _Totals,
    turn: int,
) -> Job:
    members, distances = matches.members[part], matches.distances[part]
    stretch, scratch = _stretch_of(members, layout), _scratch_for(layout, members.shape[1])
    sums = np.zeros((len(totals.sums), len(stretch)), np.float32)
    for first in range(0, len(members), _GROUPS_PER_CALL):
        some = slice(first, first + _GROUPS_PER_CALL)
        _filter(*planes, members[some], distances[some], layout, scratch, sums, stretch.start)
        yield len(members[some]) / len(matches.members)
    totals.add(turn, stretch.start - layout.kept[0], sums)


def _stretch_of(members: Array, layout: _Layout) -> range:
    """The pixels that these members are put back in."""
    start, stop = layout.kept
    if stop - start < layout.pixels:
        members = members[(start <= members) & (members < stop)]
    last = int(members.max(initial=start))
    return range(members.min(initial=last), last + layout.offsets[-1] + RUN)


def _lay_out(model: GroupModel, shape: Triple) -> _Layout:
    (depth, height, width), kept = model.sides, model.kept(shape)
    firsts = tuple(np.mgrid[:depth, :height, :width:RUN].reshape(3, -1))
    pixels = math.prod(model.sides)
    places = np.append(np.ravel_multi_index(firsts, model.sides), pixels)
    masks = (np.arange(RUN) < np.diff(places)[:, None]).astype(np.float32)
    size = round_up(pixels, ROWS)
    pitch = round_up(size, COLUMNS) + COLUMNS
    noise = np.tile(np.eye(size, pitch, dtype=np.float32), (len(model.noise), 1, 1))
    noise[:, :pixels, :pixels] = model.matrices()
    offsets, noise = np.ravel_multi_index(firsts, shape), noise.reshape(len(noise), -1)
    return _Layout(
        offsets,
        places,
        masks,
        size,
        pitch,
        noise,
        model.is_white,
        np.array(model.noisy_shares, np.float32),
        math.prod(shape),
        (kept.start, kept.stop),
    )


def _scratch_for(layout: _Layout, count: int) -> _GroupAtHand:
    size, pitch, width = layout.size, layout.pitch, round_up(count, COLUMNS)
    lengths = (
        width,
        width,
        width * layout.masks.size,
        width * pitch,
        *[(size + RUN) * width] * 2,
        2 * size * pitch,
        size,
        size,
    )
    return _GroupAtHand(np.zeros(width, np.int64), *map(aligned_zeros, lengths))


@kernel
def _filter(
    pilot: Array,
    noisy: Array,
    members: Array,
    distances: Array,
    layout: _Layout,
    scratch: _GroupAtHand,
    sums: Array,
    start: int,
) -> None:
    was_flushing = simd.flush_denormals(True)
    size, pitch, matrix, inverses = layout.size, layout.pitch, scratch.matrix, scratch.inverses
    for group in range(len(members)):
        kept, anchor, share = _weigh(members[group], distances[group], layout, scratch)
        width = (kept + COLUMNS - 1) // COLUMNS * COLUMNS
        for channel in range(len(layout.noise)):
            noise, first = layout.noise[channel], channel * layout.pixels
            _gather(pilot[first:], noisy[first:], anchor, share, width, layout, scratch)
            cholesky.add_gram(noise, scratch.rows, members.shape[1], size, pitch, matrix)
            for n in range(size):
                at = np.uint64(n * (pitch + 1))
                matrix[at] += np.float32(RIDGE) * (matrix[at] - noise[at])
                scratch.floors[n] = np.float32(RIDGE / 2) * matrix[at]
            cholesky.factor(matrix, size, pitch, scratch.floors, inverses)
            cholesky.solve(matrix, size, pitch, inverses, scratch.columns, width)
            changes, gain = scratch.columns, noise[0]
            if not layout.is_white:
                cholesky.multiply(noise, size, pitch, scratch.columns, width, scratch.products)
                changes, gain = scratch.products, np.float32(1)
            _put_back(changes, gain, kept, width, layout, scratch, sums, channel, start)
    simd.flush_denormals(was_flushing)


@helper
def _weigh(
    members: Array, distances: Array, layout: _Layout, scratch: _GroupAtHand
) -> tuple[int, int, np.float32]:
    """Returns how many are put back, one that is like the reference, and 1 over all the weight."""
    largest = total = np.float32(0)
    anchor, kept, others = members[0], 0, len(members)
    for n in range(len(members)):
        largest = max(largest, distances[n] if distances[n] < np.inf else np.float32(0))
        anchor = members[n] if distances[n] == 0 else anchor
    largest += np.float32(1e-30)
    slope = np.float32(1 / RAMP) / largest
    for n in range(len(members)):
        weight = min(max((largest - distances[n]) * slope, np.float32(0)), np.float32(1))
        is_kept = layout.kept[0] <= members[n] < layout.kept[1]
        place = np.uint64(kept if is_kept else others - 1)
        scratch.members[place], scratch.weights[place] = members[n], weight
        kept, others, total = kept + is_kept, others + is_kept - 1, total + weight
    return kept, anchor, np.float32(1) / max(total, np.float32(1e-30))


@helper
def _gather(
    pilot: Array,
    noisy: Array,
    anchor: int,
    share: float,
    width: int,
    layout: _Layout,
    scratch: _GroupAtHand,
) -> None:
    """Each run overruns into the place of the next, which then overwrites that."""
    members, weights, roots = scratch.members, scratch.weights, scratch.roots
    for_covariance, for_mean = layout.noisy_shares[0], layout.noisy_shares[1]
    for n in range(0, len(members), RUN):
        store(roots, n, simd.square_root(_load_run(weights, n) * share))
    for run in range(len(layout.offsets)):
        at, place, mask = (
            layout.offsets[run],
            layout.places[run],
            _load_run(layout.masks, run * RUN),
        )
        # Sums of differences from one member are exact where all are equal.
        base, sums = _load_run(noisy, at + anchor), _runs(4)
        for pair in range(0, len(members), 2):
            for n in range(2):
                member, weight = at + members[np.uint64(pair + n)], weights[np.uint64(pair + n)]
                sums[n] = simd.multiply_add(_load_run(pilot, member) - base, weight, sums[n])
                sums[2 + n] = simd.multiply_add(
                    _load_run(noisy, member) - base, weight, sums[2 + n]
                )
        of_pilot, of_noisy = (sums[0] + sums[1]) * share, (sums[2] + sums[3]) * share
        mean = base + simd.multiply_add(of_noisy - of_pilot, for_covariance, of_pilot)
        for n in range(len(members)):
            smooth = _load_run(pilot, at + members[n])
            mixed = simd.multiply_add(
                _load_run(noisy, at + members[n]) - smooth, for_covariance, smooth
            )
            store(scratch.rows, n * layout.pitch + place, (mixed - mean) * (mask * roots[n]))
        mean = base + simd.multiply_add(of_noisy - of_pilot, for_mean, of_pilot)
        for left in range(0, width, RUN):
            square = _runs(RUN)
            for n in range(RUN):
                member, weight = at + members[np.uint64(left + n)], weights[np.uint64(left + n)]
                square[n] = (_load_run(noisy, member) - mean) * (mask * weight)
            simd.transpose(square)
            for n in range(RUN):
                store(scratch.columns, (place + n) * width + left, square[n])
    for n in range(layout.places[-1] * width, layout.size * width, RUN):
        store(scratch.columns, n, _runs(1)[0])


@helper
def _put_back(
    changes: Array,
    gain: float,
    kept: int,
    width: int,
    layout: _Layout,
    scratch: _GroupAtHand,
    sums: Array,
    channel: int,
    start: int,
) -> None:
    """The changes are first turned into rows, so that the members can go back one by one."""
    for run in range(len(layout.offsets)):
        for left in range(0, kept, RUN):
            square = _runs(RUN)
            for n in range(RUN):
                square[n] = _load_run(changes, (layout.places[run] + n) * width + left)
            simd.transpose(square)
            for n in range(RUN):
                store(scratch.runs, ((left + n) * len(layout.offsets) + run) * RUN, square[n])
    own, weights, runs = sums[channel], sums[len(sums) - 1], len(layout.offsets)
    for n in range(kept):
        corner, weight = scratch.members[n] - start, scratch.weights[n]
        for run in range(runs):
            at, mask = corner + layout.offsets[run], _load_run(layout.masks, run * RUN)
            change = _load_run(scratch.runs, (n * runs + run) * RUN) * mask
            store(own, at, simd.multiply_add(change, gain, _load_run(own, at)))
            if channel == 0:
                store(weights, at, simd.multiply_add(mask, weight, _load_run(weights, at)))

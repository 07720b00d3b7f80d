"""Refines a band of the planes at a time, and each band tile by tile.

Only a band is held in floats, so a fused pass makes nothing as large as the image. How the planes
are cut changes no bit of the result.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._arrays.stores import Box
from nlm_gpu._backends.cpu.pool import Job
from nlm_gpu._backends.cpu.pyramid import refined_tile
from nlm_gpu._backends.cpu.tile import mirror_rim, padded_empty
from nlm_gpu._backends.refinement import Refinement

_IMAGE_TILE, _VOLUME_TILE = (1, 224, 512), (40, 32, 128)
_JOBS_PER_THREAD = 2

Fill: TypeAlias = tuple[Box, Job]  # A job, and the box that it puts into the band.


class Band:
    """Some rows of the pilot and the other versions, or some slices, with a mirrored rim."""

    def __init__(
        self, refinement: Refinement, shape: Triple, store: Callable[[Box, Array], None]
    ) -> None:
        self._refinement, self._shape, self._store = refinement, shape, store
        pyramid, self._axis = refinement.pyramid, int(shape[0] == 1)
        lead, self._core = pyramid.core(shape)
        self._rim, self._cell = pyramid.rim, pyramid.cell
        self._start, self._end = -lead, self._core - lead  # Of the cells that are left.

    def put(self, box: Box, versions: Sequence[Array]) -> None:
        first = (self._start - self._rim).tolist()
        place = [slice(one.start - at, one.stop - at) for one, at in zip(box, first, strict=True)]
        for target, planes in zip(self._planes, versions, strict=True):
            target[:, *place] = planes

    def waves(self, fills: Sequence[Fill], versions: int, threads: int) -> Iterator[list[Job]]:
        """Yield lists of jobs, each of which must have ended before the next is asked for."""
        axis, rim, cell = self._axis, self._rim[self._axis], self._cell[self._axis]
        waves = _grouped(fills, axis, rim + cell + 1, _JOBS_PER_THREAD * threads)
        # The cells that can be refined after each wave end here.
        ends = [stop - rim - (stop - rim - self._start[axis]) % cell for stop in waves]
        ends[-1] = self._end[axis]
        starts, held = [self._start[axis], *ends], self._core + 2 * self._rim
        held[axis] = rim + max(
            max(stop, end + rim) - start
            for start, end, stop in zip(starts, ends, waves, strict=False)
        )
        self._planes = padded_empty(
            (versions, math.prod(self._refinement.mixes.shape[-3:-1]), *held)
        )
        along = np.moveaxis(self._planes, 2 + axis, 0)
        for start, end, (stop, jobs) in zip(starts, ends, waves.items(), strict=False):
            yield jobs
            mirror_rim(self._planes, self._start - self._rim, self._shape)
            yield list(map(self._refine, self._tiles(end - start)))
            if end < self._end[axis]:
                for plane in np.ndindex(along.shape[1:3]):
                    along[: stop - end + rim, *plane] = along[
                        end - start : stop - start + rim, *plane
                    ]
                self._start[axis] = end

    def _tiles(self, length: int) -> Iterator[tuple[range, ...]]:
        """Even tiles of whole cells, from the start of those that are left."""
        sizes, cuts = self._core.tolist(), []
        sizes[self._axis] = length
        largest = _VOLUME_TILE if self._cell[0] > 1 else _IMAGE_TILE
        for size, cell, most in zip(sizes, self._cell.tolist(), largest, strict=True):
            count = -(-size // most)
            borders = [size // cell * n // count * cell for n in range(count + 1)] if size else []
            cuts.append(list(itertools.starmap(range, itertools.pairwise(borders))))
        return itertools.product(*cuts)

    def _refine(self, tile: tuple[range, ...]) -> Job:
        box, within = [], []
        for span, first, length in zip(tile, self._start.tolist(), self._shape, strict=True):
            start = first + span.start
            box.append(slice(max(start, 0), min(start + len(span), length)))
            within.append(slice(box[-1].start - start, box[-1].stop - start))
        refined = refined_tile(self._planes, tile, self._refinement.of(box[0].start))
        self._store(tuple(box), np.ascontiguousarray(refined[:, *within]))
        yield 0


def _grouped(
    fills: Sequence[Fill], axis: int, least_stop: int, least_jobs: int
) -> dict[int, list[Job]]:
    """Whole rows of fills, by where the last of them stops."""
    waves: dict[int, list[Job]] = {}
    jobs: list[Job] = []
    for stop, row in itertools.groupby(fills, lambda fill: fill[0][axis].stop):
        jobs += [job for _, job in row]
        if len(jobs) >= least_jobs and stop >= least_stop:
            waves[stop], jobs = jobs, []
    return waves | ({stop: jobs} if jobs else {})


def refinement_waves(
    versions: Sequence[Array], refinement: Refinement, result: Array, threads: int
) -> Iterator[list[Job]]:
    """For planes that are in memory."""

    def store(box: Box, refined: Array) -> None:
        result[:, *box] = refined

    def copy(box: Box) -> Job:
        band.put(box, [planes[:, *box] for planes in versions])
        yield 0

    shape = result.shape[1:]
    band, steps = (
        Band(refinement, shape, store),
        (8, shape[1], shape[2]) if shape[0] > 1 else (1, 112, shape[2]),
    )
    spans = (
        [slice(at, min(at + step, n)) for at in range(0, n, step)]
        for n, step in zip(shape, steps, strict=True)
    )
    return band.waves(
        [(box, copy(box)) for box in itertools.product(*spans)], len(versions), threads
    )

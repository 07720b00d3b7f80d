"""Reads from an item of any size the little that is measured."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._arrays.kinds import move_to
from nlm_gpu._arrays.samples import Sample, level_positions
from nlm_gpu._arrays.slices import slice_grids
from nlm_gpu._arrays.stores import Box, is_dask, read_box
from nlm_gpu._engine.tiles import Halo, cut
from nlm_gpu._noise import estimate_grids
from nlm_gpu._noise.sigma import summarise_map

_VALUES_AT_ONCE = 2**23


def read_sample(planes: Array, held: Sequence[Array]) -> Array:
    """A store is read once, and only where the sample lies."""
    values = np.empty((planes.shape[0], *map(len, held)), planes.dtype)
    for box in _boxes(planes):
        places, inside = zip(*map(positions_in, held, box[1:]), strict=True)
        if all(map(len, inside)):
            values[:, *places] = planes[box][:, *np.ix_(*inside)]
    return values


def uploaded_samples(samples: Sequence[Sample], xp: Any) -> list[Sample]:
    """Copy to the GPU, all at once, what the estimate reads of these alike samples on the host."""
    first = samples[0]
    held = first.held or sampled_positions(first.geometry, for_noise=True)
    is_cut = first.held is None and 2 * math.prod(map(len, held)) < math.prod(first.shape)
    planes = {id(one): one for sample in samples for one in (sample.planes, *sample.repeats)}
    taken = [one[:, *np.ix_(*held)] if is_cut else one for one in planes.values()]
    uploaded = dict(zip(planes, move_to(xp, np.stack(taken)), strict=True))

    def moved(sample: Sample) -> Sample:
        own, *repeats = [uploaded[id(one)] for one in (sample.planes, *sample.repeats)]
        return replace(sample, planes=own, repeats=repeats, held=held if is_cut else sample.held)

    return list(map(moved, samples))


def sampled_positions(geometry: Geometry, for_noise: bool) -> list[Array]:
    """For each of z, y and x, all the positions that are read."""
    grids = estimate_grids(geometry) if for_noise else [level_positions(geometry.shape)]
    if geometry.is_volume:
        grids += slice_grids(geometry.shape).values()
    return [np.unique(np.concatenate(positions)) for positions in zip(*grids, strict=True)]


def positions_in(held: Array, stretch: slice) -> tuple[slice, Array]:
    """Which of the positions lie in a stretch of an axis, and where in it."""
    places = slice(*np.searchsorted(held, (stretch.start, stretch.stop)))
    return places, held[places] - stretch.start


def map_levels_of(sigma_map: Array) -> Array:
    """The summaries of its parts; see `summarise_map`."""
    return np.concatenate([summarise_map(read_box(sigma_map, box)) for box in _boxes(sigma_map)])


def _boxes(planes: Array) -> list[Box]:
    grain = planes.chunksize if is_dask(planes) else getattr(planes, "chunks", (1, 1, 1, 1))
    tiles = cut(planes.shape[1:], Halo(0, 0), _VALUES_AT_ONCE // planes.shape[0], grain[1:])
    return [tile.read for tile in tiles]

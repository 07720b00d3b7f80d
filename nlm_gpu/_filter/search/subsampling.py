"""Searches a window for only one pixel of each cell, whose weights then serve the whole cell."""

import itertools

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._backends.interface import Guide, Weighting
from nlm_gpu._filter.descriptors import as_descriptors
from nlm_gpu._filter.part import Problem
from nlm_gpu._filter.search.lists import window_lists
from nlm_gpu._support.progress import Advance


def average_cells(
    problem: Problem,
    guide: Guide,
    values: Array,
    weighting: Weighting,
    size: int,
    step: int,
    advance: Advance | None,
) -> Array:
    xp, shape = problem.backend.xp, guide.shape
    centres = [np.minimum(np.arange(0, n, step) + step // 2, n - 1) for n in shape]
    pixels = xp.asarray(np.ravel_multi_index(np.ix_(*centres), shape).astype(np.int32).ravel())

    # Each place in a cell becomes a channel: the image, shifted to put that place at the centre.
    halo = [step // 2 if length > 1 else 0 for length in shape]
    mirrors = [np.pad(np.arange(n), r, mode="reflect") for n, r in zip(shape, halo, strict=True)]
    shifted = []
    for place in itertools.product(*(range(2 * r + 1) for r in halo)):
        index = np.ix_(*(m[at : at + n] for m, at, n in zip(mirrors, place, shape, strict=True)))
        shifted.append(values[(slice(None), *map(xp.asarray, index))].reshape(len(values), -1))
    stack = xp.ascontiguousarray(xp.concatenate(shifted))

    batches = []
    descriptors = as_descriptors(guide, problem.backend)
    for lists in window_lists(pixels, size, shape, xp):
        distances = problem.backend.list_distances(descriptors, *lists)
        batches.append(problem.backend.list_average(*lists, distances, stack, weighting))
        if advance:
            advance(len(lists.pixels) / len(pixels))
    cells = xp.concatenate(batches, axis=1)
    cells = cells.reshape(*(2 * r + 1 for r in halo), len(values), *map(len, centres))

    cell = [np.arange(length) // step for length in shape]
    places = [np.arange(n) - centres[a][cell[a]] + halo[a] for a, n in enumerate(shape)]
    channel = np.arange(len(values)).reshape(-1, 1, 1, 1)
    index = (*np.ix_(*places), channel, *np.ix_(*cell))
    return xp.ascontiguousarray(cells[tuple(map(xp.asarray, index))])


def cell_centre(pixel: int, shape: Triple, step: int) -> int:
    place = np.array(np.unravel_index(pixel, shape)) // step * step + step // 2
    return int(np.ravel_multi_index(tuple(place), shape, mode="clip"))


def moved_weights(weights: Array, centre: int, pixel: int) -> Array:
    """Return a pixel's weights from those of its cell's centre, mirrored at the border."""
    targets = []
    ends = (np.unravel_index(one, weights.shape) for one in (centre, pixel))
    for length, start, stop in zip(weights.shape, *ends, strict=True):
        mirrored = np.pad(np.arange(length), abs(stop - start), mode="reflect")
        targets.append(mirrored[-length:] if stop > start else mirrored[:length])
    moved = np.zeros_like(weights)
    np.add.at(moved, np.ix_(*targets), weights)
    return moved

"""Gives small problems to the primitives that work on lists and groups of pixels."""

from collections.abc import Callable
from functools import partial

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.kinds import move_to
from nlm_gpu._backends.interface import Descriptors, Groups, Guide, Neighbourhood
from nlm_gpu._backends.patch_groups import GroupModel, Matches, Matching
from nlm_gpu._backends.primitives import Backend
from nlm_gpu._backends.tree import Selection, TreeLevel
from nlm_gpu._cli.self_check.patterns import (
    WEIGHTING,
    clean_pattern,
    noisy_planes,
)
from nlm_gpu._filter.descriptors import as_descriptors
from nlm_gpu._filter.taps import gaussian_taps


def _descriptors(backend: Backend) -> Descriptors:
    """Of 600 pixels."""
    guide = Guide(noisy_planes((2, 1, 24, 25), backend), gaussian_taps(5, 1.5), (1.0,))
    return as_descriptors(guide, backend, locality=0.5)


def _shuffled(backend: Backend, count: int = 600) -> Array:
    return backend.xp.asarray(np.random.default_rng(1).permutation(600)[:count].astype(np.int32))


def _groups(backend: Backend) -> Groups:
    spans = np.array([[0, 1, 7, 8], [1, 300, 0, 130], [300, 367, 100, 600], [367, 600, 9, 73]])
    shuffled = np.random.default_rng(1).permutation(600).astype(np.int32)
    pixels = np.concatenate([np.sort(shuffled[start:stop]) for start, stop in spans[:, :2]])
    return Groups(backend.xp.asarray(pixels), backend.xp.arange(600, dtype=np.int32), spans)


def _group_average(backend: Backend) -> Array:
    values = noisy_planes((5, 600), backend)
    given = _descriptors(backend), _groups(backend), values, WEIGHTING, None
    skipping = backend.group_average(*given, skipped=Neighbourhood(6, 25, 1, 2, 7))
    return backend.xp.stack([backend.group_average(*given), skipping])


def _list_average(backend: Backend) -> Array:
    lists = np.random.default_rng(2).integers(-100, 600, (77, 45), np.int32)
    lists[0] = -1
    pixels, candidates = _shuffled(backend, 77), backend.xp.asarray(lists)
    distances = backend.list_distances(_descriptors(backend), pixels, candidates)
    values = noisy_planes((2, 600), backend)
    return backend.list_average(pixels, candidates, distances, values, WEIGHTING)


def _match_patches(backend: Backend) -> Array:
    """In a corner, the window holds fewer patches than a group."""
    z, y, x = (np.array(places, np.int32) for places in ([0, 1], [0, 4, 9], [0, 7, 13, 27]))
    matching = Matching((2, 3, 4), (z, y, x), 70, 0.5, (1, 2, 9))
    members, distances, _ = zip(
        *backend.match_patches(noisy_planes((2, 3, 12, 31), backend), matching), strict=True
    )
    xp = backend.xp
    is_found = xp.isfinite(xp.concatenate(distances))
    rows = (xp.where(is_found, xp.concatenate(one), -1) for one in (members, distances))
    return xp.stack([xp.sort(one.astype(np.float64), axis=1) for one in rows])


def _filter_groups(backend: Backend, is_white: bool, frame: int | None) -> Array:
    rng, shape, sides = np.random.default_rng(10), (2, 3, 14, 21), (1, 7, 7)
    members = np.ravel_multi_index(tuple(rng.integers((3, 8, 15), size=(21, 6, 3)).T), shape[1:])
    distances = rng.uniform(0, 100, members.shape)
    distances[:, 5], distances[2, 10:] = 0, np.inf
    members = backend.xp.asarray(members.astype(np.int32, order="C"))
    distances = backend.xp.asarray(distances.astype(backend.dtype))
    batches = [Matches(members[part], distances[part], 0.5) for part in (slice(3), slice(3, 6))]
    lags = np.abs(np.subtract.outer(range(49), range(49)))
    noise = np.array([300.0, 500.0]) if is_white else 400 * np.array([0.3**lags, 0.7**lags])
    pilot = backend.xp.asarray(
        (clean_pattern(shape) + rng.normal(0, 4, shape)).astype(backend.dtype)
    )
    return backend.filter_groups(
        pilot,
        noisy_planes(shape, backend),
        batches,
        GroupModel(sides, noise, (0.1, 0.4), frame),
        None,
    )


def _two_means(backend: Backend) -> Array:
    starts, sizes = np.array([0, 1, 9, 99]), np.array([1, 0, 90, 501])
    return backend.two_means(_descriptors(backend), _shuffled(backend), starts, sizes)


def _mark_and_select(backend: Backend) -> Array:
    xp, descriptors, members = backend.xp, _descriptors(backend), _shuffled(backend)
    level = TreeLevel(members, members % 3 > 0, np.array([1, 99, 300, 200]))
    centres, (stretches, _) = descriptors.of(members[:12]).reshape(4, 3, -1), level.stretches()
    marks, tallies = backend.mark_members(descriptors, level, stretches, centres, (5000, 900))
    kept = np.arange(len(stretches) * 16).reshape(-1, 16) % 3 > 0
    counts = np.vecdot(move_to(np, tallies), kept)
    sets = kept @ 2 ** np.arange(16), np.full(len(counts), 0x0FF0)
    rows = np.column_stack([stretches[:, :2], np.cumsum(counts) - counts, *sets])
    selected = backend.select_members(members, marks, Selection(rows, int(counts.sum())))
    return xp.concatenate([one.ravel().astype(np.int32) for one in (marks, tallies, *selected)])


def _least_scores(backend: Backend) -> Array:
    descriptors = _descriptors(backend)
    origin, *directions = np.random.default_rng(11).normal(0, 1, (7, len(descriptors.offsets)))
    return backend.least_scores(descriptors, origin + 15, np.array(directions), np.arange(6.0))


def _nearest_neighbours(backend: Backend) -> Array:
    found = backend.nearest(_descriptors(backend), _groups(backend), 7)
    return backend.xp.sort(found, axis=1)


PROBLEMS: dict[str, Callable[[Backend], Array]] = {
    "group average": _group_average,
    "list distances and average": _list_average,
    "two means": _two_means,
    "mark and select members": _mark_and_select,
    "least scores": _least_scores,
    "nearest neighbours": _nearest_neighbours,
    "match patches": _match_patches,
    "filter groups": partial(_filter_groups, is_white=True, frame=None),
    "filter groups, correlated noise in a video": partial(_filter_groups, is_white=False, frame=1),
}

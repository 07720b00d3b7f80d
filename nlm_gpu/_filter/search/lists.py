"""Holds what the searches share that give each pixel its own list of candidates."""

import functools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._backends.interface import Descriptors, Groups, Guide, Neighbourhood, Weighting
from nlm_gpu._backends.patch_groups import Matches, Matching
from nlm_gpu._backends.primitives import Backend
from nlm_gpu._backends.segments import run_numbers
from nlm_gpu._filter.descriptors import as_descriptors, coordinates
from nlm_gpu._filter.part import Averaging, Lists, Problem, Search
from nlm_gpu._support.progress import Advance

_CANDIDATES_PER_BATCH = 2**21  # So that memory does not grow with the length of the lists.
_MOST_KEPT_CANDIDATES = 2**25  # Beyond this, searching again is better than the memory.
SAME_LEVEL = 0.5  # Estimates of one scale differ by this much.


class ListSearch(Search):
    """A search that lists each pixel's candidates. A subclass may average in a faster way too."""

    def _average(
        self, problem: Problem, guide: Guide, values: Array, how: Averaging, advance: Advance | None
    ) -> Array:
        xp, flat = problem.backend.xp, values.reshape(len(values), -1)
        result = xp.empty_like(flat)
        for lists, distances in how.kept_lists or self._measured_lists(problem, guide, how):
            result[:, lists.pixels] = problem.backend.list_average(
                *lists, distances, flat, how.weighting
            )
            if how.totals is not None:
                weights = how.weighting.of(distances, xp)
                how.totals[:, lists.pixels] = xp.stack([weights.sum(axis=1), weights.max(axis=1)])
            if advance:
                advance(len(lists.pixels) / flat.shape[1])
        return result.reshape(values.shape)

    def _weights_at(self, problem: Problem, guide: Guide, how: Averaging, pixel: int) -> Array:
        backend = problem.backend
        (lists,) = self._lists_of(problem, guide, every_pixel(guide, backend.xp) == pixel)
        return listed_weights(lists, as_descriptors(guide, backend), guide, how.weighting, backend)

    def _lists_of(self, problem: Problem, guide: Guide, is_wanted: Array) -> Iterator[Lists]:
        """A subclass may spare itself the others."""
        for pixels, candidates in self._lists(problem, guide):
            rows = problem.backend.xp.flatnonzero(is_wanted[pixels])
            if len(rows):
                yield Lists(pixels[rows], candidates[rows])

    def _matches(self, problem: Problem, guide: Guide, matching: Matching) -> Iterator[Matches]:
        """Lists name a patch by its centre. One that reaches over the border is no candidate."""
        backend, xp = problem.backend, problem.backend.xp
        is_reference, is_inside = (
            _on_grid(places, matching.sides, guide.shape, xp)
            for places in (matching.corners, matching.every_corner(guide.shape))
        )
        descriptors = as_descriptors(guide, backend)
        centre = np.int32(np.ravel_multi_index([side // 2 for side in matching.sides], guide.shape))
        for pixels, others in self._lists_of(problem, guide, is_reference):
            others = xp.where(is_inside[xp.maximum(others, 0)], others, -1)
            members = xp.concatenate([pixels[:, None], others], axis=1)
            distances = backend.list_distances(descriptors, pixels, members)
            least = xp.argsort(distances, axis=1)[:, : matching.group]
            members = xp.where(members < 0, pixels[:, None], members) - centre
            chosen = (xp.take_along_axis(one, least, axis=1) for one in (members, distances))
            members, distances = map(xp.ascontiguousarray, chosen)
            yield Matches(members, distances, len(pixels) / matching.references)

    def _measured_lists(
        self, problem: Problem, guide: Guide, how: Averaging
    ) -> Iterator[tuple[Lists, Array]]:
        descriptors = as_descriptors(guide, problem.backend)
        kept, room = [], -1 if how.kept_lists is None else _MOST_KEPT_CANDIDATES
        for lists in self._lists(problem, guide):
            lists = no_finer(lists, guide, problem.backend.xp)
            batch = lists, problem.backend.list_distances(descriptors, *lists)
            room -= lists.candidates.size
            if room >= 0:
                kept.append(batch)
            else:
                kept.clear()
            yield batch
        if how.kept_lists is not None:
            how.kept_lists.extend(kept)


def listed_weights(
    lists: Lists, descriptors: Descriptors, guide: Guide, weighting: Weighting, backend: Backend
) -> Array:
    """Return what `Search._weights_at` does, from the list of that one pixel."""
    lists = no_finer(lists, guide, backend.xp)
    distances = backend.list_distances(descriptors, *lists)
    pixel, candidates, distances = (one[0] for one in backend.fetch(*lists, distances))
    weights = np.zeros(guide.shape)
    weights.flat[candidates[candidates >= 0]] = weighting.of(distances[candidates >= 0], np)
    return with_own_weight(weights, pixel, weighting)


def with_own_weight(weights: Array, pixel: int, weighting: Weighting) -> Array:
    """Return the normalised weights, given those of the candidates."""
    weights.flat[pixel] = weighting.own(weights.max(), np)
    return weights / weights.sum()


def check_quadratic_cost(search: str, geometry: Geometry, max_pixels: int) -> None:
    if (pixels := math.prod(geometry.shape)) > max_pixels:
        raise ValueError(
            f"{search} takes time that grows with the square of the image, and this one has "
            f"{pixels:,} pixels where the limit is {max_pixels:,}; crop the image, search a "
            "Window instead, or raise the search's max_pixels"
        )


def _on_grid(corners: Iterable[Array], sides: Triple, shape: Triple, xp: Any) -> Array:
    """For each pixel, whether it is the centre of a patch with its corner on this grid."""
    axes = zip(corners, sides, shape, strict=True)
    z, y, x = (xp.asarray(np.isin(range(length), at + side // 2)) for at, side, length in axes)
    return (z[:, None, None] & y[:, None] & x).ravel()


def with_only(groups: Groups, is_wanted: Array | None, backend: Backend) -> Groups:
    """The same candidates for only some pixels, or for all. A group may then be empty."""
    if is_wanted is None:
        return groups
    xp, spans = backend.xp, groups.spans.copy()
    kept = xp.flatnonzero(is_wanted[groups.pixels])
    (spans[:, :2],) = backend.fetch(xp.searchsorted(kept, xp.asarray(spans[:, :2].copy())))
    return Groups(groups.pixels[kept], groups.candidates, spans)


def no_finer(lists: Lists, guide: Guide, xp: Any) -> Lists:
    """Drop candidates of a finer scale than their pixel: they lack the detail that it needs."""
    if guide.levels is None:
        return lists
    pixels, candidates = lists
    finer = guide.levels[xp.maximum(candidates, 0)] < guide.levels[pixels][:, None] - SAME_LEVEL
    return Lists(pixels, xp.where(finer, -1, candidates))


def keep_nearest(
    descriptors: Descriptors, pixels: Array, candidates: Array, count: int, backend: Backend
) -> Array:
    if candidates.shape[1] <= count:
        return candidates
    xp, distances = backend.xp, backend.list_distances(descriptors, pixels, candidates)
    # CuPy's argpartition would wait for the device.
    order = distances.argpartition(count - 1) if xp is np else xp.argsort(distances, axis=1)
    return xp.take_along_axis(candidates, order[:, :count], axis=1)


def group_lists(groups: Groups, xp: Any) -> Iterator[Lists]:
    widest = int((groups.spans[:, 3] - groups.spans[:, 2]).max())
    for pixels, members, spans in group_batches(groups, widest):
        starts, stops = (xp.asarray(spans[:, [column]]) for column in (2, 3))
        places = starts + xp.arange(int((spans[:, 3] - spans[:, 2]).max()))
        rows = xp.where(places < stops, members[xp.minimum(places, stops - 1)], -1)
        candidates = rows[run_numbers(spans[:, 1] - spans[:, 0], xp)]
        xp.copyto(candidates, -1, where=candidates == pixels[:, None])
        yield Lists(pixels, candidates)


def group_batches(groups: Groups, width: int) -> Iterator[Groups]:
    """The same groups, a stretch of their pixels at a time."""
    done, ends, pools = 0, groups.spans[:, :2], groups.spans[:, 2:]
    for pixels in in_batches(groups.pixels, width):
        spans = np.concatenate([np.clip(ends - done, 0, len(pixels)), pools], axis=1)
        yield Groups(pixels, groups.candidates, spans[spans[:, 1] > spans[:, 0]])
        done += len(pixels)


def in_batches(pixels: Array, width: int) -> Iterator[Array]:
    rows = max(_CANDIDATES_PER_BATCH // width, 1)
    return (pixels[start : start + rows] for start in range(0, len(pixels), rows))


def every_pixel(guide: Guide, xp: Any) -> Array:
    return xp.arange(math.prod(guide.shape), dtype=np.int32)


def one_root(guide: Guide, xp: Any) -> tuple[Array, Array]:
    """The members and the size of a tree's root that holds the whole image."""
    pixels = every_pixel(guide, xp)
    return pixels, np.array([len(pixels)])


@functools.lru_cache(maxsize=32)
def window_radii(size: int, shape: Triple) -> Triple:
    z, y, x = (min(size // 2, length - 1) for length in shape)
    return z, y, x


def window_lists(pixels: Array, size: int, shape: Triple, xp: Any) -> Iterator[Lists]:
    steps = [xp.arange(-r, r + 1, dtype=np.int32) for r in window_radii(size, shape)]
    dz, dy, dx = steps[0][:, None, None], steps[1][:, None], steps[2]
    for batch in in_batches(pixels, math.prod(map(len, steps))):
        candidates = displaced(batch[:, None, None, None], (dz, dy, dx), shape, xp)
        candidates = candidates.reshape(len(batch), -1)
        candidates[:, candidates.shape[1] // 2] = -1
        yield Lists(batch, candidates)


def surroundings(size: int, shape: Triple) -> Neighbourhood:
    return Neighbourhood(*shape[1:], *window_radii(size, shape))


def with_window(
    batches: Iterable[Lists], size: int | None, shape: Triple, xp: Any
) -> Iterator[Lists]:
    """The union of each pixel's candidates with its window, if there is one."""
    if size is None:
        yield from batches
        return
    for pixels, others in batches:
        for some, nearby in window_lists(pixels, size, shape, xp):
            own, others = others[: len(some)], others[len(some) :]
            own = xp.where(surroundings(size, shape).hold(some[:, None], own), -1, own)
            yield Lists(some, xp.concatenate([nearby, own], axis=1))


def displaced(pixels: Array, offsets: Iterable[Array], shape: Triple, xp: Any) -> Array:
    """The pixels at (dz, dy, dx) from these, broadcast together; -1 outside the image."""
    outside = -math.prod(shape)  # Makes any sum negative; three of them still fit 32 bits.
    total = 0
    strides = (shape[1] * shape[2], shape[2], 1)
    axes = zip(coordinates(pixels, shape), offsets, shape, strides, strict=True)
    for position, offset, length, stride in axes:
        moved = position + offset
        total = total + xp.where((moved >= 0) & (moved < length), moved * stride, np.int32(outside))
    return xp.maximum(total, -1)

"""Measures and averages candidates that are listed for each pixel, or shared by a group."""

from collections.abc import Iterator

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.interface import JUST_ITSELF, Descriptors, Groups, Neighbourhood, Weighting
from nlm_gpu._backends.numpy.window import own_weight, weigh
from nlm_gpu._support.progress import Advance


def list_distances(descriptors: Descriptors, pixels: Array, candidates: Array) -> Array:
    distances = [
        np.sum((descriptors.of(row) - own) ** 2, axis=1)
        for own, row in zip(descriptors.of(pixels), candidates, strict=True)
    ]
    return np.where(candidates < 0, np.inf, distances)


def list_average(
    pixels: Array, candidates: Array, distances: Array, values: Array, weighting: Weighting
) -> Array:
    weights = weigh(distances, weighting)
    pull = np.sum(weights * (values[:, candidates] - values[:, pixels, None]), axis=2)
    total = weights.sum(axis=1) + own_weight(weights.max(axis=1), weighting)
    return values[:, pixels] + pull / total


def group_average(
    descriptors: Descriptors,
    groups: Groups,
    values: Array,
    weighting: Weighting,
    advance: Advance | None,
    totals: Array | None = None,
    skipped: Neighbourhood = JUST_ITSELF,
) -> Array:
    result = np.empty_like(values)
    for pixel, candidates, distances in _measured(descriptors, groups):
        distances[skipped.hold(pixel, candidates)] = np.inf
        result[:, pixel] = list_average(pixel, candidates[None], distances[None], values, weighting)
        if totals is not None:
            weights = weigh(distances, weighting)
            totals[:, pixel[0]] = weights.sum(), weights.max()
        if advance:
            advance(1 / len(groups.pixels))
    return result


def nearest(descriptors: Descriptors, groups: Groups, count: int) -> Array:
    result = np.full((len(groups.pixels), count), -1, np.int32)
    for row, (pixel, candidates, distances) in zip(
        result, _measured(descriptors, groups), strict=True
    ):
        others = candidates[np.argsort(distances)]
        others = others[others != pixel][:count]
        row[: len(others)] = others
    return result


def _measured(descriptors: Descriptors, groups: Groups) -> Iterator[tuple[Array, Array, Array]]:
    """Each pixel as an array of one, with its candidates and their distances."""
    for start, stop, first, last in groups.spans:
        candidates = groups.candidates[first:last]
        points = descriptors.of(candidates)
        for pixel in groups.pixels[start:stop, None]:
            distances = np.sum((points - descriptors.of(pixel)) ** 2, axis=1)
            yield pixel, candidates, np.where(candidates == pixel, np.inf, distances)

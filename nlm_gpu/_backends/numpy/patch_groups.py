"""Matches and filters groups of patches, as `_backends/patch_groups.py` defines that."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nlm_gpu._arrays import Array
from nlm_gpu._backends.patch_groups import RAMP, RIDGE, GroupModel, Matches, Matching, offsets_in
from nlm_gpu._support.progress import Advance


def match_patches(planes: Array, matching: Matching) -> Iterator[Matches]:
    patches = sliding_window_view(planes, (len(planes), *matching.sides))[0]
    for corner in itertools.product(*matching.corners):
        ends = zip(corner, matching.radii, patches.shape, strict=False)
        window = tuple(slice(max(at - r, 0), min(at + r + 1, length)) for at, r, length in ends)
        places = np.mgrid[window].reshape(3, -1)
        distances = ((patches[window] - patches[corner]) ** 2).mean(axis=(3, 4, 5, 6)).ravel()
        distances += matching.locality * ((places.T - corner) ** 2).sum(axis=1)
        least = np.argsort(distances, kind="stable")[: matching.group]
        members = np.ravel_multi_index(places[:, least], planes.shape[1:]).astype(np.int32)
        spare = 0, matching.group - len(least)
        yield Matches(
            np.pad(members, spare, mode="edge")[None],
            np.pad(distances[least], spare, constant_values=np.inf)[None],
            1 / matching.references,
        )


def filter_groups(
    pilot: Array,
    noisy: Array,
    batches: Iterable[Matches],
    model: GroupModel,
    advance: Advance | None,
) -> Array:
    offsets = offsets_in(model.sides, noisy.shape[1:])
    changes, totals = np.zeros((len(noisy), noisy[0].size)), np.zeros(noisy[0].size)
    for batch in batches:
        for members, distances in zip(batch.members, batch.distances, strict=True):
            largest = distances[np.isfinite(distances)].max() + 1e-30
            weights = np.clip((largest - distances) / (RAMP * largest), 0, 1)[:, None]
            pixels = members[:, None] + offsets
            np.add.at(totals, pixels, weights)
            for channel, noise in enumerate(model.matrices()):
                smooth, rough = pilot[channel].take(pixels), noisy[channel].take(pixels)
                mixes = (smooth + share * (rough - smooth) for share in model.noisy_shares)
                change = _change(rough, weights / weights.sum(), noise, *mixes)
                np.add.at(changes[channel], pixels, weights * change)
        if advance:
            advance(batch.share)
    return (noisy + (changes / np.maximum(totals, 1e-30)).reshape(noisy.shape))[:, model.planes]


def _change(noisy: Array, shares: Array, noise: Array, varying: Array, averaged: Array) -> Array:
    """Patches are rows."""
    varying = varying - (shares * varying).sum(axis=0)
    covariance = (shares * varying).T @ varying
    covariance += RIDGE * np.diag(np.diag(covariance))
    mean = (shares * averaged).sum(axis=0)
    return -(noise @ np.linalg.solve(covariance + noise, (noisy - mean).T)).T

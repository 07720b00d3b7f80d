"""Refines a filter's result by a learned shrinkage in a DCT pyramid.

The fit runs `total_change` on batches of tensors, with torch as `xp`.
"""

import functools
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._backends.refinement import (
    COEFFICIENTS,
    COLOUR_PRIOR,
    LARGEST_GUIDE,
    LARGEST_RESIDUAL,
    OPINION_GAIN,
    LevelNetworks,
    Pyramid,
    Refinement,
    Shrinkage,
    cosines,
    neighbours,
)


def refine(pilot: Array, others: Sequence[Array], refinement: Refinement) -> Array:
    pyramid, mixes, networks = refinement
    lead, _ = pyramid.core(pilot.shape[1:])
    change = total_change(mixed([pilot, *others], refinement), pyramid, networks)
    change = np.einsum("sij,js...->si...", np.linalg.inv(mixes), change)
    box = map(slice, lead, lead + pilot.shape[1:])
    return pilot + change[..., *box].reshape(pilot.shape)


def mixed(versions: Sequence[Array], refinement: Refinement) -> Array:
    """Return (version, channel, set, z, y, x) on the core and its rim."""
    (pyramid, mixes, _), shape = refinement, versions[0].shape[1:]
    lead, core = pyramid.core(shape)
    rims = zip(pyramid.rim + lead, pyramid.rim + core - lead - shape, strict=True)
    planes = np.pad(versions, [(0, 0), (0, 0), *rims], "reflect")
    planes = planes.reshape(len(planes), *mixes.shape[:2], *planes.shape[2:])
    return np.einsum("sij,vsj...->vis...", mixes, planes)


def total_change(
    planes: Array, pyramid: Pyramid, networks: Sequence[LevelNetworks], xp: Any = np
) -> Array:
    """The versions are the pilot, the noisy planes, and perhaps a second opinion."""
    core, levels = planes.shape[-3:] - 2 * pyramid.rim, [planes]
    while len(levels) < pyramid.levels:
        levels.append(_halved(levels[-1], pyramid))
    change = None
    for level in reversed(range(pyramid.levels)):
        shape = pyramid.level_shape(core, level)
        pilot, *others = _middle(levels[level], shape)
        so_far = 0 * pilot if change is None else _middle(_doubled(change, pyramid, xp), shape)
        pilot = pilot + so_far
        versions = xp.stack([pilot, *(one - pilot for one in others)])
        step = _blended(versions, pyramid, networks[level].channels, xp)
        change = _middle(so_far, step.shape[-3:]) + step
    return change


def _blended(versions: Array, pyramid: Pyramid, networks: Sequence[Shrinkage], xp: Any) -> Array:
    """Return the weighted mean of the changes of all the blocks that a pixel is in."""
    sides, shape = np.array(pyramid.sides), np.array(versions.shape[-3:])
    transform, taper = (
        xp.asarray(one, dtype=versions.dtype) for one in (_dct(pyramid.sides), pyramid.taper())
    )
    total = 0
    for corner in pyramid.grids:
        counts = (shape - 2 * corner) // sides
        blocks = _as_blocks(_middle(versions, counts * sides), counts, sides, xp)
        changes = _shrunk(blocks @ transform.T, networks, pyramid.sides, xp) @ (transform * taper)
        total = total + _middle(_as_planes(changes, counts, sides, xp), shape - 2 * pyramid.half)
    return total


def _shrunk(spectra: Array, networks: Sequence[Shrinkage], sides: Triple, xp: Any) -> Array:
    """Return the change of each coefficient in each channel."""
    near, changes = xp.asarray(_neighbourhoods(sides), dtype=spectra.dtype), []
    luminance = spectra[0, 0]
    for channel, network in enumerate(networks):
        pilot, residual, *opinions = spectra[:, channel] / network.deviations
        features, terms, prediction = [], [], 0
        r = residual.clip(-LARGEST_RESIDUAL, LARGEST_RESIDUAL)
        if channel:  # Within a block, colours lie near a line.
            guide = (luminance / network.deviations).clip(-LARGEST_GUIDE, LARGEST_GUIDE)
            slope = (guide * (pilot + residual / 2)).sum(-1, keepdims=True)
            prediction = guide * (slope / ((guide**2).sum(-1, keepdims=True) + COLOUR_PRIOR))
            t = _soft(prediction)
            features += [abs(_soft(luminance / networks[0].deviations)), t * r]
            terms += [t]
        s = _soft(pilot - prediction)
        for opinion in opinions:
            q = _soft(OPINION_GAIN * opinion)
            features += [abs(q), q * r, q * s]
            terms += [q]
        size, energy = abs(s), r * r
        features = xp.stack([size, energy, s * r, size @ near, energy @ near, *features])
        means = xp.tensordot(network.of_means, features.mean(-1, keepdims=True), 1)
        hidden = xp.tensordot(network.of_features, features, 1) + means + network.biases
        gains = xp.tensordot(network.gains, hidden.clip(0), 1)
        changes.append(sum(map(operator.mul, gains, [r, s, *terms])) * network.deviations)
        if not channel:
            luminance = luminance + changes[0]
    return xp.stack(changes)


def _soft(values: Array) -> Array:
    return values / (1 + abs(values))


@functools.cache
def _dct(sides: Triple) -> Array:
    """Its first row is 0, so that a block keeps its mean and the picture its brightness."""
    return functools.reduce(np.kron, map(cosines, sides)) * (np.arange(COEFFICIENTS) > 0)[:, None]


@functools.cache
def _neighbourhoods(sides: Triple) -> Array:
    return functools.reduce(np.kron, (neighbours(side) for side in sides if side > 1))


def _as_blocks(planes: Array, counts: Array, sides: Array, xp: Any) -> Array:
    """From (..., z, y, x) to (..., block, pixel)."""
    front = planes.shape[:-3]
    split = planes.reshape(*front, *np.column_stack([counts, sides]).ravel().tolist())
    return xp.moveaxis(split, (-5, -3), (-3, -2)).reshape(*front, -1, COEFFICIENTS)


def _as_planes(blocks: Array, counts: Array, sides: Array, xp: Any) -> Array:
    front = blocks.shape[:-2]
    split = blocks.reshape(*front, *counts.tolist(), *sides.tolist())
    return xp.moveaxis(split, (-3, -2), (-5, -3)).reshape(*front, *(counts * sides).tolist())


def _middle(planes: Array, shape: Sequence[int]) -> Array:
    ends = zip(planes.shape[-3:], shape, strict=True)
    return planes[..., *(slice((whole - part) // 2, (whole + part) // 2) for whole, part in ends)]


def _halved(planes: Array, pyramid: Pyramid) -> Array:
    for axis in np.flatnonzero(pyramid.half) - 3:
        planes = planes.swapaxes(axis, -1)
        planes = ((planes[..., ::2] + planes[..., 1::2]) / 2).swapaxes(axis, -1)
    return planes


def _doubled(planes: Array, pyramid: Pyramid, xp: Any) -> Array:
    """Linear interpolation, which lacks the first and the last pixel along each axis."""
    for axis in np.flatnonzero(pyramid.half) - 3:
        planes = planes.swapaxes(axis, -1)
        before, after = planes[..., :-1], planes[..., 1:]
        pairs = xp.stack([3 * before + after, before + 3 * after], -1) / 4
        planes = pairs.reshape(*pairs.shape[:-2], -1).swapaxes(axis, -1)
    return planes

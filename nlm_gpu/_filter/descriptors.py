"""Turns a guide into one vector a pixel, without storing the vectors."""

import math
from dataclasses import replace

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._arrays.kinds import move_to
from nlm_gpu._backends.interface import DESCRIPTOR_SLACK, Descriptors, Guide
from nlm_gpu._backends.primitives import Backend

_FITTED_SAMPLES = 2**13


def as_descriptors(guide: Guide, backend: Backend, locality: float = 0.0) -> Descriptors:
    """Vectors whose distance is the guide's, plus `locality` times the squared one in space."""
    xp, channels = backend.xp, len(guide.planes)
    mirrors = [
        xp.asarray(np.pad(np.arange(length), radius, mode="reflect"))
        for length, radius in zip(guide.shape, guide.radii, strict=True)
    ]
    shape = tuple(map(len, mirrors))
    axes = [axis for axis in range(3) if locality and guide.shape[axis] > 1]

    # Channels go last, so that a row of a patch is one run. Coordinates are further images.
    images = 1 + math.ceil(len(axes) / channels)
    image_size = math.prod(shape) * channels
    data = xp.zeros(images * image_size + DESCRIPTOR_SLACK, backend.dtype)
    layers = data[:-DESCRIPTOR_SLACK].reshape(images, *shape, channels)
    z, y, x = (_along(axis, mirror) for axis, mirror in enumerate(mirrors))
    padded = guide.planes[:, z, y, x] if any(guide.radii) else guide.planes
    layers[0] = xp.moveaxis(padded, 0, -1)

    strides = np.array([shape[1] * shape[2], shape[2], 1]) * channels
    taps = np.einsum("z,y,x->zyx", guide.depth_taps, guide.taps, guide.taps)
    places = strides @ np.indices(taps.shape).reshape(3, -1)
    offsets = np.add.outer(places, np.arange(channels)).ravel().tolist()
    scales = np.repeat(np.sqrt(taps / channels), channels).tolist()
    for number, axis in enumerate(axes):
        image, channel = divmod(channels + number, channels)
        layers[image, ..., channel] = _along(axis, xp.arange(shape[axis]))
        offsets.append(image * image_size + channel)
        scales.append(math.sqrt(locality))

    z, y, x = (_along(n, xp.arange(guide.shape[n]) * int(strides[n])) for n in range(3))
    return Descriptors(
        data,
        (z + y + x).ravel(),
        xp.asarray(np.array(offsets, np.int64)),
        xp.asarray(np.array(scales, backend.dtype)),
    )


def for_selecting(
    descriptors: Descriptors, guide: Guide, backend: Backend, locality: float = 0.0
) -> Descriptors:
    """Without the pixel itself: candidates chosen by its own noise would only confirm it."""
    if guide.planes_without_centre:
        blind = replace(guide, planes=guide.planes_without_centre())
        return as_descriptors(blind, backend, locality)
    channels, taps = len(guide.planes), len(guide.depth_taps) * len(guide.taps) ** 2
    centre_tap = range(taps // 2 * channels, (taps // 2 + 1) * channels)
    kept: Array = np.ones(len(descriptors.scales), backend.dtype)
    kept[list(centre_tap if taps > 1 else guide.centre_channels)] = 0
    return descriptors._replace(scales=descriptors.scales * backend.xp.asarray(kept))


def centred_sample(
    descriptors: Descriptors, backend: Backend, rng: "np.random.Generator"
) -> tuple[Array, Array]:
    """Return some vectors in random order less their mean, and that mean; float64 on the host."""
    pixels = len(descriptors.bases)
    chosen = rng.choice(pixels, min(pixels, _FITTED_SAMPLES), replace=False)
    points = move_to(np, descriptors.of(backend.xp.asarray(chosen))).astype(np.float64)
    mean = points.mean(axis=0)
    return points - mean, mean


def principal_axes(centred: Array, count: int) -> Array:
    """Return the leading ones as columns."""
    return np.linalg.eigh(centred.T @ centred).eigenvectors[:, -count:]


def coordinates(pixels: Array, shape: Triple) -> list[Array]:
    rows = pixels // shape[2]
    return [rows // shape[1], rows % shape[1], pixels % shape[2]]


def _along(axis: int, vector: Array) -> Array:
    return vector.reshape(tuple(-1 if n == axis else 1 for n in range(3)))

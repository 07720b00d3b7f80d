"""Varies simulated cases, so that a fit also meets small, clean, padded and odd pictures."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from benchmarks.simulator.scenes import Pair, anatomy, between, field, scene


def is_colour(image: np.ndarray) -> bool:
    return image.ndim == 3 and image.shape[-1] == 3


def varied(rng: Generator, noisy: np.ndarray, truth: np.ndarray) -> Pair:
    is_whole, noisy = np.array_equal(noisy, np.rint(noisy)), noisy.astype(np.float32)
    if is_colour(noisy) and rng.uniform() < 0.25:
        mix = rng.dirichlet([0.5, 1, 0.5])
        noisy, truth = noisy @ mix, truth @ mix
    if rng.uniform() < 0.3:
        noisy = truth + between(rng, 0.08, 1) * (noisy - truth)
    if is_whole and rng.uniform() < 0.8:
        noisy = np.rint(noisy)
    if rng.uniform() < 0.15:  # A blank border, as a mask or a registration leaves it.
        is_blank = np.arange(len(noisy)) < between(rng, 0.03, 0.6) * len(noisy)
        level, is_blank = (
            rng.choice([truth.min(), truth.mean(), truth.mean()]),
            is_blank.reshape(-1, *[1] * (noisy.ndim - 1)),
        )
        noisy, truth = np.where(is_blank, level, noisy), np.where(is_blank, level, truth)
    if rng.uniform() < 0.4:
        side = between(rng, 8, 200)
        box = [
            _stretch(rng, n, side * rng.uniform(0.7, 1.4))
            for n in noisy.shape[: noisy.ndim - is_colour(noisy)]
        ]
        if rng.uniform() < 0.15:
            box = [_stretch(rng, len(noisy), between(rng, 1, 8))]
        noisy, truth = noisy[*box], truth[*box]
    return noisy, truth


def _stretch(rng: Generator, length: int, wanted: float) -> slice:
    start = int(rng.integers(max(length - int(wanted), 0) + 1))
    return slice(start, start + int(wanted))


def oddities(rng: Generator) -> Iterator[Pair]:
    """Pictures without noise, noise without a picture, patterns, and volumes of white noise."""
    clean = np.rint(255 * scene(rng, colour=rng.uniform() < 0.4, zoom=(0.6, 1)))
    yield clean, clean
    busy = 255 * scene(rng, colour=rng.uniform() < 0.7, zoom=(0.3, 0.6))
    yield np.rint(busy + rng.normal(0, between(rng, 0.3, 4), busy.shape)), busy

    shape = [(20, 64, 64), (160, 160), (130, 130, 3), (1, 3000)][
        rng.choice(4, p=[0.35, 0.4, 0.2, 0.05])
    ]
    width = max(rng.uniform(-0.9, 1.2), 0)
    widths = (
        (width, width, 0)
        if shape[-1] == 3
        else (width * rng.integers(2), width, width)[-len(shape) :]
    )
    shading = max(rng.uniform(-4, 8), 0) * field(rng, shape, 12)
    yield shading + field(rng, shape, widths), shading

    waves = np.tensordot(rng.normal(0, between(rng, 0.15, 1.1), len(shape)), np.indices(shape), 1)
    pattern = np.tanh(between(rng, 0.1, 6) * np.sin(waves))
    if rng.uniform() < 0.4:
        pattern = field(rng, shape, between(rng, 1.5, 5))
    yield pattern + rng.normal(0, between(rng, 0.02, 1) * pattern.std(), shape), pattern

    volume, _ = anatomy(rng, is_volume=True)
    if rng.uniform() < 0.4:
        picture, step = scene(rng, colour=False), rng.uniform(0, 1.5, 2)
        volume = np.stack(
            [ndimage.shift(picture[:96, :96], z * step, order=1, mode="mirror") for z in range(16)]
        )
    widths = np.maximum(rng.uniform(-1.5, 1.1, 2), 0)[[0, 1, 1]]
    yield volume + between(rng, 0.01, 0.25) * field(rng, volume.shape, tuple(widths)), volume


def extremes(rng: Generator) -> Iterator[Pair]:
    """Noise that is smeared along some axes only, strong stripes, and a tiny patterned volume."""
    truth = anatomy(rng, is_volume=rng.uniform() < 0.5)[0][..., :128, :128]
    truth = truth * max(rng.uniform(-0.7, 1), 0)
    widths = rng.uniform(0.4, 1.1, truth.ndim) * (rng.uniform(size=truth.ndim) < 0.65)
    yield truth + between(rng, 0.02, 0.3) * field(rng, truth.shape, tuple(widths)), truth

    for shape in ((110, 110), tuple(rng.integers(4, 20, 3))):
        waves = np.tensordot(rng.uniform(-1.4, 1.4, len(shape)), np.indices(shape), 1)
        stripes = np.sin(waves) + max(rng.uniform(-2, 2), 0) * np.sign(np.cos(waves / 5))
        yield stripes + rng.normal(0, between(rng, 0.02, 0.8), shape), stripes


def unlike_channels(rng: Generator) -> Pair:
    """One channel shows something else, as another dye does. Their noise is mostly alike."""
    truth, other = scene(rng, colour=True), scene(rng, colour=False, zoom=(0.7, 1.2))
    side, width = min(len(truth), len(other)), max(rng.uniform(-0.6, 1.1), 0)
    truth = truth[:side, :side].copy()
    truth[..., rng.integers(3)] = rng.uniform(0.4, 1) * other[:side, :side]
    sigmas = between(rng, 0.01, 0.12) * np.exp(rng.normal(0, max(rng.uniform(-2, 1), 0), 3))
    return truth + sigmas * field(rng, truth.shape, (width, width, 0)), truth

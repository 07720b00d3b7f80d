"""Adds the noise of textbooks to a scene."""

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import signal

from benchmarks.pictures import to_bytes
from benchmarks.simulator.scenes import Pair, anatomy, between, field, scene, sometimes


def white(rng: Generator) -> Pair:
    truth = 255 * scene(rng, colour=rng.uniform() < 0.4, is_texture=rng.uniform() < 0.15)
    noisy = truth + rng.normal(0, between(rng, 2, 60), truth.shape)
    return (to_bytes(noisy) if rng.uniform() < 0.4 else noisy), truth


def light_on_texture(rng: Generator) -> Pair:
    truth = 255 * scene(rng, colour=rng.uniform() < 0.3, zoom=(0.6, 1.2), is_texture=True)
    return truth + rng.normal(0, between(rng, 1.5, 16), truth.shape), truth


def blurred(rng: Generator) -> Pair:
    truth = 255 * scene(rng, colour=rng.uniform() < 0.4, zoom=(0.6, 1.5))
    widths = (*rng.uniform(0.4, 1.2) * rng.uniform(0.8, 1.2, 2), 0)[: truth.ndim]
    return truth + between(rng, 3, 25) * field(rng, truth.shape, widths), truth


def photons(rng: Generator) -> Pair:
    truth, gain = 255 * scene(rng, colour=rng.uniform() < 0.4), 255 / between(rng, 4, 2000)
    read_noise = rng.normal(0, gain * sometimes(rng, 0.6, 0, 3), truth.shape)
    return gain * rng.poisson(truth / gain) + read_noise, truth


def uneven(rng: Generator) -> Pair:
    """White noise whose sigma varies with the place, as after the correction of shading."""
    truth = 255 * scene(rng, colour=False, zoom=(0.6, 1.5))
    factors = np.exp(
        rng.uniform(0.15, 0.5) * field(rng, truth.shape, len(truth) / rng.uniform(4, 8))
    )
    return truth + between(rng, 4, 25) * factors * rng.normal(size=truth.shape), truth


def enlarged(rng: Generator) -> Pair:
    """White noise and its picture, interpolated together: by filling k-space with 0, or locally."""
    factor, is_filled = between(rng, 1.5, 5), rng.uniform() < 0.5
    if rng.uniform() < 0.3:
        small = 255 * anatomy(rng, is_volume=False)[0]
    else:
        small = 255 * scene(rng, colour=rng.uniform() < 0.25, zoom=(0.25, 1))
    side = min(int(rng.uniform(200, 400) / factor), *small.shape[:2])
    small, size = small[:side, :side], round(side * factor)
    how = rng.choice([Image.Resampling.BILINEAR, Image.Resampling.BICUBIC])

    def larger(image: np.ndarray) -> np.ndarray:
        if is_filled:
            return signal.resample(signal.resample(image, size), size, axis=1)
        planes = np.moveaxis(np.atleast_3d(image), -1, 0).astype(np.float32)
        stacked = np.dstack([Image.fromarray(one).resize((size, size), how) for one in planes])
        return stacked.reshape(size, size, *image.shape[2:])

    return larger(small + rng.normal(0, between(rng, 4, 30), small.shape)), larger(small)

"""Adds the noise of textbooks to a scene."""

import numpy as np
from numpy.random import Generator

from benchmarks.pictures import to_bytes
from benchmarks.simulator.scenes import between, field, scene


def white(rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    truth = 255 * scene(rng, colour=rng.uniform() < 0.4)
    noisy = truth + rng.normal(0, between(rng, 2, 50), truth.shape)
    return (to_bytes(noisy) if rng.uniform() < 0.4 else noisy), truth


def blurred(rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    truth = 255 * scene(rng, colour=rng.uniform() < 0.4, zoom=(0.6, 1.5))
    widths = (*rng.uniform(0.4, 1.2) * rng.uniform(0.8, 1.2, 2), 0)[: truth.ndim]
    return truth + between(rng, 3, 25) * field(rng, truth.shape, widths), truth


def photons(rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    truth, gain = 255 * scene(rng, colour=rng.uniform() < 0.4), 255 / between(rng, 10, 2000)
    read_noise = rng.normal(0, gain * max(rng.uniform(-2, 3), 0), truth.shape)
    return gain * rng.poisson(truth / gain) + read_noise, truth

"""Makes the pictures of CT and MRI scanners."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from benchmarks.simulator.scenes import (
    Pair,
    anatomy,
    between,
    field,
    filtered,
    frequencies,
    sometimes,
    standardised,
)

_DIRECTIONS = 6


def computed_tomography(rng: Generator, unevenness: float = 0.1) -> Pair:
    """Back-projection gives noise a ramp of a spectrum, which the chosen kernel then rolls off.

    Rays through much of the body are the noisiest, and leave streaks along their direction.
    """
    body, inside = anatomy(rng, is_volume=rng.uniform() < 0.4)
    shape, width = body.shape, body.shape[-1]
    truth = between(rng, 100, 1200) * body - 1000 * ndimage.gaussian_filter(1.0 - inside, 0.8)
    *_, rows, columns = frequencies(shape)
    frequency, cutoff = np.hypot(rows, columns), rng.uniform(0.25, 0.7)
    gain = frequency ** rng.uniform(0, 0.5) * np.cos(np.minimum(frequency / cutoff, 1) * np.pi / 2)
    along_z = (sometimes(rng, 0.6, 0, 0.8), 0, 0)[-truth.ndim :]
    y, x = np.ogrid[-1 : 1 : 1j * shape[-2], -1 : 1 : 1j * width]
    noise, worst, middle = np.zeros(shape), rng.uniform(0, np.pi), rng.uniform(-0.4, 0.4)
    for angle in worst + np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS:
        fan = np.cos(np.arctan2(rows, columns) - angle) ** (2 * _DIRECTIONS)
        across = x * np.cos(angle) + y * np.sin(angle) - middle
        path = np.exp(-((across / rng.uniform(0.3, 0.8)) ** 2)) * (1 + np.cos(angle - worst) ** 4)
        noise += np.exp(unevenness * path) * filtered(field(rng, shape, along_z), gain * fan)
    noise *= 0.6 + 0.4 * ndimage.uniform_filter(1.0 * inside, width // 3)
    if truth.ndim == 3:  # As from the neck to the shoulders.
        noise *= np.exp(0.25 * unevenness * field(rng, shape[:1], 8))[:, None, None]
    noisy = truth + between(rng, 8, 70) * standardised(noise)
    if rng.uniform() < 0.3:  # Outside the circle that was scanned, and below air, all is -1024.
        return tuple(np.where(x**2 + y**2 < 1, one.clip(-1024), -1024) for one in (noisy, truth))
    return noisy, truth


def streaked_tomography(rng: Generator) -> Pair:
    return computed_tomography(rng, unevenness=rng.uniform(0.4, 1.2))


def magnetic_resonance(rng: Generator) -> Pair:
    return _scanned(rng, *anatomy(rng, is_volume=rng.uniform() < 0.55))


def thick_slices(rng: Generator) -> Pair:
    return _scanned(rng, *anatomy(rng, True, thickness=between(rng, 3, 20), fills=0.6))


def parallel_imaging(rng: Generator) -> Pair:
    """Where the coils see alike, unfolding their pictures amplifies the noise."""
    body, inside = anatomy(rng, is_volume=rng.uniform() < 0.35)
    y, x = np.ogrid[-1 : 1 : 1j * body.shape[-2], -1 : 1 : 1j * body.shape[-1]]
    middle = np.exp(-((y - rng.uniform(-0.5, 0.5)) ** 2 + x**2) / between(rng, 0.15, 0.8))
    amplification = np.exp(rng.uniform(0.4, 1.2) * (middle - 0.5))
    amplification = amplification * np.exp(0.15 * field(rng, body.shape, body.shape[-1] / 8))
    return _scanned(rng, body, inside, amplification)


def _scanned(
    rng: Generator, body: np.ndarray, inside: np.ndarray, amplification: float | np.ndarray = 1
) -> Pair:
    """The magnitude of complex noise, perhaps with k-space cut short, perhaps masked."""
    shape = body.shape
    coils = np.exp(rng.uniform(0.05, 0.35) * field(rng, shape, shape[-1] / 4))
    truth, noise = 1000 * body * coils, [field(rng, shape, 0) for _ in range(2)]
    if rng.uniform() < 0.4:
        *_, rows, columns = frequencies(shape)
        edges = between(rng, 0.2, 0.6) * np.array([1, rng.uniform(0.7, 1)])
        taper = sometimes(rng, 0.5, 0, 1.5)
        kept = (abs(rows) <= edges[0]) & (abs(columns) <= edges[1])
        kept = kept * np.exp(-taper * (rows**2 + columns**2) / edges[0] ** 2)
        truth, noise = abs(filtered(truth, kept)), [standardised(filtered(n, kept)) for n in noise]
    sigma = between(rng, 0.012, 0.25) * np.median(truth[inside]) * amplification
    sigma = sigma * coils ** sometimes(rng, 0.3, 0.3, 1)  # Shading was corrected, noise and all.
    # Breathing and pulse make bright tissue flicker.
    flicker = sometimes(rng, 0.3, 0, 0.05) * truth * field(rng, shape, (0, 0.7, 0.7)[-body.ndim :])
    noisy = np.hypot(truth + flicker + sigma * noise[0], sigma * noise[1])
    if rng.uniform() < 0.35:
        noisy, truth = noisy * inside, truth * inside
    # A NIfTI file has its slices along the last axis.
    last = rng.integers(2) * (body.ndim - 1)
    return np.moveaxis(noisy, 0, last), np.moveaxis(truth, 0, last)

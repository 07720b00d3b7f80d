"""Makes the pictures of a microscope, two scanners and a telescope."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from benchmarks.simulator.scenes import anatomy, between, field


def confocal(rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """Few photons from cells, fibres and spots on a dark ground."""
    is_volume = rng.uniform() < 0.2
    shape = (16, 96, 96) if is_volume else (int(rng.integers(160, 400)),) * 2
    cells = field(rng, shape, between(rng, 6, 20)) > rng.uniform(-0.5, 1.3)
    fibres = np.exp(-((field(rng, shape, between(rng, 4, 12)) / 0.12) ** 2))
    spots = 40.0 * (rng.uniform(size=shape) < between(rng, 1e-4, 4e-3))
    mottle = np.exp(rng.uniform(0.1, 0.6) * field(rng, shape, between(rng, 2, 8)))
    dye = cells * mottle * (rng.dirichlet([1, 1, 1]) @ np.stack([0 * spots + 1, fibres, spots], -2))
    dye = ndimage.gaussian_filter(dye, rng.uniform(0.9, 2.5))
    photons = between(rng, 1.5, 300) * (dye / np.percentile(dye, 99.5) + between(rng, 0.002, 0.15))
    gain, offset = between(rng, 1, 40), rng.choice([0, 100])
    counts = rng.poisson(photons) + rng.normal(0, max(rng.uniform(-0.5, 2), 0), shape)
    # A slow amplifier smears the counts along each line.
    smear = (0, 0, max(rng.uniform(-1.2, 0.6), 0))[-len(shape) :]
    noisy, truth = (
        offset + gain * ndimage.gaussian_filter(one, smear) for one in (counts, photons)
    )
    return np.rint(noisy), truth


def computed_tomography(rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """Back-projection gives noise a ramp of a spectrum, which the chosen kernel then rolls off."""
    body, inside = anatomy(rng, is_volume=rng.uniform() < 0.6)
    truth = between(rng, 100, 1200) * body - 1000 * ndimage.gaussian_filter(1.0 - inside, 0.8)
    rows, columns = np.meshgrid(*map(np.fft.fftfreq, truth.shape[-2:]), indexing="ij")
    frequency, cutoff = np.hypot(rows, columns), rng.uniform(0.25, 0.7)
    gain = frequency ** rng.uniform(0, 0.5) * np.cos(np.minimum(frequency / cutoff, 1) * np.pi / 2)
    along_z = (max(rng.uniform(-0.5, 0.8), 0), 0, 0)[-truth.ndim :]
    noise = np.fft.ifft2(np.fft.fft2(field(rng, truth.shape, along_z)) * gain).real
    attenuated = 0.6 + 0.4 * ndimage.gaussian_filter(1.0 * inside, truth.shape[-1] / 8)
    return truth + between(rng, 8, 60) * attenuated * noise / noise.std(), truth


def magnetic_resonance(rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """The magnitude of complex noise, perhaps with k-space cut short, perhaps masked."""
    body, inside = anatomy(rng, is_volume=rng.uniform() < 0.6)
    truth = 1000 * body * np.exp(0.1 * field(rng, body.shape, body.shape[-1] / 4))
    kept = np.abs(np.fft.fftfreq(truth.shape[-1])) <= rng.uniform(0.25, 0.8)
    noise = rng.normal(size=(*truth.shape, 2)) @ [1, 1j]
    noise = np.fft.ifft2(np.fft.fft2(noise) * np.outer(kept, kept))
    noisy = np.abs(truth + between(rng, 10, 100) * noise / noise.real.std())
    return (noisy * inside, truth * inside) if rng.uniform() < 0.4 else (noisy, truth)


def star_field(rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """From sparse to crowded. Each fainter star is more common, down to below the noise."""
    shape = (int(rng.integers(160, 400)),) * 2
    count, stars = int(between(rng, 3e-4, 0.12) * shape[0] ** 2), np.zeros(shape)
    fluxes = between(rng, 3, 60) * rng.uniform(1e-4, 1, count) ** -rng.uniform(0.6, 1.2)
    np.add.at(stars, tuple(rng.integers(shape[0], size=(2, count))), fluxes)
    nebula = between(rng, 0.1, 8) * np.exp(0.7 * field(rng, shape, between(rng, 6, 40)))
    truth = ndimage.gaussian_filter(stars, rng.uniform(0.7, 2.2)) + nebula
    resampling = max(rng.uniform(-1.2, 0.7), 0)
    deviation = np.sqrt(1 + truth * max(rng.uniform(-0.05, 0.1), 0))  # In units of the sky's.
    return truth + deviation * field(rng, shape, resampling), truth

"""Makes the pictures of microscopes and a telescope."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from benchmarks.pictures import to_bytes
from benchmarks.simulator.camera import as_jpeg
from benchmarks.simulator.scenes import Pair, between, field, sometimes


def confocal(rng: Generator) -> Pair:
    """Few photons from cells, fibres and spots on a dark ground."""
    photons = between(rng, 1.5, 150) * (_dye(rng) + between(rng, 0.002, 0.15))
    gain, offset = between(rng, 1, 40), rng.choice([0, 100])
    counts, evenness = rng.poisson(photons), between(rng, 3, 300)  # Of the pulses' heights.
    counts = rng.gamma(evenness * counts + 1e-9, 1 / evenness)
    counts += rng.normal(0, between(rng, 0.01, 2.5), photons.shape)
    # A slow amplifier smears the counts along each line.
    smear = (0, 0, sometimes(rng, 0.33, 0, 0.6))[-photons.ndim :]
    noisy, truth = (
        offset + gain * ndimage.gaussian_filter(one, smear) for one in (counts, photons)
    )
    return np.rint(noisy), truth


def dim_confocal(rng: Generator) -> Pair:
    """Single photons on a quiet baseline, with a few at most in the brightest pixel."""
    photons = between(rng, 2, 20) * (_dye(rng) + between(rng, 0.005, 0.1))
    gain, evenness = between(rng, 4, 30), between(rng, 2, 20)
    pulses = rng.gamma(evenness * rng.poisson(photons) + 1e-9, 1 / evenness)
    baseline = rng.normal(3, between(rng, 0.3, 1.5), photons.shape)
    return np.rint(baseline + gain * pulses), 3 + gain * photons


def two_photon(rng: Generator) -> Pair:
    """Pulses of uneven height leak into the next pixels, through an amplifier that saturates."""
    dye = _dye(rng)
    photons = between(rng, 0.4, 12) * (dye + between(rng, 0.05, 2)) / 1.5
    evenness, leak = between(rng, 2, 20), rng.uniform(0, 0.45)
    taps = leak ** np.array([3, 2, 1, 0]) * (1 - leak)
    ceiling, hum = photons.max() * between(rng, 1.2, 20) + 1, between(rng, 0.01, 0.2)

    def scanned(rates: np.ndarray) -> np.ndarray:
        pulses = rng.gamma(evenness * rng.poisson(rates) + 1e-9, 1 / evenness)
        return ceiling * np.tanh(ndimage.correlate1d(pulses, taps, origin=1) / ceiling)

    rates = np.linspace(0, photons.max(), 12)
    means = scanned(rates[:, None].repeat(6000, axis=1)).mean(axis=1)
    response = np.polynomial.Polynomial.fit(rates, means, [1, 2, 3], domain=[-1, 1])
    truth = response(ndimage.correlate1d(photons, taps, origin=1))
    noisy = scanned(photons) + rng.normal(0, hum, photons.shape)
    offset = rng.choice([0, 80])
    return np.rint(offset + 400 * noisy).clip(0), offset + 400 * truth


def _dye(rng: Generator) -> np.ndarray:
    """The brightest parts are near 1."""
    is_volume = rng.uniform() < 0.15
    shape = (16, 72, 72) if is_volume else (int(rng.integers(128, 300)),) * 2
    cells = field(rng, shape, between(rng, 3, 20)) > rng.uniform(-0.5, 1.3)
    fibres = np.exp(-((field(rng, shape, between(rng, 4, 12)) / 0.12) ** 2))
    spots = 40.0 * (rng.uniform(size=shape) < between(rng, 1e-4, 4e-3))
    mottle = np.exp(rng.uniform(0.1, 0.6) * field(rng, shape, between(rng, 2, 8)))
    dye = cells * mottle * (rng.dirichlet([1, 1, 1]) @ np.stack([0 * spots + 1, fibres, spots], -2))
    dye = ndimage.gaussian_filter(dye, rng.uniform(0.8, 2.5))
    return dye / (np.percentile(dye, 99.5) + 1e-3)


def particles(rng: Generator) -> Pair:
    """Faint beads in and out of focus in a bright field, often through a codec."""
    shape = (int(rng.integers(140, 300)),) * 2
    beads = np.zeros(shape)
    for width in between(rng, 0.9, 2.5) * np.array([1, 1.7, 3]):
        places = rng.uniform(size=shape) < between(rng, 2e-4, 3e-3)
        beads += ndimage.gaussian_filter(places * rng.uniform(0.3, 1, shape), width) * width
    contrast = between(rng, 8, 80) * rng.choice([-1, 1])
    truth = 128 + contrast * (beads / (beads.max() + 1e-9) + 0.08 * field(rng, shape, 30))
    noisy = truth + between(rng, 0.02, 0.25) * abs(contrast) * field(rng, shape, 0)
    if rng.uniform() < 0.5:
        tint = rng.uniform(0.8, 1.15, 3)
        noisy, truth = noisy[..., None] * tint, truth[..., None] * tint
        noisy += between(rng, 0.2, 1.5) * field(rng, noisy.shape, (1.5, 1.5, 0))
    noisy = to_bytes(noisy)
    return (as_jpeg(rng, noisy, least_quality=55) if rng.uniform() < 0.7 else noisy), truth


def star_field(rng: Generator) -> Pair:
    """From sparse to crowded. Each fainter star is more common, down to below the noise."""
    shape = (int(rng.integers(140, 300)),) * 2
    count, stars = int(between(rng, 3e-4, 0.12) * shape[0] ** 2), np.zeros(shape)
    fluxes = between(rng, 3, 60) * rng.uniform(1e-4, 1, count) ** -rng.uniform(0.6, 1.2)
    np.add.at(stars, tuple(rng.integers(shape[0], size=(2, count))), fluxes)
    nebula = between(rng, 0.1, 8) * np.exp(0.7 * field(rng, shape, between(rng, 6, 40)))
    truth = ndimage.gaussian_filter(stars, rng.uniform(0.7, 2.2)) + nebula
    resampling = sometimes(rng, 0.37, 0, 0.7)
    deviation = np.sqrt(1 + truth * sometimes(rng, 0.67, 0, 0.1))  # In units of the sky's.
    return truth + deviation * field(rng, shape, resampling), truth

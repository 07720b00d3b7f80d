"""Makes the pictures of coherent waves, whose echoes interfere: radar, ultrasound and OCT."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from benchmarks.simulator.scenes import Pair, anatomy, between, field, scene, sometimes


def radar(rng: Generator) -> Pair:
    """Intensity of one look or of several, or its square root."""
    land = scene(rng, colour=False, zoom=(0.6, 2))
    truth = np.exp(rng.uniform(2, 7) * land)
    truth *= 1 + 30 * (rng.uniform(size=land.shape) < sometimes(rng, 0.5, 0, 1e-3))
    grain = _speckle(rng, land.shape, sometimes(rng, 0.6, 0.3, 0.9), int(between(rng, 1, 8)))
    power = rng.choice([1, 0.5])
    return (truth * grain) ** power, truth**power * np.mean(grain**power)


def radar_of_fields(rng: Generator) -> Pair:
    """Water, fields and woods: even areas, up to 30 dB apart."""
    shape = (int(rng.integers(140, 280)),) * 2
    kinds = np.digitize(field(rng, shape, between(rng, 10, 60)), np.sort(rng.normal(0, 0.8, 3)))
    truth = np.exp(rng.uniform(0, 7, 4))[kinds]
    grain = _speckle(rng, shape, sometimes(rng, 0.6, 0.3, 0.9), int(between(rng, 1, 8)))
    return truth * grain, truth


def ultrasound(rng: Generator) -> Pair:
    """Its grains are several pixels wide, and often fill only a sector."""
    body, _ = anatomy(rng, is_volume=False, fills=1)
    body = ndimage.zoom(body, max(rng.uniform(140, 280) / len(body), 1), order=1)
    widths = between(rng, 0.8, 2) * np.array([1, rng.uniform(1, 2.5)])
    grain = _speckle(rng, body.shape, tuple(widths), int(between(rng, 1, 4)))
    echo = ndimage.gaussian_filter(body / body.max(), widths / 2) ** rng.uniform(1, 4)
    pair = _compressed(rng, echo, grain, floor=0)
    y, x = np.ogrid[0 : 1 : 1j * body.shape[0], -1 : 1 : 1j * body.shape[1]]
    sector = np.abs(x) < rng.choice([0.3, 1]) + y
    return pair[0] * sector, pair[1] * sector


def optical_coherence(rng: Generator) -> Pair:
    """The layers of a retina, over a floor of the detector's noise."""
    shape = tuple(rng.integers(140, 300, 2))
    depths = np.linspace(0, 1, shape[0])[:, None] + 0.04 * field(rng, shape[1:], 30)
    borders = np.sort(rng.uniform(0.15, 0.85, 9))
    layers = np.append(0, np.exp(rng.uniform(-4, 0, 9)))[np.digitize(depths, borders)]
    layers *= np.exp(-12 * np.maximum(depths - borders[-1], 0))
    layers *= np.exp(rng.uniform(0.05, 0.5) * field(rng, shape, between(rng, 1.5, 5)))
    widths = (sometimes(rng, 0.8, 0.3, 1.1), sometimes(rng, 0.5, 0.3, 0.9))
    grain = _speckle(rng, shape, widths, int(between(rng, 1, 5)))
    return _compressed(rng, ndimage.gaussian_filter(layers, 1), grain, between(rng, 0.002, 0.03))


def _speckle(
    rng: Generator, shape: tuple[int, ...], width: float | tuple[float, ...], looks: int
) -> np.ndarray:
    """A factor of intensity with mean 1."""
    return np.mean([field(rng, shape, width) ** 2 for _ in range(2 * looks)], axis=0)


def _compressed(rng: Generator, echo: np.ndarray, grain: np.ndarray, floor: float) -> Pair:
    """Into bytes, by a logarithm or by a fourth root. The truth is the mean of many scans."""
    decibels, is_root = rng.uniform(30, 60), floor and rng.uniform() < 0.4

    def shown(intensity: np.ndarray) -> np.ndarray:
        scaled = (intensity + 1e-12) / 4
        return 255 * (scaled**0.25 if is_root else 1 + 10 * np.log10(scaled) / decibels).clip(0, 1)

    echo = echo + floor + 1e-9
    levels = np.geomspace(echo.min(), echo.max(), 64)
    means = shown(np.outer(levels, np.quantile(grain, (np.arange(400) + 0.5) / 400))).mean(axis=1)
    return np.rint(shown(echo * grain)), np.interp(np.log(echo), np.log(levels), means)

"""Takes a scene through a camera, or through a video codec."""

import io
from collections.abc import Callable

import av
import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage

from benchmarks.pictures import to_bytes
from benchmarks.simulator.scenes import Pair, between, field, scene, sometimes

_TENT = np.outer([1, 2, 1], [1, 2, 1])


def photograph(rng: Generator) -> Pair:
    """The truth is what the same camera makes of the light without noise, before any JPEG."""
    light = _light(rng, zoom=(0.7, 3.5), exposure=rng.uniform(0.3, 1))
    blurs = sometimes(rng, 0.6, 0, 1), rng.uniform(0, 3)
    noisy, truth = _exposed(rng, light, between(rng, 150, 6000), *blurs)
    return (as_jpeg(rng, noisy, least_quality=70) if rng.uniform() < 0.6 else noisy), truth


def smoothed(rng: Generator) -> Pair:
    """From a camera with many pixels, whose own noise reduction has left only blotches."""
    light = _light(rng, zoom=(1.5, 7), exposure=rng.uniform(0.3, 1))
    blurs = rng.uniform(0.6, 1.7), rng.uniform(1.5, 6)
    noisy, truth = _exposed(rng, light, between(rng, 100, 4000), *blurs)
    return (as_jpeg(rng, noisy, least_quality=85) if rng.uniform() < 0.75 else noisy), truth


def phone(rng: Generator) -> Pair:
    """Small pixels in dim light, with no noise reduction. Noise in the shadows is cut off at 0."""
    light = _light(rng, zoom=(1.5, 10), exposure=between(rng, 0.03, 0.8))
    return _exposed(rng, light, between(rng, 60, 3000), 0, sometimes(rng, 0.4, 0, 1))


def plain_surface(rng: Generator) -> Pair:
    """A wall or the sky through a phone, as most of a large photograph is."""
    light = _light(rng, (2, 12), between(rng, 0.05, 0.8), least_flare=rng.uniform(0.6, 0.97))
    return _exposed(rng, light, between(rng, 100, 3000), 0, sometimes(rng, 0.4, 0, 1))


def _light(
    rng: Generator, zoom: tuple[float, float], exposure: float, least_flare: float = 0
) -> np.ndarray:
    picture = scene(rng, colour=True, zoom=zoom)
    flare = max(sometimes(rng, 0.4, 0, 0.7), least_flare)
    light = exposure * (flare * picture.mean() + (1 - flare) * picture) ** 2.2 + 0.001
    return ndimage.gaussian_filter(light, (*[rng.uniform(0.3, 1)] * 2, 0))


def _exposed(
    rng: Generator, light: np.ndarray, full_well: float, luma_blur: float, chroma_blur: float
) -> Pair:
    rows, columns = np.indices(light.shape[:2]) % 2
    sites = np.eye(3, dtype=bool)[rows + columns]  # Red, green, green and blue.
    gains = sites @ [rng.uniform(1.3, 2.3), 1, rng.uniform(1.3, 2.3)]
    mosaic = (light * sites).sum(axis=2)
    electrons = rng.poisson(mosaic / gains * full_well)
    electrons = electrons + rng.normal(0, rng.uniform(0.5, 3), gains.shape)
    if rng.uniform() < 0.5:  # The black level was taken off in unsigned numbers.
        electrons = electrons.clip(0)
    develop = _developer(rng, sites, luma_blur, chroma_blur)
    return to_bytes(develop(electrons * gains / full_well)), develop(mosaic)


def compressed(rng: Generator) -> Pair:
    """White noise that has been through JPEG."""
    truth = 255 * scene(rng, colour=rng.uniform() < 0.6, zoom=(0.6, 1.5))
    noisy = to_bytes(truth + rng.normal(0, between(rng, 5, 30), truth.shape))
    return as_jpeg(rng, noisy, least_quality=45), truth


def as_jpeg(rng: Generator, image: np.ndarray, least_quality: int) -> np.ndarray:
    file = io.BytesIO()
    quality, subsampling = int(rng.integers(least_quality, 99)), int(rng.integers(3))
    Image.fromarray(image).save(file, "JPEG", quality=quality, subsampling=subsampling)
    return np.asarray(Image.open(file))


def _developer(
    rng: Generator, sites: np.ndarray, luma_blur: float, chroma_blur: float
) -> Callable[[np.ndarray], np.ndarray]:
    """Demosaicing, the colour matrix, the tone curve, noise reduction and sharpening."""
    follows_green, saturation = rng.uniform() < 0.7, rng.uniform(1, 1.8)
    contrast, sharpening = rng.uniform(0, 0.6), sometimes(rng, 0.7, 0, 1.2)
    radius, grain_left = rng.uniform(0.8, 1.8), sometimes(rng, 0.5, 0, 0.4)
    around = [ndimage.correlate(1.0 * sites[..., channel], _TENT) for channel in range(3)]

    def filled(values: np.ndarray, channel: int) -> np.ndarray:
        known = sites[..., channel]
        return np.where(known, values, ndimage.correlate(values * known, _TENT) / around[channel])

    def develop(mosaic: np.ndarray) -> np.ndarray:
        base = filled(mosaic, 1) * follows_green
        rgb = np.dstack([base + filled(mosaic - base, channel) for channel in range(3)])
        grey = rgb.mean(axis=2, keepdims=True)
        linear = (grey + saturation * (rgb - grey)).clip(0, 1)
        toned = np.where(linear < 0.0031, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)
        toned += contrast * (toned * toned * (3 - 2 * toned) - toned)
        luma = toned @ [0.3, 0.59, 0.11]
        chroma = ndimage.gaussian_filter(toned - luma[..., None], (chroma_blur, chroma_blur, 0))
        luma += (1 - grain_left) * (ndimage.gaussian_filter(luma, luma_blur) - luma)
        luma += sharpening * (luma - ndimage.gaussian_filter(luma, radius))
        return 255 * (luma[..., None] + chroma).clip(0, 1)

    return develop


def video(rng: Generator, count: int = 6) -> Pair:
    """The luma of a noisy pan, or of a still scene, after H.264."""
    whole, step = 16 + 219 * scene(rng, colour=False, zoom=(0.7, 2)), int(rng.integers(3))
    side = (len(whole) - 2 * count) // 2 * 2
    truth = np.stack([whole[:side, n * step : n * step + side] for n in range(count)])
    grain = sometimes(rng, 0.67, 0, 0.8)
    noisy = to_bytes(truth + between(rng, 4, 22) * field(rng, truth.shape, (0, grain, grain)))
    file = io.BytesIO()
    with av.open(file, "w", "h264") as output:
        options = {"qp": str(rng.integers(18, 32)), "threads": "1"}
        stream = output.add_stream("libx264", 25, options, width=side, height=side)
        for luma in noisy:
            planes = np.vstack([luma, np.full((side // 2, side), 128, np.uint8)])
            output.mux(stream.encode(av.VideoFrame.from_ndarray(planes, format="yuv420p")))
        output.mux(stream.encode())
    with av.open(io.BytesIO(file.getvalue()), format="h264") as coded:
        return np.stack([frame.to_ndarray()[:side] for frame in coded.decode()]), truth


def video_frame(rng: Generator) -> Pair:
    noisy, truth = video(rng)
    chosen = rng.integers(len(noisy))
    return noisy[chosen], truth[chosen]

"""Takes a scene through a camera, or through a video codec."""

import io
from collections.abc import Callable

import av
import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage

from benchmarks.pictures import to_bytes
from benchmarks.simulator.scenes import between, field, scene

_TENT = np.outer([1, 2, 1], [1, 2, 1])


def photograph(rng: Generator, is_smoothed: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The truth is what the same camera makes of the light without noise, before any JPEG."""
    zoom = (2, 7) if is_smoothed else (0.7, 3.5)
    light = (scene(rng, colour=True, zoom=zoom) * rng.uniform(0.6, 1)) ** 2.2 + 0.003
    light = ndimage.gaussian_filter(light, (*[rng.uniform(0.3, 1)] * 2, 0))
    rows, columns = np.indices(light.shape[:2]) % 2
    sites = np.eye(3, dtype=bool)[rows + columns]  # Red, green, green and blue.
    gains = sites @ [rng.uniform(1.3, 2.3), 1, rng.uniform(1.3, 2.3)]
    mosaic, full_well = (light * sites).sum(axis=2), between(rng, 150, 6000)
    electrons = rng.poisson(mosaic / gains * full_well) + rng.normal(
        0, rng.uniform(0.5, 3), gains.shape
    )
    develop = _developer(rng, sites, is_smoothed)
    noisy = to_bytes(develop(electrons * gains / full_well))
    if rng.uniform() < 0.6 or is_smoothed:
        noisy = as_jpeg(rng, noisy, least_quality=85 if is_smoothed else 70)
    return noisy, develop(mosaic)


def smoothed(rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """From a camera with many pixels, whose own noise reduction has left only blotches."""
    return photograph(rng, is_smoothed=True)


def compressed(rng: Generator) -> tuple[np.ndarray, np.ndarray]:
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
    rng: Generator, sites: np.ndarray, is_smoothed: bool
) -> Callable[[np.ndarray], np.ndarray]:
    """Demosaicing, the colour matrix, the tone curve, noise reduction and sharpening."""
    follows_green, saturation, contrast = (
        rng.uniform() < 0.7,
        rng.uniform(1, 1.5),
        rng.uniform(0, 0.6),
    )
    chroma_blur, luma_blur = rng.uniform(0, 3), max(rng.uniform(-0.6, 1), 0)
    if is_smoothed:
        chroma_blur, luma_blur = rng.uniform(1.5, 5), rng.uniform(0.7, 1.7)
    sharpening, radius = max(rng.uniform(-0.3, 1.2), 0), rng.uniform(0.8, 1.8)

    def filled(values: np.ndarray, channel: int) -> np.ndarray:
        known = sites[..., channel].astype(float)
        around = ndimage.correlate(values * known, _TENT) / ndimage.correlate(known, _TENT)
        return np.where(known, values, around)

    def develop(mosaic: np.ndarray) -> np.ndarray:
        base = filled(mosaic, 1) * follows_green
        rgb = np.dstack([base + filled(mosaic - base, channel) for channel in range(3)])
        grey = rgb.mean(axis=2, keepdims=True)
        linear = (grey + saturation * (rgb - grey)).clip(0, 1)
        toned = np.where(linear < 0.0031, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)
        toned += contrast * (toned * toned * (3 - 2 * toned) - toned)
        luma = toned @ [0.3, 0.59, 0.11]
        chroma = ndimage.gaussian_filter(toned - luma[..., None], (chroma_blur, chroma_blur, 0))
        luma = ndimage.gaussian_filter(luma, luma_blur)
        luma += sharpening * (luma - ndimage.gaussian_filter(luma, radius))
        return 255 * (luma[..., None] + chroma).clip(0, 1)

    return develop


def video(rng: Generator, count: int = 6) -> tuple[np.ndarray, np.ndarray]:
    """The luma of a noisy pan, or of a still scene, after H.264."""
    whole, step = 16 + 219 * scene(rng, colour=False, zoom=(0.7, 2)), int(rng.integers(3))
    side = (len(whole) - 2 * count) // 2 * 2
    truth = np.stack([whole[:side, n * step : n * step + side] for n in range(count)])
    grain = max(rng.uniform(-0.4, 0.8), 0)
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


def video_frame(rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    noisy, truth = video(rng)
    chosen = rng.integers(len(noisy))
    return noisy[chosen], truth[chosen]

"""Makes clean pictures with values from 0 to 1: photographs, textures, text and shapes."""

import functools

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import fft, ndimage
from skimage import data

_COLOUR = ("astronaut", "chelsea", "coffee", "rocket", "immunohistochemistry", "retina")
_GREY = ("camera", "coins", "brick", "grass", "gravel", "moon", "page", "text", "cell")


def between(rng: Generator, low: float, high: float) -> float:
    """Each factor of two is as likely as any other."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def field(rng: Generator, shape: tuple[int, ...], width: float | tuple[float, ...]) -> np.ndarray:
    """Gaussian values of deviation 1, blurred over this width."""
    values = rng.normal(size=shape)
    if np.max(width) < 2:
        values = ndimage.gaussian_filter(values, width, mode="wrap")
    else:  # Much faster.
        blurred = ndimage.fourier_gaussian(fft.rfftn(values - values.mean()), width, shape[-1])
        blurred.flat[0] = 0
        values = fft.irfftn(blurred, shape)
    return (values - values.mean()) / values.std()


def scene(rng: Generator, colour: bool, zoom: tuple[float, float] = (0.5, 1)) -> np.ndarray:
    """A zoom above 1 makes it soft, as the pixels of a large sensor are."""
    side, choice = int(rng.integers(160, 400)), rng.uniform()
    if choice < 0.64:
        names = _COLOUR if colour and choice < 0.45 else _COLOUR + _GREY
        whole = _photograph(rng.choice(names))
    else:
        whole = (_dead_leaves if choice < 0.8 else _rough if choice < 0.94 else _page)(rng)
    factor = between(rng, *zoom)
    width = min(side / factor, *whole.size)
    left, top = (rng.uniform(0, length - width) for length in whole.size)
    box, size = (left, top, left + width, top + width), (max(round(width * factor), 96),) * 2
    bands = whole.split() if colour else [whole.convert("L")]
    planes = [band.convert("F").resize(size, Image.Resampling.LANCZOS, box) for band in bands]
    picture = np.rot90(np.dstack(planes), rng.integers(4)).clip(0, 255) / 255
    return picture[..., rng.permutation(3)] if colour else picture[..., 0]


@functools.cache
def _photograph(name: str) -> Image.Image:
    return Image.fromarray(getattr(data, name)()).convert("RGB")


def _dead_leaves(rng: Generator) -> Image.Image:
    """Discs of all sizes that hide each other have the statistics of natural scenes."""
    canvas, smallest = Image.new("RGB", (640, 640), "grey"), between(rng, 2, 30)
    draw, tint = ImageDraw.Draw(canvas), rng.uniform(3, 40)
    radii = np.minimum(smallest / np.sqrt(rng.uniform(size=(int(2e5 / smallest**2), 1))), 250)
    boxes = np.tile(rng.uniform(0, 640, (len(radii), 2)), 2) + radii * (-1, -1, 1, 1)
    fills = rng.uniform(20, 235, radii.shape) + rng.normal(0, tint, (len(radii), 3))
    for box, fill in zip(boxes.tolist(), fills.clip(0, 255).astype(int).tolist(), strict=True):
        draw.ellipse(box, tuple(fill))
    shading = 1 + 0.1 * field(rng, (640, 640), 40)[..., None]
    return Image.fromarray((np.asarray(canvas) * shading).clip(0, 255).astype(np.uint8))


def _rough(rng: Generator) -> Image.Image:
    """Rock, bark or foliage: detail at every scale, stronger in some places than in others."""
    shape, slope, stretch = (420, 420), rng.uniform(0.1, 0.7), between(rng, 1, 2)
    relief = sum(
        width**slope * field(rng, shape, (width, stretch * width))
        for width in (0.6, 1.2, 2.5, 6, 14)
    )
    relief = np.abs(relief) if rng.uniform() < 0.4 else relief
    relief *= np.exp(rng.uniform(0.1, 0.6) * field(rng, shape, between(rng, 4, 20)))
    relief = (relief - relief.mean()) / relief.std()
    colours = rng.uniform(70, 170, 3) * (1 + rng.uniform(0.08, 0.35) * relief[..., None])
    return Image.fromarray(colours.clip(0, 255).astype(np.uint8))


def _page(rng: Generator) -> Image.Image:
    canvas, size = Image.new("RGB", (640, 640), (225, 220, 210)), int(rng.integers(9, 24))
    letters = rng.choice(list("etaoin shrdlu cmfwyp TAS 0123"), (640 // size, 1400 // size))
    text = "\n".join(map("".join, letters))
    ImageDraw.Draw(canvas).text((0, 0), text, (30, 30, 40), ImageFont.load_default(size), spacing=1)
    return canvas


def anatomy(rng: Generator, is_volume: bool) -> tuple[np.ndarray, np.ndarray]:
    """A body of a few folded tissues with some texture, and where that body is."""
    side = int(rng.integers(56, 110) if is_volume else rng.integers(128, 320))
    shape = (int(rng.integers(12, 36)), side, side) if is_volume else (side, side)
    spacing = np.array([rng.uniform(1, 3), 1, 1][-len(shape) :])  # Slices may be thick.
    places = np.ogrid[tuple(slice(-1, 1, 1j * length) for length in shape)]
    radii = [3, *rng.uniform(0.75, 1.3, 2)][-len(shape) :]
    inside = sum((place / radius) ** 2 for place, radius in zip(places, radii, strict=True)) < 1
    folds = field(rng, shape, tuple(between(rng, 2, 14) / spacing))
    tissues = rng.uniform(0.25, 1, 4)[np.digitize(folds, np.sort(rng.normal(0, 0.8, 3)))]
    texture = np.tanh(field(rng, shape, tuple(between(rng, 0.8, 3) / spacing)) - 1.5)
    body = inside * (tissues + between(rng, 0.002, 0.1) * texture)
    return ndimage.gaussian_filter(body, rng.uniform(0.4, 1.2) / spacing), inside

"""Makes clean pictures with values from 0 to 1: photographs, textures, text and shapes."""

import functools

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data

_COLOUR = ("astronaut", "chelsea", "coffee", "rocket", "immunohistochemistry", "retina")
_GREY = ("camera", "coins", "brick", "grass", "gravel", "moon", "page", "text", "cell", "clock")


def between(rng: Generator, low: float, high: float) -> float:
    """Each factor of two is as likely as any other."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def field(rng: Generator, shape: tuple[int, ...], width: float | tuple[float, ...]) -> np.ndarray:
    """Gaussian values of deviation 1, blurred over this width."""
    values = ndimage.gaussian_filter(rng.normal(size=shape), width, mode="wrap")
    return (values - values.mean()) / values.std()


def scene(rng: Generator, colour: bool, zoom: tuple[float, float] = (0.5, 1)) -> np.ndarray:
    """A zoom above 1 makes it soft, as the pixels of a large sensor are."""
    side, choice = int(rng.integers(160, 400)), rng.uniform()
    if choice < 0.7:
        names = _COLOUR if colour and choice < 0.55 else _COLOUR + _GREY
        whole = _photograph(rng.choice(names))
    else:
        whole = _dead_leaves(rng) if choice < 0.92 else _page(rng)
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
    for radius in np.minimum(smallest / np.sqrt(rng.uniform(size=int(2e5 / smallest**2))), 250):
        x, y = rng.uniform(0, 640, 2)
        fill = np.clip(rng.uniform(20, 235) + rng.normal(0, tint, 3), 0, 255).astype(int)
        draw.ellipse((x - radius, y - radius, x + radius, y + radius), tuple(fill))
    shading = 1 + 0.1 * field(rng, (640, 640), 40)[..., None]
    return Image.fromarray((np.asarray(canvas) * shading).clip(0, 255).astype(np.uint8))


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

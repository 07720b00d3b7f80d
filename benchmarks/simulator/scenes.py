"""Makes clean pictures with values from 0 to 1: photographs, textures, text and shapes."""

import functools

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import fft, ndimage
from skimage import data

import nlm_gpu

Pair = tuple[np.ndarray, np.ndarray]  # Noisy, then the truth.

# All the photographs that any fit sees, with the terms that `skimage.data` states for each.
PHOTOGRAPHS = {
    "astronaut": "public domain",
    "brick": "CC0",
    "camera": "CC0",
    "cell": "CC0",
    "chelsea": "CC0",
    "coffee": "CC0",
    "grass": "CC0",
    "gravel": "CC0",
    "hubble_deep_field": "public domain",
    "retina": "CC0",
    "rocket": "public domain",
    "text": "public domain",
}
TEXTURES = ("brick", "grass", "gravel")
_EVERYDAY = ("astronaut", "camera", "chelsea", "coffee", "rocket")
_OWN_GRAIN = 3.5  # The sigma that takes a photograph's own noise off it.


def between(rng: Generator, low: float, high: float) -> float:
    """Each factor of two is as likely as any other."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def sometimes(rng: Generator, chance: float, low: float, high: float) -> float:
    """Otherwise 0."""
    return rng.uniform(low, high) * (rng.uniform() < chance)


def frequencies(shape: tuple[int, ...]) -> list[np.ndarray]:
    """In cycles a pixel along each axis, laid out as `rfftn` has them."""
    along = [*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1])]
    return list(np.ix_(*(one.astype(np.float32) for one in along)))


def filtered(values: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """With this gain at each of `frequencies`."""
    return fft.irfftn(fft.rfftn(values) * gain, values.shape)


def standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / (values.std() + 1e-20)


def field(rng: Generator, shape: tuple[int, ...], width: float | tuple[float, ...]) -> np.ndarray:
    """Gaussian values of deviation 1, blurred over this width."""
    values = rng.standard_normal(shape, np.float32)
    if np.max(width) < 2:
        return standardised(ndimage.gaussian_filter(values, width, mode="wrap"))
    widths = np.minimum(width, np.divide(shape, 3)).tolist()
    squares = sum((w * f) ** 2 for w, f in zip(widths, frequencies(shape), strict=True))
    return standardised(filtered(values, np.exp(-2 * np.pi**2 * squares) * (squares > 0)))


def fractal(
    rng: Generator, shape: tuple[int, ...], slope: float, stretch: float | np.ndarray = 1
) -> np.ndarray:
    """Values of deviation 1, whose amplitude falls with this power of the frequency."""
    stretches = np.broadcast_to(stretch, len(shape)).tolist()
    squares = sum((s * f) ** 2 for s, f in zip(stretches, frequencies(shape), strict=True))
    gain = (squares + between(rng, 0.01, 0.06) ** 2) ** (-slope / 2)
    return standardised(filtered(rng.standard_normal(shape, np.float32), gain))


def scene(
    rng: Generator, colour: bool, zoom: tuple[float, float] = (0.5, 1), is_texture: bool = False
) -> np.ndarray:
    """A zoom above 1 makes it soft, as the pixels of a large sensor are."""
    side, factor, choice = int(rng.integers(140, 300)), between(rng, *zoom), rng.uniform()
    if zoom[0] < 1 <= zoom[1] and rng.uniform() < 0.25:
        factor = 1  # Any resampling would soften the finest detail.
    if is_texture:
        whole = _photograph(rng.choice(TEXTURES), False) if choice < 0.5 else _rough(rng)
    elif choice < 0.58:
        name = rng.choice(_EVERYDAY if choice < 0.36 else list(PHOTOGRAPHS))
        # Enlarged, its own grain would be noise that the truth calls detail.
        whole = _photograph(name, name not in TEXTURES and (factor > 1 or rng.uniform() < 0.5))
    else:
        whole = (_dead_leaves if choice < 0.82 else _rough if choice < 0.94 else _page)(rng)
    width = min(side / factor, *whole.size)
    left, top = (int(rng.uniform(0, length - width)) for length in whole.size)
    box, size = (left, top, left + width, top + width), (max(round(width * factor), 96),) * 2
    bands = whole.split() if colour else [whole.convert("L")]
    planes = [band.convert("F").resize(size, Image.Resampling.LANCZOS, box) for band in bands]
    picture = np.rot90(np.dstack(planes), rng.integers(4)).clip(0, 255) / 255
    if not colour:
        return picture[..., 0]
    tint = 1 - rng.uniform(0, 0.5, 3).astype(np.float32) * (rng.uniform() < 0.5)
    return picture[..., rng.permutation(3)] * tint


@functools.cache
def _photograph(name: str, is_cleaned: bool) -> Image.Image:
    pixels = getattr(data, name)()
    if name == "retina":  # The rest is a black frame.
        pixels = pixels[350:1050, 350:1050]
    if is_cleaned:
        pixels = nlm_gpu.denoise(pixels, _OWN_GRAIN, method="collaborative", threads=1)
    return Image.fromarray(pixels).convert("RGB")


def _dead_leaves(rng: Generator) -> Image.Image:
    """Shapes of all sizes that hide each other have the statistics of natural scenes."""
    side, smallest = 400, between(rng, 2.5, 50)
    canvas = Image.new("RGB", (side, side), "grey")
    draw, tint = ImageDraw.Draw(canvas), rng.uniform(3, 40)
    radii = np.minimum(smallest / np.sqrt(rng.uniform(size=(int(6e4 / smallest**2), 1))), 200)
    radii = radii * np.exp(sometimes(rng, 0.5, 0, 1.2) * rng.normal(size=radii.shape) * (1, -1))
    centres = rng.uniform(0, side, radii.shape)
    fills = rng.uniform(10, 235, (len(radii), 1)) + rng.normal(0, tint, (len(radii), 3))
    boxes, shape = np.hstack([centres - radii, centres + radii]), rng.integers(2)
    for box, fill in zip(boxes.tolist(), fills.clip(0, 255).astype(int).tolist(), strict=True):
        (draw.ellipse, draw.rectangle)[shape](box, tuple(fill))
    leaves = np.asarray(canvas, np.float32)
    # Some leaves are smooth and others grainy.
    grain = sometimes(rng, 0.6, 0, 0.15) * np.maximum(np.sin(leaves[..., 0]), 0)
    shading = 1 + 0.1 * field(rng, (side, side), 40)
    shading += grain * fractal(rng, (side, side), rng.uniform(0.7, 1.5))
    # And some are striped, like cloth.
    phases = np.tensordot(rng.uniform(-2, 2, 2), np.indices((side, side)), 1)
    phases += between(rng, 1, 20) * field(rng, (side, side), 30)
    shading += sometimes(rng, 0.4, 0, 0.4) * np.maximum(np.cos(leaves[..., 1]), 0) * np.sin(phases)
    return Image.fromarray((leaves * shading[..., None]).clip(0, 255).astype(np.uint8))


def _rough(rng: Generator) -> Image.Image:
    """Rock, bark or foliage: detail at every scale, stronger in some places than in others."""
    shape = (360, 360)
    relief = fractal(rng, shape, rng.uniform(0.9, 1.9), np.array([1, between(rng, 1, 3)]))
    relief = np.abs(relief) if rng.uniform() < 0.4 else relief
    relief *= np.exp(rng.uniform(0.1, 0.6) * field(rng, shape, between(rng, 4, 20)))
    colours = rng.uniform(70, 170, 3) * (
        1 + rng.uniform(0.08, 0.35) * standardised(relief)[..., None]
    )
    return Image.fromarray(colours.clip(0, 255).astype(np.uint8))


def _page(rng: Generator) -> Image.Image:
    canvas, size = Image.new("RGB", (400, 400), (225, 220, 210)), int(rng.integers(9, 24))
    letters = rng.choice(list("etaoin shrdlu cmfwyp TAS 0123"), (400 // size, 880 // size))
    text = "\n".join(map("".join, letters))
    ImageDraw.Draw(canvas).text((0, 0), text, (30, 30, 40), ImageFont.load_default(size), spacing=1)
    return canvas


def anatomy(
    rng: Generator, is_volume: bool, thickness: float | None = None, fills: float = 0.25
) -> Pair:
    """A body of folded, textured tissues with thin sheets between them, and where that body is.

    `thickness` is that of a slice in pixels, and `fills` the chance that there is no background.
    """
    side = int(between(rng, 36, 100) if is_volume else between(rng, 64, 280))
    thickness = thickness or max(rng.uniform(0, 2.5), 1)
    depth = int(between(rng, 5, 20) if thickness > 2.5 else between(rng, 12, 40))
    shape = (depth, side, side + 4 * int(rng.integers(-2, 3)))[not is_volume :]
    spacing = np.array([thickness, 1, 1][not is_volume :])
    # A cord or a limb changes slowly along its length.
    stretch = np.array([between(rng, 1, 4), 1, 1][not is_volume :]) / spacing
    places = np.ogrid[tuple(slice(-1, 1, 1j * length) for length in shape)]
    radii = np.array([3, *rng.uniform(0.7, 1.2, 2)])[not is_volume :]
    radii *= 3 if rng.uniform() < fills else 1
    inside = sum((place / radius) ** 2 for place, radius in zip(places, radii, strict=True)) < 1

    width = between(rng, 2, 14)
    folds = field(rng, shape, tuple(width * stretch))
    folds += sometimes(rng, 0.7, 0, 0.4) * field(rng, shape, tuple(width / 3 * stretch))
    kinds = np.digitize(folds, np.sort(rng.normal(0, 0.8, 4)))
    tissues = (rng.uniform(0.35, 1, 5) ** rng.uniform(1, 2.5)).astype(np.float32)[kinds]
    sheets = np.exp(-((field(rng, shape, tuple(between(rng, 2, 8) * stretch)) / 0.15) ** 2))
    texture = fractal(rng, shape, rng.uniform(0.9, 1.8) + 0.4 * is_volume, stretch)
    texture *= between(rng, 0.01, 0.25) * rng.uniform(0.3, 1, 5).astype(np.float32)[kinds]
    body = inside * tissues * np.exp(texture + sometimes(rng, 0.6, -0.7, 0.7) * sheets)
    return ndimage.gaussian_filter(body, between(rng, 0.35, 1.1) / spacing), inside

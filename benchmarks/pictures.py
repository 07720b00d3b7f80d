"""What the benchmarks run on, and how results are scored."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from skimage import data, io

Image = NDArray[np.float32]

_SUFFIXES = (".png", ".tif", ".tiff", ".bmp", ".jpg")


def load_pictures(folder: Path | None) -> dict[str, Image]:
    """The 8-bit images in a folder, or some of scikit-image's photographs."""
    if folder is None:
        names = ("camera", "brick", "coins", "astronaut", "chelsea")
        return {name: getattr(data, name)().astype(np.float32) for name in names}
    paths = sorted(path for path in folder.iterdir() if path.suffix.lower() in _SUFFIXES)
    if not paths:
        raise SystemExit(f"no images in {folder}")
    return {path.stem.lower(): io.imread(path).astype(np.float32) for path in paths}


def load_pairs(folder: Path) -> dict[str, tuple[NDArray[np.generic], Image]]:
    """Noisy pictures with their truths: NAME_real and NAME_mean, or noisy/NAME and truth/NAME."""
    paths = {path: path.with_stem(f"{path.stem[:-4]}mean") for path in folder.glob("*_real.*")}
    paths |= {path: folder / "truth" / path.name for path in folder.glob("noisy/*")}
    if not paths:
        raise SystemExit(f"no pairs in {folder}")
    return {
        path.stem.removesuffix("_real"): (
            io.imread(path),
            io.imread(paths[path]).astype(np.float32),
        )
        for path in sorted(paths)
    }


def mosaic(height: int, width: int, colour: bool = False) -> Image:
    """A photograph, mirrored as often as it takes to fill the size."""
    tile = data.astronaut() if colour else data.camera()
    padding = [(0, height), (0, width), (0, 0)][: tile.ndim]
    return np.pad(tile, padding, mode="symmetric")[:height, :width].astype(np.float32)


def add_noise(clean: Image, sigma: float, seed: int = 0) -> Image:
    """Gaussian, and not clipped."""
    return (clean + np.random.default_rng(seed).normal(0, sigma, clean.shape)).astype(np.float32)


def mean_over_seeds(score: Callable[[Image], Any], clean: Image, sigma: float) -> Any:
    """Return the mean of a score, or of a row of them, over three draws of the noise."""
    return np.mean([score(add_noise(clean, sigma, seed)) for seed in range(3)], axis=0)


def to_bytes(image: Image) -> NDArray[np.uint8]:
    return np.clip(np.rint(image), 0, 255).astype(np.uint8)


def psnr(result: NDArray[np.generic], clean: Image) -> float:
    return float(10 * np.log10(255**2 / np.mean((result.astype(np.float64) - clean) ** 2)))


def siemens_star(side: int = 256, spokes: int = 24) -> Image:
    """The same edge at every angle."""
    y, x = np.indices((4 * side, 4 * side)) - (4 * side - 1) / 2
    fine = np.where(np.sin(spokes * np.arctan2(y, x)) > 0, 215.0, 40.0)
    return fine.reshape(side, 4, side, 4).mean(axis=(1, 3)).astype(np.float32)


def scattered_motif(kind: str, side: int = 192, seed: int = 0) -> Image:
    """A sharp "flower" or soft "spots", repeated at sizes from 1 to 2.8 and at any angle."""
    rng, cell, fineness = np.random.default_rng(seed), 48, 3
    y, x = (np.indices((fineness * cell,) * 2) + 0.5) / fineness - cell / 2
    image = np.empty((side, side), np.float32)
    for row, column in np.ndindex(side // cell, side // cell):
        place = (x + 1j * y) / (2 ** rng.uniform(0, 1.5) * np.exp(2j * np.pi * rng.uniform()))
        if kind == "flower":
            motif = np.where(np.abs(place) < 5.5 + 2.5 * np.cos(5 * np.angle(place)), 200, 60)
        else:
            bumps = np.exp(-(np.abs(place[..., None] - (4, 1 + 4j, -4, -4j)) ** 2) / 8)
            motif = 128 + bumps @ (100, -100, 60, -80)
        pixels = motif.reshape(cell, fineness, cell, fineness).mean(axis=(1, 3))
        image[row * cell : (row + 1) * cell, column * cell : (column + 1) * cell] = pixels
    return image


def rotated_letters(side: int = 192, seed: int = 0) -> Image:
    """A dark letter A on a light page, repeated at sizes from 1 to 2 and at any angle."""
    rng, cell, fineness = np.random.default_rng(seed), 32, 4
    y, x = (np.indices((fineness * cell,) * 2) + 0.5) / fineness - cell / 2
    strokes = np.array([(-6j, -4.5 + 5j), (-6j, 4.5 + 5j), (-3 + 1.5j, 3 + 1.5j)])
    starts, spans = strokes[:, 0], strokes[:, 1] - strokes[:, 0]
    image = np.empty((side, side), np.float32)
    for row, column in np.ndindex(side // cell, side // cell):
        pose = 2 ** rng.uniform(0, 1) * np.exp(2j * np.pi * rng.uniform())
        along = (((x + 1j * y) / pose)[..., None] - starts) / spans
        is_inked = (np.abs((along - along.real.clip(0, 1)) * spans) < 0.9).any(axis=-1)
        pixels = np.where(is_inked, 20, 235).reshape(cell, fineness, cell, -1).mean(axis=(1, 3))
        image[row * cell : (row + 1) * cell, column * cell : (column + 1) * cell] = pixels
    return image


def waving_flag(side: int = 192, seed: int = 0) -> Image:
    """Stars and stripes in RGB, bent and shaded by waves."""
    rng, fineness = np.random.default_rng(seed), 3
    y, x = (np.indices((fineness * side,) * 2) + 0.5) / (fineness * side)
    phase = 2 * np.pi * (rng.uniform(1.3, 2) * x + rng.uniform(0.2, 0.6) * y + rng.uniform())
    y, x = y + 0.05 * np.sin(phase), x + 0.015 * np.cos(phase)
    cloth = np.where((y * 13 % 2 < 1)[..., None], (190, 30, 50), (235, 235, 235))
    place = (x * 11 % 1 - 0.5) + 1j * (y * 13 / 1.4 % 1 - 0.5)
    is_star = np.abs(place) < 0.25 + 0.11 * np.cos(5 * np.angle(place * 1j))
    canton = np.where(is_star[..., None], (235, 235, 235), (40, 45, 120))
    cloth = np.where(((x < 5 / 11) & (y < 7 / 13))[..., None], canton, cloth)
    shaded = cloth * (0.88 + 0.12 * np.cos(phase))[..., None]
    return shaded.reshape(side, fineness, side, fineness, 3).mean(axis=(1, 3)).astype(np.float32)

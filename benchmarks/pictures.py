"""What the benchmarks run on, and how results are scored."""

from pathlib import Path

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

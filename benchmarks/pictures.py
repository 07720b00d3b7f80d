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

"""Draws the input, the result and the removed noise side by side."""

from pathlib import Path

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.complex_parts import is_complex
from nlm_gpu._arrays.stack import item_of
from nlm_gpu._files import check_destination
from nlm_gpu._files.conversion import check_fit
from nlm_gpu._files.orientation import upright
from nlm_gpu._files.picture import Picture, flat_picture

_LONGEST_SIDE = 4096


def check_drawing(path: Path, overwrite: bool, others: list[Path]) -> None:
    """Refuse a name for a preview or a plot before the work starts."""
    check_destination(path, overwrite)
    check_fit(path, Picture(np.zeros((1, 1, 3), np.uint8), "YXS", "rgb"))
    if path.resolve() in map(Path.resolve, others):
        raise ValueError(f"the drawing would replace {path}; give it its own name")


def preview(before: Picture, after: Picture) -> Picture:
    """Of the middle of the first item. The noise is stretched about mid-grey."""
    noisy, clean = _shown(before), _shown(after)
    low, high = 0.0, 255.0
    if before.pixels.dtype != np.uint8:
        low, high = np.percentile(noisy, (0.1, 99.9))
    noise = noisy - clean
    panels = [(panel - low) / ((high - low) or 1) for panel in (noisy, clean)]
    panels.append(0.5 + noise / (6 * noise.std() or 1))
    pixels = np.rint(255 * np.clip(np.hstack(panels), 0, 1)).astype(np.uint8)
    return flat_picture(pixels if pixels.shape[2] == 3 else pixels[..., 0])


def _shown(picture: Picture) -> Array:
    planes = item_of(picture.batch_items(), (0,) * len(picture.batch_axes))
    box = map(_middle, planes.shape[1:], (1, _LONGEST_SIDE, _LONGEST_SIDE))
    image = np.moveaxis(planes[slice(None), *box][:, 0], 0, -1)
    image = (np.abs(image) if is_complex(image) else image).astype(np.float64)
    image = np.where(np.isfinite(image), image, 0)
    if picture.colours == "cmyk" and picture.pixels.dtype.kind == "u":
        full = np.iinfo(picture.pixels.dtype).max
        image = (full - image[..., :3]) * (1 - image[..., 3:] / full)
    elif picture.colours != "rgb":
        image = image.mean(axis=2, keepdims=True)
    return upright(image, picture.exif)


def _middle(length: int, most: int) -> slice:
    start = max(length // 2 - most // 2, 0)
    return slice(start, start + most)
